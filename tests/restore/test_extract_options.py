"""Selection and the restoring options, with GNU tar as the judge where it has them."""

import json
import os
import random
import tarfile

import pytest

from support import Symlink, assert_same_tree, gnu_tar, make_tree, need_root, ringtar, snapshot
from support.members import MTIME, file, folder, link, member, symlink, write_archive

MEMBERS = [
    folder("d", mode=0o2775), file("d/f", b"first", mode=0o4755, uid=7, gid=8),
    link("d/h", "d/f"), symlink("d/l", "f", uid=9), member("d/p", tarfile.FIFOTYPE, mode=0o666),
    folder("d/sub", mode=0o555), file("d/sub/x.c", uname="daemon", uid=77), folder("e"),
    file("e/y.c"), file("g", b"one"), file("g", b"two", mtime=MTIME + 5), file("new"),
]


def before(root):
    make_tree(root, {"d/f": "old", "d/l": "old", "d/p": None, "new": "newer", "real": None,
                     "e": Symlink("real"), "g": "older", "other": None})
    for path in root.rglob("*"):
        time = MTIME + (100 if path.name == "new" else -100)
        os.utime(path, (time, time), follow_symlinks=False)
    return root


@pytest.mark.parametrize("line", [
    "", "-k", "--skip-old-files", "--keep-newer-files", "--overwrite", "-m",
    "--keep-directory-symlink", "--no-same-owner", "--no-same-permissions --no-same-owner",
    "--numeric-owner", "--strip-components=1", "--one-top-level=top e", "--one-top-level=d d e",
    "--transform=s,f$,z,", "d/sub g", "d/sub/", "--no-recursion d", "--wildcards *.c",
    "--wildcards d/*", "--no-anchored x.c", "--ignore-case G", "--exclude=*.c", "--occurrence g",
    "--occurrence=2 g", "--occurrence=3 g", "--occurrence d", "missing g", "g -C other d",
    "-O g d", "--to-command=cat", "--to-command=false g",
    "--to-command=false --ignore-command-error",
])
def test_same_as_gnu_tar(tmp_path, line):
    need_root()
    archive = write_archive(tmp_path / "a.tar", MEMBERS)
    ours, theirs = before(tmp_path / "ours"), before(tmp_path / "theirs")
    verbose = [] if "--to-command" in line else ["-v"]
    expected = gnu_tar(*verbose, "-xf", archive, *line.split(), cwd=theirs, status=None)
    result = ringtar("--no-sync", *verbose, "-xf", archive, *line.split(), cwd=ours,
                     status=expected.returncode)
    assert result.stdout == expected.stdout
    trees = [snapshot(root) for root in (theirs, ours)]
    for facts in (facts for tree in trees for facts in tree.values()):
        facts["mtime"] = min(facts["mtime"], MTIME + 1000)
    assert_same_tree(*trees)


def test_no_overwrite_dir_leaves_existing_directories_as_they_were(tmp_path):
    members = [*MEMBERS, folder("d"), folder("d/sub", mode=0o700)]
    archive = write_archive(tmp_path / "a.tar", members)
    out = before(tmp_path / "out")
    old = snapshot(out)["d"]
    ringtar("--no-sync", "--no-overwrite-dir", "-xf", archive, "-C", out)
    assert snapshot(out)["d"] == old
    assert snapshot(out)["d/sub"]["mode"] == "0o555"  # its first member's, as in GNU tar


def test_command_sees_gnu_tars_variables(tmp_path):
    archive = write_archive(tmp_path / "a.tar", [file("d/a b", uname="u", gname="g", pax={
        "mtime": "5.25", "atime": "-1.5", "ctime": "7"})])
    line = ["-xf", archive, "--to-command=env | grep ^TAR_ | grep -v ^TAR_VERSION= | sort"]
    assert ringtar(*line).stdout == gnu_tar(*line).stdout


def test_name_also_selects_dot_slash_name(tmp_path):
    archive = write_archive(tmp_path / "a.tar", [file("./a/b"), file("./ab"), file("a")])
    assert ringtar("-tf", archive, "a").stdout == b"./a/b\na\n"


def test_long_list_of_names(tmp_path):
    archive = write_archive(tmp_path / "a.tar", [file(f"d/{n}", b"") for n in range(3000)])
    names = "".join(f"d/{n}\n" for n in range(0, 3000, 2)).encode()
    assert ringtar("-tf", archive, "-T", "-", input=names * 100).stdout == names


def test_second_name_alone_gets_the_content(tmp_path, engine):
    archive = write_archive(tmp_path / "a.tar", [
        file("a", b"0"), file("a", b"1"), link("b", "a"), link("c", "a"), file("a", b"2"),
        link("d", "a"), link("e", "a"), file("e", b"3"), link("f", "b")])
    out = make_tree(tmp_path / "out", {})
    ringtar(f"--engine={engine}", "--no-sync", "-xf", archive, "-C", out, *"bcdef")
    assert {p.name: p.read_text() for p in out.iterdir()} == dict(zip("bcdef", "11231"))
    assert (out / "b").stat().st_nlink == 3
    result = ringtar("-xf", "-", "-C", out, "b", input=archive.read_bytes(), status=2)
    assert b"Cannot hard link to" in result.stderr


def test_hard_link_that_carries_the_data(tmp_path):
    archive = write_archive(tmp_path / "a.tar", [
        file("a", b""), link("b", "a", b"late", pax={"size": "4"})])
    ringtar("--no-sync", "-xf", archive, cwd=tmp_path)
    assert (tmp_path / "a").read_bytes() == b"late"
    assert (tmp_path / "a").samefile(tmp_path / "b")


@pytest.mark.parametrize("direct", ["auto", "on", "off"])
@pytest.mark.parametrize("sector", [512, 4096])
def test_sizes_at_the_edges(tmp_path, mounts, engine, direct, sector):
    data = random.Random(0).randbytes(5 << 20)
    sizes = [0, 1, 512, (1 << 20) - 1, 1 << 20, (1 << 20) + 1, 4 << 20, (5 << 20) - 511]
    archive = write_archive(tmp_path / "a.tar", [file(str(n), data[:n]) for n in sizes])
    out = mounts.ext4(32 << 20, sector)
    stats = ringtar(f"--engine={engine}", f"--direct-io={direct}", "--ring-size=2M", "--stats=-",
                    "-xf", archive, "-C", out).stdout
    assert all((out / str(n)).read_bytes() == data[:n] for n in sizes)
    if direct != "auto":
        assert bool(json.loads(stats)["direct_write_bytes"]) == (direct == "on")


def test_sparse_file_keeps_its_holes(tmp_path, engine):
    with open(tmp_path / "s", "wb") as sparse:
        for offset in range(1 << 16, 8 << 20, 1 << 20):
            os.pwrite(sparse.fileno(), b"x" * 5000, offset)
        sparse.truncate(9 << 20)
    gnu_tar("-Scf", "a.tar", "s", cwd=tmp_path)
    out = make_tree(tmp_path / "out", {})
    ringtar(f"--engine={engine}", "--no-sync", "-xf", tmp_path / "a.tar", "-C", out)
    content = (tmp_path / "s").read_bytes()
    assert (out / "s").read_bytes() == content == ringtar("-xOf", tmp_path / "a.tar").stdout
    assert (out / "s").stat().st_blocks * 512 < 1 << 20


def test_slow_filesystem(tmp_path, mounts, engine):
    members = [m for d in range(20) for m in (
        folder(f"{d}"), *(file(f"{d}/{f}") for f in range(5)), link(f"{d}/h", f"{d}/4"))]
    archive = write_archive(tmp_path / "a.tar", members)
    ours, theirs = make_tree(tmp_path / "ours", {}), make_tree(tmp_path / "theirs", {})
    ringtar(f"--engine={engine}", "-xf", archive, "-C", mounts.slowfs(ours))
    gnu_tar("-xf", archive, "-C", theirs)
    assert_same_tree(theirs, ours)
