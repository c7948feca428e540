"""A symlink that has a file member's name is never followed, which GNU tar does under -h."""

import os

import pytest

from support import Symlink, gnu_tar, make_tree, ringtar


@pytest.mark.parametrize("option, link_time, target_time, gnu, ours", [
    ("--overwrite", 1000, 1000, (True, "member"), (True, "member")),
    ("--keep-newer-files", 1000, 3000, (True, "target"), (False, "target")),
    ("--keep-newer-files", 3000, 1000, (False, "target"), (True, "target"))])
def test_only_overwrite_reaches_the_target(tmp_path, option, link_time, target_time, gnu, ours):
    """The outcomes are whether the link stays, and what its target holds."""
    make_tree(tmp_path, {"f": "member"})
    archive = gnu_tar("-c", "--mtime=@2000", "f", cwd=tmp_path).stdout
    for name, tool, outcome in ("gnu", gnu_tar, gnu), ("ours", ringtar, ours):
        out = make_tree(tmp_path / name, {"f": Symlink("target"), "target": "target"})
        os.utime(out / "f", (0, link_time), follow_symlinks=False)
        os.utime(out / "target", (0, target_time))
        tool("-xh", option, cwd=out, input=archive)
        assert ((out / "f").is_symlink(), (out / "target").read_text()) == outcome
