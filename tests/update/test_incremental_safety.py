"""What incremental dumps and restores do when things go wrong."""

import os
import resource

import pytest

from support import (RINGTAR, Symlink, assert_same_tree, finish, gnu_tar, make_tree, need_root,
                     ringtar, run, snapshot, started)
from support.blocks import END, GNU, member
from support.process import await_tick


def files_in(archive):
    return [name for name in gnu_tar("-tf", archive).stdout.decode().split() if name[-1] != "/"]


def dump(*records, name=b"./", end=b"\0"):
    text = b"".join(record + b"\0" for record in records) + end
    return member(name, text, type=b"D", magic=GNU, mode=0o755)


@pytest.fixture
def dumped(tmp_path):
    """The snapshot's bytes after a full dump of t."""
    make_tree(tmp_path / "t", {"d/f": "data", "big": bytes(8 << 20)})
    ringtar("-g", "snar", "-cf", "0.tar", "t", cwd=tmp_path)
    return (tmp_path / "snar").read_bytes()


def test_a_failed_archive_leaves_the_snapshot(tmp_path, dumped):
    ringtar("-g", "snar", "--level=0", "-cf", "/dev/full", "t", cwd=tmp_path, status=2)
    assert (tmp_path / "snar").read_bytes() == dumped
    assert sorted(os.listdir(tmp_path)) == ["0.tar", "snar", "t"]


def test_a_running_job_holds_the_snapshot_and_a_killed_one_leaves_it(tmp_path, dumped):
    with started(RINGTAR, "-g", "snar", "--level=0", "-cf", "-", "t", cwd=tmp_path) as child:
        assert child.stdout.read(512)
        second = ringtar("-g", "snar", "-cf", "1.tar", "t", cwd=tmp_path, status=2)
        assert b"snar: Another job" in second.stderr
    assert (tmp_path / "snar").read_bytes() == dumped
    ringtar("-g", "snar", "-cf", "1.tar", "t", cwd=tmp_path)
    assert files_in(tmp_path / "1.tar") == []


@pytest.mark.parametrize("spoil, cause", [
    (lambda data: data[:-1], b"cut off"),
    (lambda data: data[:20], b"cut off"),
    (lambda data: data.replace(b"-2\n", b"-3\n"), b"version is unknown"),
    (lambda data: data.replace(b"\n", b"\n" + b"9" * 30, 1), b"out of range"),
    (lambda data: data.replace(b"\0Yf", b"\0Qf"), b"unknown kind"),
    (lambda data: b"a shopping list\n", b"number is missing"),
])
def test_a_bad_snapshot_is_refused_and_kept(tmp_path, dumped, spoil, cause):
    (tmp_path / "snar").write_bytes(spoil(dumped))
    result = ringtar("-g", "snar", "-cf", "1.tar", "t", cwd=tmp_path, status=2)
    assert b"snar: Not a usable snapshot" in result.stderr and cause in result.stderr
    assert (tmp_path / "snar").read_bytes() == spoil(dumped)
    assert not (tmp_path / "1.tar").exists()


def test_dev_null_is_a_snapshot_that_stays_empty(tmp_path, dumped):
    ringtar("-g", "/dev/null", "-cf", "1.tar", "t", cwd=tmp_path)
    assert files_in(tmp_path / "1.tar") == ["t/big", "t/d/f"]


def test_a_snapshot_inside_the_tree_leaves_no_part_file_in_the_archive(tmp_path):
    make_tree(tmp_path, {"f": ""})
    archive = ringtar("-g", "snar", "-c", ".", cwd=tmp_path).stdout
    assert gnu_tar("-t", input=archive).stdout == b"./\n./f\n"


@pytest.mark.parametrize("second", [ringtar, gnu_tar])
def test_what_could_not_be_read_is_tried_again(user, second):
    tree = make_tree(user.dir / "t", {"open": "", "shut": "", "dir/in": ""})
    (tree / "shut").chmod(0)
    (tree / "dir").chmod(0)
    user.ringtar("-g", "snar", "-cf", "0.tar", "t", status=2)
    assert files_in(user.dir / "0.tar") == ["t/open"]
    # Nothing is touched: it is root who can read them.
    need_root()
    second("-g", "snar", "-cf", "1.tar", "t", cwd=user.dir)
    assert sorted(files_in(user.dir / "1.tar")) == ["t/dir/in", "t/shut"]


def test_an_operand_that_was_left_out_is_tried_again(tmp_path):
    make_tree(tmp_path, {"f": "", "g": ""})
    for level, (options, status, expected) in enumerate(
            [(["--transform=s,^f$,,"], 2, ["g"]), ([], 0, ["f"]), ([], 0, [])]):
        ringtar("-g", "snar", *options, "-cf", f"{level}.tar", "f", "g", cwd=tmp_path,
                status=status)
        assert files_in(tmp_path / f"{level}.tar") == expected


def test_a_file_that_shrank_is_not_recorded(tmp_path, dumped):
    os.link(tmp_path / "t/big", tmp_path / "t/link")
    with started(RINGTAR, "-g", "snar", "--level=0", "--ring-size=2M", "-c", "t",
                 cwd=tmp_path) as child:
        child.stdout.read(1 << 20)
        os.truncate(tmp_path / "t/big", 1)
        finish(child, status=1)
    entries = (tmp_path / "snar").read_bytes().split(b"\0")
    assert b"Yf" in entries and b"Ybig" not in entries and b"Ylink" not in entries


@pytest.mark.parametrize("options, message", [
    (["-g", "snar", "-N", "today"], b"cannot be used with '--newer'"),
    (["-G", "-H", "ustar"], b"cannot hold an incremental dump"),
    (["-g", "snar", "--level=x"], b"--level"),
    (["-g", "snar", "--resume"], b"--resume"),
    (["-g", "t"], b"must be a regular file"),
    (["-g", "nowhere/snar"], b"nowhere/snar: Cannot open"),
    (["-g", "snar", "-C", "t", ".", "-C", ".."], b"t: An incremental dump cannot take this name"),
])
def test_refusals(tmp_path, dumped, options, message):
    assert message in ringtar("-cf", "1.tar", *options, "t", cwd=tmp_path, status=2).stderr
    assert not (tmp_path / "1.tar").exists()
    assert (tmp_path / "snar").read_bytes() == dumped


@pytest.fixture
def out(tmp_path):
    """A destination with a symlink to a directory outside, which must not change."""
    outside = make_tree(tmp_path / "outside", {"dir/precious": "data"})
    before = snapshot(outside)
    yield make_tree(tmp_path / "out", {"door": Symlink(outside), "d/f": "data"})
    assert_same_tree(before, outside, ignore=["mtime"])  # -h lets a member set that


@pytest.mark.parametrize("flags", [[], ["-h"]])
@pytest.mark.parametrize("source, target", [
    (b"../outside/dir", b"stolen"), (b"d", b"../outside/planted"), (b"door/dir", b"stolen"),
    (b"d", b"door/dir"), (b"d", b".")])
def test_a_rename_stays_inside_and_its_failure_stops_deletions(out, source, target, flags):
    result = ringtar("-xG", *flags, "-C", out, status=2,
                     input=dump(b"R" + source, b"T" + target) + END)
    assert b"Cannot rename" in result.stderr
    assert sorted(os.listdir(out)) == ["d", "door"] and (out / "d/f").exists()


@pytest.mark.parametrize("flags", [[], ["-h"], ["-k"], ["--keep-directory-symlink"]])
@pytest.mark.parametrize("name", [b"./", b"door/", b"door/dir/", b"../outside/"])
def test_deletions_stay_inside(out, name, flags):
    ringtar("-xG", *flags, "-C", out, input=dump(name=name) + END, status=(0, 2))
    assert (out / "d").exists() == (name != b"./")


@pytest.mark.parametrize("archive", [dump(b"Dd", end=b""), dump(b"Rd"), dump(b"Td"), dump(b"?d"),
                                     dump(b"Rd", b"T"), dump(b"X.", b"X.")],
                         ids=range(6))
def test_a_malformed_dumpdir_deletes_nothing(out, archive):
    assert b"Malformed dumpdir" in ringtar("-xG", "-C", out, input=archive + END, status=2).stderr
    assert sorted(os.listdir(out)) == ["d", "door"]


def test_nothing_is_deleted_unless_asked(out):
    ringtar("-x", "-C", out, input=dump() + END)
    assert (out / "d/f").exists()
    result = ringtar("-xvg", "/dev/null", "-C", out, input=dump(b"Ndoor") + END)
    assert b"Deleting './d'" in result.stdout and os.listdir(out) == ["door"]


def test_another_mount_is_not_emptied(out, mounts):
    mounts.bind(out.parent / "outside", at=out / "d/mnt")
    result = ringtar("-xG", "-C", out, input=dump() + END, status=2)
    assert b"./d: Cannot remove: Device or resource busy" in result.stderr


def test_a_deep_tree_is_deleted_with_few_descriptors(out):
    run("mkdir", "-p", "/".join(["level-" * 5] * 300), cwd=out)
    ringtar("-xG", "-C", out, input=dump() + END,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64)))
    assert os.listdir(out) == []


def test_an_ordinary_user_renames_and_deletes_read_only_directories(user):
    make_tree(user.dir, {"out/a/b/f": "moved", "out/gone/g/f": ""})
    user.own()
    run("chmod", "-R", "a-w", user.dir / "out/a", user.dir / "out/gone")
    user.ringtar("-xG", "-C", "out", input=dump(b"Dz", b"Ra/b", b"Tz") + END)
    assert sorted(snapshot(user.dir / "out")) == ["z", "z/f"]


@pytest.fixture
def two_levels(tmp_path, dumped):
    run("sh", "-ec", "mv t/d t/e; rm t/big", cwd=tmp_path)
    ringtar("-g", "snar", "-cf", "1.tar", "t", cwd=tmp_path)
    (tmp_path / "out").mkdir()
    return [tmp_path / "0.tar", tmp_path / "1.tar"]


def test_joined_levels_restore_in_one_run(tmp_path, two_levels):
    ringtar("-xGi", "-C", tmp_path / "out", input=b"".join(a.read_bytes() for a in two_levels))
    assert_same_tree(tmp_path / "t", tmp_path / "out/t")


def test_renames_survive_stripping(tmp_path, two_levels):
    for archive in two_levels:
        ringtar("-xGf", archive, "--strip-components=1", "-C", tmp_path / "out")
    assert (tmp_path / "out/e/f").read_text() == "data" and not (tmp_path / "out/d").exists()


def test_a_level_restores_without_its_predecessor(tmp_path, two_levels):
    assert ringtar("-xGf", two_levels[1], "-C", tmp_path / "out").stderr == b""
    assert sorted(snapshot(tmp_path / "out")) == ["t", "t/e"]


def dump_as(folder, name, *options):
    return ringtar("-g", "snar", "-cf", name, *options, "t", cwd=folder)


def test_dumps_under_one_name_still_make_a_chain(tmp_path):
    tree = make_tree(tmp_path / "t", {"old": "old"})
    await_tick()
    assert not dump_as(tmp_path, "a.tar").stderr
    for name in ("second", "third"):
        make_tree(tree, {name: name})
        await_tick()
        assert b"a.tar: This dump builds on" in dump_as(tmp_path, "a.tar").stderr
    (out := tmp_path / "out").mkdir()
    for name in ("a.tar.~1~", "a.tar.~2~", "a.tar"):
        gnu_tar("-xGf", tmp_path / name, "-C", out)
    assert_same_tree(tree, out / "t")


@pytest.mark.parametrize("case", ["--backup=none", "--level=0", "differential", "rotation"])
def test_a_dump_that_is_not_needed_or_not_wanted_is_replaced(tmp_path, case):
    make_tree(tmp_path / "t", {"old": "old"})
    dump_as(tmp_path, "full.tar")
    run("cp", "-p", "snar", "full.snar", cwd=tmp_path)
    dump_as(tmp_path, "a.tar")
    if case == "differential":
        run("cp", "full.snar", "snar", cwd=tmp_path)
    elif case == "rotation":
        await_tick()
        dump_as(tmp_path, "b.tar")
    options = [case] if case.startswith("--") else []
    assert not dump_as(tmp_path, "a.tar", *options).stderr
    assert not list(tmp_path.glob("*~"))
