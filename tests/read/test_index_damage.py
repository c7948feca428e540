"""Damage is named and stepped over; a stale or damaged index gives way to a scan."""

import os
import shutil
import struct

import pytest

from support import RINGTAR, gnu_tar, make_tree, need_program, program, ringtar, run
from support.indexed import (KINDS, MIB, extract, files_in, flip, frames, named, numbered_tree,
                             pack, sidecar, touching)
from support.members import file, write_archive
from support.process import await_tick
from support.samples import noise


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return numbered_tree(tmp_path_factory.mktemp("numbered") / "src")


def assert_loses(source, archive, lost):
    assert named(ringtar("--check", "-f", archive, status=2)) == lost
    out = archive.with_name("out")
    assert named(extract(archive, out, status=2)) == lost
    kept = {name: data for name, data in files_in(source).items() if name not in lost}
    assert files_in(out) == kept
    assert ringtar("-xOf", archive, max(kept), status=(0, 2)).stdout == kept[max(kept)]
    assert min(lost) in named(ringtar("-xOf", archive, min(lost) if min(lost)[-1] != "/"
                                      else min(lost).rstrip("/"), status=2))


@pytest.mark.parametrize("keep_time", [False, True])
@pytest.mark.parametrize("offset", [3, 600, 2 * MIB + 77, 5 * MIB + 9])
def test_plain_archive_loses_one_member(source, tmp_path, offset, keep_time):
    archive = pack(source, tmp_path / "a.tar", "--with-index")
    lost = touching(archive, offset, offset + 1)
    assert len(lost) == 1
    flip(archive, offset, keep_time)
    assert_loses(source, archive, lost)


@pytest.mark.parametrize("size, number, at", [
    ("1M", 0, 0), ("1M", 2, 5000), ("1M", 5, 4), ("64K", 37, 900), ("1536K", 1, 70), ("4M", 1, 9)])
def test_zstd_archive_loses_one_frame(source, tmp_path, size, number, at):
    archive = pack(source, tmp_path / "a", "--zstd", f"--frame-size={size}")
    stored, _, start, length = frames(archive)[number]
    lost = touching(archive, start, start + length)
    flip(archive, stored + at)
    assert_loses(source, archive, lost)


@pytest.mark.parametrize("size, number", [("64K", 37), ("64K", 32), ("1536K", 1)])
def test_zstd_archive_with_an_index_file_loses_one_frame(source, tmp_path, size, number):
    archive = pack(source, tmp_path / "a", "--zstd", "--no-index", f"--frame-size={size}")
    ringtar("--build-index", "--no-sync", "-f", archive)
    stored, _, start, length = frames(archive)[number]
    lost = touching(archive, start, start + length)
    flip(archive, stored + 900)
    assert_loses(source, archive, lost)


@pytest.mark.parametrize("at", [0, 11, 5000])
def test_frame_and_seek_table_both_damaged(source, tmp_path, at):
    archive = pack(source, tmp_path / "a", *KINDS["zstd"])
    stored, _, start, length = frames(archive)[2]
    lost = touching(archive, start, start + length)
    flip(archive, stored + at)
    flip(archive, -2)
    assert_loses(source, archive, lost)


def test_copies_keep_their_checksums(source, tmp_path):
    archive, copy = pack(source, tmp_path / "a.tar", "--with-index"), tmp_path / "b.tar"
    shutil.copyfile(sidecar(archive), sidecar(copy))
    shutil.copyfile(archive, copy)
    assert ringtar("--check", "-f", copy).stderr == b""
    listed = ringtar("-tf", copy)
    assert listed.stderr == b"" and listed.stdout == ringtar("-tf", archive).stdout
    flip(copy, MIB + 1)
    assert_loses(source, copy, touching(archive, MIB + 1, MIB + 2))


@pytest.mark.parametrize("padding", [0, 4096])
def test_bad_copy_under_the_old_index_is_damage(source, tmp_path, padding):
    archive, copy = pack(source, tmp_path / "a.tar", "--with-index"), tmp_path / "copy"
    lost = touching(archive, MIB + 1, MIB + 2)
    copy.write_bytes(archive.read_bytes() + bytes(padding))
    flip(copy, MIB + 1)
    copy.rename(archive)
    assert_loses(source, archive, lost)
    ringtar("-rf", archive, "--no-sync", "-C", source, "d0/f00", status=2 if padding else 0)
    assert named(ringtar("--check", "-f", archive, status=2)) == lost


@pytest.mark.parametrize("start, size", [(2048, 10240), (2048, 30720)])
def test_zeroed_end_is_no_rewrite(tmp_path, start, size):
    archive = pack(numbered_tree(tmp_path / "src", 3, 1000), tmp_path / "a", "--with-index")
    archive.write_bytes(archive.read_bytes()[:start].ljust(size, b"\0"))
    assert "d0/f02" in named(extract(archive, tmp_path / "out", status=2))
    assert "d0/f02" in named(ringtar("--check", "-f", archive, status=2))


def test_deleted_end_is_a_rewrite(source, tmp_path):
    archive = pack(source, tmp_path / "a.tar", "--with-index")
    gnu_tar("--delete", "-f", archive, "d3/f39")
    assert b"stale" in extract(archive, tmp_path / "out").stderr
    assert len(files_in(tmp_path / "out")) == 39
    assert b"anew" in ringtar("-rf", archive, "--no-sync", "-C", source, "d3/f39").stderr
    assert ringtar("--check", "-f", archive).stderr == b""


def test_lone_pax_member_rewritten(tmp_path):
    source = make_tree(tmp_path / "src", {"a": b"old"})
    archive = pack(source, tmp_path / "a.tar", "--posix", "--with-index")
    (source / "a").write_bytes(b"new")
    os.utime(source / "a", (5.5, 5.5))
    gnu_tar("-cf", archive, "--posix", "-C", source, "a")
    assert ringtar("-xOf", archive).stdout == b"new"


@pytest.mark.parametrize("flags", [[], ["-i"]], ids=str)
def test_renewed_index_is_the_one_that_would_be_built(tmp_path, flags):
    source, archive = make_tree(tmp_path / "src", {"a": b"1", "b": b"2"}), tmp_path / "a.tar"
    gnu_tar("-cf", archive, "--posix", "--pax-option=uname=all", "-C", source, "a", "b")
    if flags:
        archive.write_bytes(archive.read_bytes() * 2)
    ringtar("-rf", archive, "--no-sync", "--with-index", *flags, "-C", source, "a")
    assert ringtar("-tf", archive, *flags).stdout == gnu_tar("-tf", archive, *flags).stdout
    renewed = sidecar(archive).read_bytes()
    ringtar("--build-index", "--no-sync", *flags, "-f", archive)
    assert sidecar(archive).read_bytes() == renewed


@pytest.mark.parametrize("flags", [[], ["--resume"]])
def test_packing_again_renews_the_index(tmp_path, flags):
    source = make_tree(tmp_path / "src", {"a": b"old"})
    archive = pack(source, tmp_path / "a.tar", "--mtime=@1", "--with-index")
    (source / "a").write_bytes(b"new")
    ringtar("-cf", archive, "--mtime=@1", *flags, "-C", source, ".")
    assert ringtar("--check", "-f", archive).stderr == b""
    assert ringtar("-xOf", archive).stdout == b"new"


def test_listing_into_a_new_archive_removes_nothing(tmp_path):
    source = make_tree(tmp_path / "src", {"a": b"precious"})
    result = ringtar("-cvf", "new", "--index-file=./new", "--remove-files", "src", cwd=tmp_path,
                     status=2)
    assert b"would overwrite" in result.stderr and (source / "a").read_bytes() == b"precious"


def test_cut_archive_names_all_that_is_missing(source, tmp_path):
    archive = pack(source, tmp_path / "a.tar", "--with-index")
    lost = touching(archive, 3 * MIB + 300_000, 9 * MIB)
    os.truncate(archive, 3 * MIB + 300_000)
    assert_loses(source, archive, lost)


def test_damage_to_the_tail_costs_no_member(tmp_path):
    source = numbered_tree(tmp_path / "src", count=3, size=3000)
    archive = pack(source, tmp_path / "a", "--zstd", "--frame-size=4K")
    listing, good = ringtar("-tvf", archive).stdout, archive.read_bytes()
    index = next(row[0] for row in frames(archive) if not row[3])
    table = len(good) - 17 - 8 * len(frames(archive))
    for offset in [*range(index + 8, table, 17), index, index + 4, *range(table, len(good), 3)]:
        archive.write_bytes(good)
        flip(archive, offset)
        assert ringtar("-tvf", archive, status=(0, 2)).stdout == listing, offset
        assert ringtar("-xOf", archive, "d0/f01", status=(0, 2)).stdout == noise(3000, 1), offset
        assert not named(ringtar("--check", "-f", archive, status=2)), offset


def test_index_that_fails_midway_repeats_nothing(tmp_path):
    members = [file(f"d/{noise(30, n).hex()}", b"%d," % n) for n in range(4000)]
    archive = write_archive(tmp_path / "a.tar", members)
    ringtar("--build-index", "--no-sync", "-f", archive)
    index = sidecar(archive)
    good, stamp = index.read_bytes(), index.stat().st_mtime_ns
    commands = [["-tf"], ["-xOf"], ["-x", "d", "-Of"]]
    wanted = [ringtar(*command, archive).stdout for command in commands]
    for offset in range(len(good) // 8, len(good) - 1000, len(good) // 8):
        index.write_bytes(good)
        flip(index, offset)
        os.utime(index, ns=(stamp, stamp))
        results = [ringtar("--no-sync", *command, archive) for command in commands]
        assert [result.stdout for result in results] == wanted
        assert b"index is damaged" in results[2].stderr
        assert b"index is damaged" in ringtar("--check", "-f", archive, status=2).stderr


@pytest.mark.parametrize("change", ["rename", "touch", "resize"])
def test_rewritten_at_the_same_size(source, tmp_path, change):
    archive, changed = tmp_path / "a.tar", shutil.copytree(source, tmp_path / "src")
    gnu_tar("-cf", archive, "--sort=name", "-C", changed, "d0", "d1", "d2", "d3")
    ringtar("--build-index", "--no-sync", "-f", archive)
    before, folder = archive.stat(), (changed / "d2").stat()
    (changed / "d2/f21").write_bytes(noise(150_000 - 512 * (change == "resize"), 99))
    (changed / "d2/f22").write_bytes(noise(150_000 + 512 * (change == "resize"), 98))
    os.utime(changed / "d2/f21", (5, 5))
    if change == "rename":
        (changed / "d2/f22").rename(changed / "d2/f22x")
        os.utime(changed / "d2", ns=(folder.st_atime_ns, folder.st_mtime_ns))
    gnu_tar("-cf", archive, "--sort=name", "-C", changed, "d0", "d1", "d2", "d3")
    assert archive.stat().st_size == before.st_size
    os.utime(archive, ns=(0, before.st_mtime_ns + 10**9))
    assert b"stale" in extract(archive, tmp_path / "out").stderr
    assert files_in(tmp_path / "out") == files_in(changed)
    some = ["d0/f03", "d2/f21", "d3"]
    assert ringtar("-xOf", archive, *some).stdout == gnu_tar("-xOf", archive, *some).stdout
    assert ringtar("-tf", archive).stdout == gnu_tar("-tf", archive).stdout


def test_appended_within_the_last_record(tmp_path):
    source = make_tree(tmp_path / "src", {"a": b"old"})
    archive = pack(source, tmp_path / "a.tar", "--with-index")
    (source / "a").write_bytes(b"new")
    gnu_tar("-rf", archive, "-C", source, "a")
    result = ringtar("-xOf", archive, "a")
    assert result.stdout == b"oldnew" and b"stale" in result.stderr
    assert b"only the structure" in ringtar("--check", "-f", archive).stderr


def test_damaged_long_name_is_no_rewrite(tmp_path):
    archive = pack(make_tree(tmp_path / "src", {"n" * 200: b"x"}), tmp_path / "a", "--with-index")
    flip(archive, 600)
    assert b"n" * 200 in extract(archive, tmp_path / "out", status=2).stderr
    assert not os.listdir(tmp_path / "out")


@pytest.mark.parametrize("spoil", ["header", "zeros", "cut"])
def test_structure_alone_shows_some_damage(source, tmp_path, spoil):
    archive = pack(source, tmp_path / "a.tar")
    data, third = archive.read_bytes(), 512 + 2 * (512 + 150_016)
    filler = {"header": b"?" * 9, "zeros": bytes(4096), "cut": b""}[spoil]
    archive.write_bytes(data[:third] + filler + (data[third + len(filler):] if filler else b""))
    assert b"only the structure" in ringtar("--check", "-f", archive, status=2).stderr
    if spoil == "header":
        ringtar("--build-index", "-f", archive, status=2)
        assert os.listdir(tmp_path) == ["a.tar"]


def test_wrong_frame_size_in_a_table_is_survived(source, tmp_path):
    archive = pack(source, tmp_path / "a", *KINDS["zstd"], "--no-index")
    data = bytearray(archive.read_bytes())
    struct.pack_into("<I", data, len(data) - 9 - 8 * 4 + 4, MIB - 512)
    archive.write_bytes(data)
    assert b"seek table" in extract(archive, tmp_path / "out").stderr
    assert files_in(tmp_path / "out") == files_in(source)
    ringtar("--check", "-f", archive, status=2)


def test_fetch_refuses_damaged_bytes(source, tmp_path):
    archive = pack(source, tmp_path / "a.tar", "--with-index")
    flip(archive, 2 * MIB + 12_000, keep_time=True)
    assert run(program("fetch_members"), archive, "d1/f14", status=2).stdout == b""
    assert run(program("fetch_members"), archive, "d1/f15").stdout == noise(150_000, 15)


def test_member_packed_incomplete_is_named(tmp_path):
    archive, name = tmp_path / "a", "sys/kernel/uevent_seqnum"  # claims 4096 bytes, and has fewer
    ringtar("-cf", archive, "--zstd", "-C", "/", name, status=(1, 2))
    assert name.encode() in ringtar("--check", "-f", archive, status=2).stderr
    assert name.encode() in extract(archive, tmp_path / "out", status=2).stderr


@pytest.mark.parametrize("flags", [[], ["--zstd"], ["-z"], ["--with-index"]], ids=str)
def test_verify_accepts_what_was_written(source, tmp_path, flags):
    result = ringtar("-cvWf", tmp_path / "a", *flags, "-C", source, "d0")
    names = result.stdout.splitlines()
    assert (names[11:], result.stderr) == ([b"Verify " + name for name in names[:11]], b"")


def test_verify_keeps_the_files_of_a_bad_archive(tmp_path):
    source = make_tree(tmp_path / "src", {"a": b"precious"})
    forger = tmp_path / "forger"
    forger.write_text('#!/bin/sh\n[ "$1" = -d ] && exec cat\nexec sed s/precious/worthles/\n')
    forger.chmod(0o755)
    result = ringtar("-cWf", tmp_path / "a", "-I", forger, "--remove-files", "-C", source, "a",
                     status=2)
    assert b"Does not read back" in result.stderr and (source / "a").exists()


@pytest.mark.parametrize("target", ["-", "/dev/null", "fifo"])
def test_verify_refuses_what_cannot_be_read_back(source, tmp_path, target):
    os.mkfifo(tmp_path / "fifo")
    result = ringtar("-cWf", target, source, cwd=tmp_path, status=2)
    assert b"read back" in result.stderr and result.stdout == b""


def test_linked_file_changed_behind_its_mtime_is_kept(tmp_path):
    source = make_tree(tmp_path / "src", {"a": b"old", "same": b"x"})
    os.link(source / "a", source / "b")
    os.link(source / "same", source / "twin")
    editor = tmp_path / "editor"
    editor.write_text("#!/bin/sh\ncat; touch -r src/a time\n"
                      "printf new >src/a; touch -r time src/a\n")
    editor.chmod(0o755)
    await_tick()
    result = ringtar("-cf", "a.tar", "-I", editor, "--remove-files", "src", cwd=tmp_path, status=2)
    assert b"not removed" in result.stderr and files_in(source) == {"a": b"new", "b": b"new"}


@pytest.mark.release_only
def test_linked_file_that_cannot_be_checked_is_kept(tmp_path):
    source = make_tree(tmp_path / "src", {"a": b"data"})
    os.link(source / "a", tmp_path / "twin")
    result = run(need_program("strace"), "-f", "-o", "trace", "-P", "src/a", "-e",
                 "inject=newfstatat:error=EIO:when=1", RINGTAR, "-cf", "a.tar", "--remove-files",
                 "src", cwd=tmp_path, status=2)
    assert b"src/a: Cannot stat, so taking it as changed: Input/output error" in result.stderr
    assert files_in(source) == {"a": b"data"}


def test_linked_file_deeper_than_path_max_is_kept_if_changed(tmp_path):
    make_tree(tmp_path, {"twin": b"old"})
    deep = os.open(tmp_path, os.O_RDONLY)
    for name in ["src"] + ["d" * 250] * 17:
        os.mkdir(name, dir_fd=deep)
        parent, deep = deep, os.open(name, os.O_RDONLY, dir_fd=deep)
        os.close(parent)
    os.link(tmp_path / "twin", "a", dst_dir_fd=deep)
    os.close(deep)
    editor = tmp_path / "editor"
    editor.write_text("#!/bin/sh\ncat; touch -r twin time\n"
                      "printf new >twin; touch -r time twin\n")
    editor.chmod(0o755)
    await_tick()
    result = ringtar("-cf", "a.tar", "-I", editor, "--remove-files", "src", cwd=tmp_path, status=2)
    assert b"not removed" in result.stderr and (tmp_path / "twin").stat().st_nlink == 2
