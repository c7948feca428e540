"""Other tests again, with only what Linux 4.18 and 5.14 have: see tests/faults/old_kernel.c."""

import json
import os
import re
import sys

import pytest

from support import (BUILD, RINGTAR, ROOT, assert_same_tree, gnu_tar, has_io_uring, make_tree,
                     need_kernel, need_program, ringtar, run)
from support.process import old_kernel

pytestmark = pytest.mark.release_only

# Those that reach a call or a flag that these kernels lack. RINGTAR_KERNEL serves for any others.
CORE = {
    "4.18": ["pack/test_pack_tree.py", "pack/test_pack_output.py", "pack/test_formats_compress.py",
             "restore/test_extract_links.py", "restore/test_extract_over_symlinks.py",
             "restore/test_compare.py", "sets/test_life_cycle.py"],
    "5.14": ["pack/test_pack_tree.py", "restore/test_extract_order.py", "restore/test_compare.py"],
}


@pytest.mark.parametrize("version", [pytest.param("4.18", marks=pytest.mark.full), "5.14"])
def test_the_threads_engine_serves_by_default(tmp_path, version):
    need_kernel(has_io_uring(), "io_uring")
    make_tree(tmp_path, {"f": b"x"})
    pack = ["--stats=-", "-cf", "a.tar", "f"]
    done = ringtar(*pack, cwd=tmp_path, env=old_kernel(version))
    assert json.loads(done.stdout)["engine"] == "threads"
    ringtar("--engine=uring", *pack, cwd=tmp_path, env=old_kernel(version),
            status=2 if version == "4.18" else 0)


@pytest.mark.full
@pytest.mark.parametrize("version", CORE)
def test_a_bind_mounted_archive_is_written_in_place(tmp_path, mounts, version):
    make_tree(tmp_path, {"f": b"x", "a.tar": b"under", "real": b"earlier"})
    mounts.bind(tmp_path / "real", at=tmp_path / "a.tar")
    ringtar("-cf", "a.tar", "f", cwd=tmp_path, env=old_kernel(version))
    assert gnu_tar("-xOf", tmp_path / "real").stdout == b"x"


@pytest.mark.full
@pytest.mark.parametrize("options", [[], ["-g", "snapshot"], ["--direct-io=on"]])
def test_no_field_of_statx_counts_without_its_mask(tmp_path, options):
    source = make_tree(tmp_path / "src", {"small": b"data", "d/large": b"large" * 900000})
    out = make_tree(tmp_path / "out", {})
    env = {**old_kernel("5.14"), "RINGTAR_STATX_BARE": "1"}
    assert ringtar(*options, "-cf", "a.tar", "-C", source, ".", cwd=tmp_path, env=env).stderr == b""
    ringtar("-xf", tmp_path / "a.tar", "-C", out, env=env)
    assert_same_tree(source, out)


@pytest.mark.full
@pytest.mark.parametrize("version, call", [("4.18", "fsync"), ("5.14", "syncfs")])
def test_a_restore_trusts_syncfs_only_where_it_reports_errors(tmp_path, mounts, version, call):
    make_tree(tmp_path, {f"src/{n}": b"data" for n in range(300)})
    ringtar("-cf", "a.tar", "src", cwd=tmp_path)
    run(need_program("strace"), "-fo", "trace", "-e", "trace=syncfs,fsync", RINGTAR, "-xf", "a.tar",
        "-C", mounts.tmpfs(), cwd=tmp_path, env=old_kernel(version))
    assert set(re.findall(r"(\w+)\(", (tmp_path / "trace").read_text())) == {call}


@pytest.mark.full
@pytest.mark.parametrize("version", CORE)
def test_core_tests(tmp_path, version):
    done = run(sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-m", "not long",
               f"--basetemp={tmp_path}/tests", *CORE[version], cwd=ROOT / "tests", timeout=280,
               env={"RINGTAR_KERNEL": version, "RINGTAR_BUILD": BUILD, "CI": os.environ.get("CI")},
               status=None)
    assert done.returncode == 0 and re.search(rb"\d+ passed", done.stdout), done.stdout.decode()
