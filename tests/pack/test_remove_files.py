"""--remove-files never destroys the only copy."""

import ctypes
import mmap
import os
import subprocess

import pytest

from support import (RINGTAR, Symlink, assert_same_tree, finish, gnu_tar, make_tree, restore,
                     ringtar, run, snapshot, started)
from support.jobs import outputs
from support.samples import MIB, noise, varied_tree


def test_remove_files_removes_all_that_was_packed(tmp_path, engine):
    before = snapshot(varied_tree(tmp_path / "work/t").parent)
    ringtar(f"--engine={engine}", "--remove-files", "-cf", "a.tar", "-C", "work", ".", cwd=tmp_path)
    assert not (tmp_path / "work").exists()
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


@pytest.mark.parametrize("words", [
    ["-f", "a.tar"], ["-zf", "a.tar.gz"], ["--zstd", "-f", "a.tar.zst"],
    ["-I", "base64", "-f", "a.b64"], ["--shard-size=1M", "-f", "s-%d.tar"],
    ["--shard-size=1M", "--shard-command=mv s-0.tar sent", "-f", "s-%d.tar"],
    ["-M", "-L1M", "-f", "v1", "-f", "v2"]], ids=" ".join)
def test_a_repeated_job_replaces_nothing(tmp_path, words):
    out = make_tree(tmp_path, {"d/one.txt": b"1", "out": None}) / "out"
    job = ["--remove-files", "-c", *words, "-C", tmp_path, "d"]
    ringtar(*job, cwd=out)
    before = outputs(out)
    make_tree(tmp_path, {"d/two.txt": b"2"})
    done = ringtar(*job, cwd=out, status=2)
    assert b"the only copy; add to a plain archive with -r" in done.stderr
    assert outputs(out) == before
    assert os.listdir(tmp_path / "d") == ["two.txt"]


def test_a_later_volume_of_an_earlier_run_is_not_replaced(tmp_path):
    make_tree(tmp_path, {"one": noise(30000), "two": noise(30000, 2)})
    ringtar("--remove-files", "-cM", "-L20K", "-f", "a1", "-f", "second", "one", cwd=tmp_path)
    before = (tmp_path / "second").read_bytes()
    ringtar("--remove-files", "-cM", "-L20K", "-f", "b1", "-f", "second", "two", cwd=tmp_path,
            status=2)
    assert (tmp_path / "second").read_bytes() == before
    assert (tmp_path / "two").exists()


def test_a_disk_is_written_only_while_it_has_no_members(tmp_path, mounts):
    make_tree(tmp_path, {"one": b"1", "two": b"2"})
    device = mounts.loop_device()
    device.write_bytes(noise(MIB))
    ringtar("--remove-files", "-cf", device, "one", cwd=tmp_path)
    ringtar("--remove-files", "-cf", device, "two", cwd=tmp_path, status=2)
    assert gnu_tar("-tf", device).stdout == b"one\n"


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz", "a.tar.zst"])
def test_an_archive_without_members_may_be_replaced(tmp_path, name):
    make_tree(tmp_path, {"f": b"x"})
    ringtar("-caf", name, "-T", "/dev/null", cwd=tmp_path)
    ringtar("--remove-files", "-caf", name, "f", cwd=tmp_path)
    assert gnu_tar("-xOf", name, cwd=tmp_path).stdout == b"x"


def test_what_a_killed_job_wrote_in_place_may_be_replaced(tmp_path):
    make_tree(tmp_path, {"f": noise(3 * MIB), "a.tar": b""})
    job = [RINGTAR, "--remove-files", "-cf", "a.tar", "f"]
    run("prlimit", f"--fsize={MIB}", *job, cwd=tmp_path, status=2)
    assert (tmp_path / "a.tar").stat().st_size
    run(*job, cwd=tmp_path)
    assert gnu_tar("-xOf", "a.tar", cwd=tmp_path).stdout == noise(3 * MIB)


@pytest.mark.parametrize("where", ["local", "fuse"])
def test_a_file_that_is_open_for_writing_stays(tmp_path, mounts, where):
    top = make_tree(tmp_path / "t", {"log": b"first", "read": b"x"})
    top = top if where == "local" else mounts.quirkfs("none", top)
    with open(top / "log", "ab"), open(top / "read", "rb"):
        done = ringtar("--remove-files", "-cf", tmp_path / "a.tar", "log", "read", cwd=top,
                       status=1)
    assert done.stderr == b"ringtar: log: a program has it open for writing; not removed\n"
    assert (top / "log").exists() and not (top / "read").exists()


def test_a_writer_that_cannot_be_inspected_is_noticed(user):
    make_tree(user.dir, {"log": b"first"})
    user.own()
    with open(user.dir / "log", "r+b") as file, mmap.mmap(file.fileno(), 0):
        file.close()
        user.ringtar("--remove-files", "-cf", "a.tar", "log", status=1)
    assert (user.dir / "log").exists()


def test_dereferencing_removes_links_and_not_what_they_lead_to(tmp_path):
    make_tree(tmp_path, {"far/sub/f": b"1", "far/g": b"2", "d/a/own": b"3",
                         "d/dir": Symlink("../far"), "d/file": Symlink("../far/g"),
                         "d/z": Symlink("a/own"), "d/y": Symlink("a"), "top": Symlink("far")})
    before = snapshot(tmp_path / "far")
    ringtar("--remove-files", "-chf", "a.tar", "d", "top", cwd=tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["a.tar", "far"]
    assert snapshot(tmp_path / "far") == before
    assert gnu_tar("-xOf", "a.tar", "d/dir/sub/f", cwd=tmp_path).stdout == b"1"


@pytest.mark.parametrize("name", ["x/", "x/.", "x/..", ".", "../x", "n" * 256])
def test_a_file_that_would_not_restore_is_refused_and_stays(tmp_path, name):
    make_tree(tmp_path, {"x": b"precious", "y": b"other"})
    done = ringtar("--remove-files", f"--transform=s,^x$,{name},", "-cf", "a.tar", "x", "y",
                   cwd=tmp_path, status=2)
    assert done.stderr.startswith(b"ringtar: x: --transform")
    assert sorted(os.listdir(tmp_path)) == ["a.tar", "x"]
    assert gnu_tar("-tf", "a.tar", cwd=tmp_path).stdout == b"y\n"


def test_a_file_that_a_later_member_would_replace_stays(tmp_path):
    make_tree(tmp_path, {"a/f": b"first", "b/f": b"last", "c": b"twice"})
    done = ringtar("--remove-files", "--transform=s,.*/,,", "-cf", "a.tar", "a/f", "b/f", "c",
                   cwd=tmp_path, status=2)
    assert b"a/f: another member takes its place" in done.stderr
    assert os.listdir(tmp_path / "a") == ["f"] and os.listdir(tmp_path / "b") == []


@pytest.mark.parametrize("words", [["-C", "a", "x", "-C", "../b", "x/y"],
                                   ["-C", "b", "x", "-C", "../a", "x", "x.txt"]], ids=" ".join)
def test_a_file_and_what_is_below_its_name_stay(tmp_path, words):
    make_tree(tmp_path, {"a/x": b"1", "a/x.txt": b"", "b/x/y": b"2"})
    ringtar("--remove-files", "-cf", "a.tar", *words, cwd=tmp_path, status=2)
    assert (tmp_path / "a/x").exists() and (tmp_path / "b/x/y").exists()


def test_a_writable_mapping_keeps_a_file_on_a_mount(tmp_path, mounts):
    top = mounts.quirkfs("none", make_tree(tmp_path / "t", {"log": b"first"}))
    libc = ctypes.CDLL(None)  # Python's own mapping would keep a descriptor
    libc.mmap.restype = ctypes.c_void_p
    with open(top / "log", "r+b") as file:
        at = libc.mmap(None, 5, mmap.PROT_WRITE, mmap.MAP_SHARED, file.fileno(), ctypes.c_long(0))
    done = ringtar("--remove-files", "-cf", tmp_path / "a.tar", "log", cwd=top, status=None)
    libc.munmap(ctypes.c_void_p(at), 5)
    assert done.returncode == 1 and (top / "log").exists()


def test_links_restore_though_the_transform_leaves_their_targets_out(tmp_path, peer):
    make_tree(tmp_path, {"a": b"data"})
    os.link(tmp_path / "a", tmp_path / "b")
    ringtar("--remove-files", "--transform=s,^,p/,H", "-cf", "a.tar", "a", "b", cwd=tmp_path)
    assert (restore(peer, tmp_path / "a.tar", tmp_path / "out") / "p/b").read_bytes() == b"data"


def test_a_symlink_that_names_the_base_stays(tmp_path):
    make_tree(tmp_path, {"work/f": b"1"})
    (tmp_path / "link").symlink_to("work")
    ringtar("--remove-files", "-cf", "a.tar", "-C", "link", ".", cwd=tmp_path)
    assert os.listdir(tmp_path / "link") == []
