"""Limits on memory, and on the room for temporary files."""

import os
import tarfile

import pytest

from support import (RINGTAR, assert_same_tree, gnu_tar, make_tree, need_kernel, need_program,
                     need_root, ringtar, run)
from support.samples import MIB, noise

pytestmark = pytest.mark.release_only


@pytest.mark.parametrize("mib, threads", [(512, 8), (4096, 256), (128, 64)])
def test_zstd_fits_the_address_space_of_a_large_node(tmp_path, mib, threads):
    tree = make_tree(tmp_path / "t", {"a": noise(10 * MIB), "z": bytes(60 * MIB)})
    limited = ["prlimit", f"--as={mib * MIB}", RINGTAR, f"--threads={threads}", "--no-sync"]
    env = {"MALLOC_ARENA_MAX": "512"}  # glibc's own choice for 64 cores
    run(*limited, "--zstd", "-cf", tmp_path / "a", "-C", tree, ".", env=env)
    assert (tmp_path / "a").read_bytes() == ringtar("--zstd", "-cf-", "-C", tree, ".").stdout
    out = make_tree(tmp_path / "out", {})
    run(*limited, "-xf", tmp_path / "a", "-C", out, env=env)
    assert_same_tree(tree, out)


def test_xz_gets_only_the_threads_that_fit(tmp_path):
    need_program("xz")
    make_tree(tmp_path, {"f": noise(MIB)})
    limited = ["prlimit", f"--as={980 * MIB}", RINGTAR, "--threads=4"]
    assert run(*limited, "-cJf", "a", "f", env={"XZ_OPT": "-9"}, cwd=tmp_path).stderr == b""
    assert gnu_tar("-xOf", "a", cwd=tmp_path).stdout == noise(MIB)
    assert run(*limited, "-xOf", "a", cwd=tmp_path).stdout == noise(MIB)


def in_namespace(script, *args, **options):
    __tracebackhide__ = True
    need_root()
    need_kernel(run("unshare", "-m", "true", status=None).returncode == 0, "mount namespaces")
    return run("unshare", "-m", "sh", "-ec", f'{script}; exec "$@"', "-", *args, **options)


def test_a_cgroup_bounds_the_ring_and_the_compressors(tmp_path):
    """The limit is only shown to the job, in a private copy of the cgroup files."""
    make_tree(tmp_path, {"f": noise(MIB) * 300})
    show = ("mount -t tmpfs tmpfs /sys/fs/cgroup; mkdir /sys/fs/cgroup/memory; "
            f"echo {96 * MIB} | tee /sys/fs/cgroup/memory.max >/sys/fs/cgroup/memory/"
            "memory.limit_in_bytes")
    done = in_namespace(show, need_program("time"), "-f%M", RINGTAR, "--threads=32",
                        "--ring-size=1G", "--zstd", "--no-sync", "-cf", "a", "f", cwd=tmp_path)
    assert int(done.stderr) < 96 * 1024


@pytest.fixture(scope="module")
def many_directories(tmp_path_factory):
    """Their metadata does not fit in a spool's memory."""
    path = tmp_path_factory.mktemp("many") / "a.tar"
    with tarfile.open(path, "w") as archive:
        for number in range(2500):
            member = tarfile.TarInfo("/".join(["x" * 250] * 8 + [str(number)]))
            member.type, member.mode, member.mtime = tarfile.DIRTYPE, 0o700, 1
            archive.addfile(member)
    return path


@pytest.mark.parametrize("state", ["missing", "full"])
def test_a_useless_tmpdir_stops_no_job(tmp_path, mounts, many_directories, state):
    folder = tmp_path / "gone" if state == "missing" else mounts.tmpfs(5 * MIB)
    ringtar("--no-sync", "-xf", many_directories, "-C", tmp_path, env={"TMPDIR": str(folder)})
    last = tmp_path.joinpath(*["x" * 250] * 8)
    assert [entry.stat().st_mtime for entry in os.scandir(last)] == [1] * 2500
    data = many_directories.read_bytes()
    kept = ringtar("--delete", "-f-", "--wildcards", "*/7", input=data, env={"TMPDIR": str(folder)})
    assert gnu_tar("-tf-", input=kept.stdout).stdout.count(b"\n") == 2499


def test_tmpdir_is_named_when_no_place_has_room(tmp_path, many_directories):
    done = run("prlimit", f"--fsize={MIB}", RINGTAR, "--no-sync", "-xf", many_directories,
               cwd=tmp_path, env={"TMPDIR": "/nowhere"}, status=2)
    assert b"in a temporary file (tried TMPDIR=/nowhere and then " in done.stderr


def test_a_full_tmpdir_stops_no_set_and_no_manifest(tmp_path, mounts):
    full = make_tree(mounts.tmpfs(MIB), {"ballast": bytes(MIB)})
    make_tree(tmp_path, {"d/1.x": b"1", "d/2.x": b"2"})
    for words in (["-cf", "s-%d.tar", "--shard-samples=1", "d"],
                  ["-cf", "a.tar", "--manifest=m", "d/1.x"],
                  ["-rf", "a.tar", "--manifest=m", "d/2.x"]):
        ringtar(*words, cwd=tmp_path, env={"TMPDIR": str(full)})
    assert run("sha256sum", "-c", "m", cwd=tmp_path).stdout.count(b"OK") == 2
