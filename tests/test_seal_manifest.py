"""--manifest and --remove-files."""

import hashlib
import os
import subprocess

import pytest

from support import (RINGTAR, Symlink, assert_same_tree, finish, make_tree, need_program, restore,
                     ringtar, run, snapshot, started)
from support.samples import MIB, noise, varied_tree


def sparse_file(path):
    with open(path, "wb") as file:
        for offset in (MIB, 3 * MIB, 8 * MIB):
            os.pwrite(file.fileno(), noise(700000, offset), offset)
        file.truncate(12 * MIB)


@pytest.mark.parametrize("digest, flags", [("sha256", "--ring-size=2M"), ("md5", "--zstd")])
def test_manifest_is_what_coreutils_would_write(tmp_path, engine, digest, flags):
    tree = make_tree(varied_tree(tmp_path / "t"), {"odd/back\\slash": b"1", "odd/cr\r": b"2"})
    sparse_file(tree / "sparse")
    ringtar(f"--engine={engine}", flags, "-S", f"--digest={digest}", "--manifest=sums",
            "-cf", "a", "t", cwd=tmp_path)
    theirs = run("find", "t", "-type", "f", "-exec", f"{digest}sum", "{}", "+", cwd=tmp_path).stdout
    assert sorted((tmp_path / "sums").read_bytes().split(b"\n")) == sorted(theirs.split(b"\n"))


def test_xxhsum_accepts_the_manifest(tmp_path):
    make_tree(tmp_path, {"t/a": noise(3 * MIB), "t/empty": b"", "t/back\\slash b": b"1"})
    ringtar("--digest=xxh128", "--manifest=sums", "-cf", "/dev/null", "t", cwd=tmp_path)
    done = run(need_program("xxhsum"), "-c", "--strict", "sums", cwd=tmp_path)
    assert done.stdout.count(b": OK") == 3


def test_manifest_has_member_names_and_is_not_packed(tmp_path):
    make_tree(tmp_path, {"f": b"x", "g": b"y"})
    ringtar("--manifest=sums", "--transform=s,^./f$,-,", "-cf", "a.tar", ".", cwd=tmp_path)
    assert (tmp_path / "sums").read_text() == "".join(
        f"{hashlib.sha256(data).hexdigest()}  {name}\n"
        for data, name in [(b"x", "./-"), (b"y", "./g")])
    assert ringtar("-tf", "a.tar", cwd=tmp_path).stdout == b"./\n-\n./g\n"


def test_failed_job_keeps_the_earlier_manifest(tmp_path):
    earlier = b"0" * 64 + b"  earlier\n"
    make_tree(tmp_path, {"f": b"x", "sums": earlier})
    result = ringtar("--manifest=sums", "-cf", "/dev/full", "f", cwd=tmp_path, status=2)
    assert b"No space left" in result.stderr
    assert snapshot(tmp_path).keys() == {"f", "sums"}
    assert (tmp_path / "sums").read_bytes() == earlier


def test_manifest_does_not_swallow_an_operand(tmp_path):
    make_tree(tmp_path, {"a": b"precious", "b": b"x"})
    result = ringtar("-cf", "a.tar", "--manifest", "a", "b", cwd=tmp_path, status=2)
    assert b"replaces only an earlier manifest" in result.stderr
    assert (tmp_path / "a").read_bytes() == b"precious"


@pytest.mark.parametrize("name", ["f", "line\nbreak"])
def test_manifest_replaces_an_earlier_one(tmp_path, name):
    make_tree(tmp_path, {name: b"x", "g": b"y"})
    ringtar("-cf", "a.tar", "--manifest=sums", "--digest=xxh128", name, cwd=tmp_path)
    ringtar("-cf", "a.tar", "--manifest=sums", "g", cwd=tmp_path)
    assert (tmp_path / "sums").read_text()[64:] == "  g\n"


@pytest.mark.parametrize("exists", [False, True])
def test_manifest_may_not_be_the_archive(tmp_path, exists):
    make_tree(tmp_path, {"f": b"x", **({"a": b"earlier"} if exists else {})})
    ringtar("--manifest=./a", "-cf", "a", "f", cwd=tmp_path, status=2)
    assert sorted(os.listdir(tmp_path)) == ["a"] * exists + ["f"]


def test_remove_files_removes_all_that_was_packed(tmp_path, engine):
    before = snapshot(varied_tree(tmp_path / "work/t").parent)
    ringtar(f"--engine={engine}", "--remove-files", "-cf", "a.tar", "-C", "work", ".", cwd=tmp_path)
    assert os.listdir(tmp_path / "work") == []
    assert_same_tree(before, restore("gnu", tmp_path / "a.tar", tmp_path / "out"))


def test_remove_files_spares_what_was_left_out(user):
    make_tree(user.dir, {"t/packed": b"1", "t/d/secret": b"2", "t/e/x.o": b"3",
                         "t/f/" + "n" * 101: b"4"})
    user.own()
    os.chmod(user.dir / "t/d/secret", 0)
    user.ringtar("--remove-files", "--format=ustar", "--exclude=*.o", "-cf", "a.tar", "t", status=2)
    left = [name for _, _, names in os.walk(user.dir / "t") for name in names]
    assert sorted(left) == ["n" * 101, "secret", "x.o"]


def keeping_times(path, change):
    before = path.stat()
    change()
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


CHANGES = {
    "rewritten": lambda path: path.write_bytes(b"newer data"),
    "rewritten, times kept": lambda path: keeping_times(path, lambda: path.write_bytes(b"NEW")),
    "replaced": lambda path: (make_tree(path.parent, {"new": Symlink("x")}) / "new").rename(path),
}


@pytest.mark.parametrize("change", CHANGES)
def test_remove_files_spares_a_file_that_changed_after_it_was_read(tmp_path, change):
    make_tree(tmp_path, {"early": b"old", "big": noise(12 * MIB)})
    os.mkfifo(tmp_path / "manifest")
    # The job holds still between its commit and the removal, until its manifest is read.
    make_tree(tmp_path, {f"many/{number:0200}": b"" for number in range(400)})
    with started(RINGTAR, "--remove-files", "--manifest=manifest", "-cf", "a.tar", "early", "big",
                 "many", cwd=tmp_path, stdin=subprocess.DEVNULL) as child:
        with open(tmp_path / "manifest", "rb", buffering=0) as manifest:
            manifest.read(1)
            CHANGES[change](tmp_path / "early")
            manifest.readall()
        done = finish(child, 1)
    assert b"early: file changed after we read it; not removed" in done.stderr
    assert sorted(os.listdir(tmp_path)) == ["a.tar", "early", "manifest"]


@pytest.mark.parametrize("flags", ["-f-", "-f/dev/null", "-fa.tar --no-sync", "-fa.gz -Ifalse"])
def test_nothing_is_removed_without_a_durable_archive(tmp_path, flags):
    make_tree(tmp_path, {"f": b"x"})
    ringtar("--remove-files", "-c", *flags.split(), "f", cwd=tmp_path, status=(2, 64))
    assert os.listdir(tmp_path) == ["f"]
