"""What scripts expect of a tar that writes, where GNU tar's own output is no measure."""

import os
import random
import tarfile

import pytest

from support import RINGTAR, bsdtar, gnu_tar, make_tree, ringtar, run
from support.standin import path_with_standin


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes()
            for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("options, magic", [
    ("", b"ustar  \0"), ("-H default", b"ustar\x0000"), ("--xattrs", b"ustar\x0000")])
def test_as_tar_the_format_is_gnu_unless_records_are_needed(tmp_path, options, magic):
    make_tree(tmp_path, {"a": ""})
    archive = run("sh", "-c", f"tar -c {options} a", cwd=tmp_path,
                  env={"PATH": path_with_standin(tmp_path / "bin")}).stdout
    assert archive[257:265] == magic


@pytest.mark.parametrize("form", ["default", "gnu", "pax"])
def test_an_added_file_takes_nothing_from_a_global_header(tmp_path, form):
    make_tree(tmp_path, {"a": "", "b": ""})
    os.utime(tmp_path / "b", (1000, 1000))
    gnu_tar("-cf", "a.tar", "--posix", "--pax-option=uname=ann,uid=77,mtime=5", "a", cwd=tmp_path)
    ringtar("-rf", "a.tar", "-H", form, "--owner=bob:88", "b", cwd=tmp_path)
    with tarfile.open(tmp_path / "a.tar") as archive:
        added = archive.getmember("b")
    assert (added.uname, added.uid, added.mtime) == ("bob", 88, 1000)


def test_bsdtar_reads_the_dump_of_a_large_directory(tmp_path):
    make_tree(tmp_path, {f"d/{number:0250}": "" for number in range(4100)} | {"d/a": "x"})
    ringtar("-cf", "a.tar", "-G", "--exclude=0*", "d", cwd=tmp_path)
    assert bsdtar("-tf", "a.tar", cwd=tmp_path).stdout == b"d/\nd/a\n"
    make_tree(tmp_path, {"out/d/stale": ""})
    ringtar("-xGf", "a.tar", "-C", "out", cwd=tmp_path)
    assert files_in(tmp_path / "out") == {"d/a": b"x"}


def test_a_name_is_packed_before_the_next_has_come(tmp_path):
    make_tree(tmp_path, {"a": "", "b": ""})
    script = 'mkfifo seen; { exec 3<seen; echo a; read -r _ <&3; echo b; cat <&3 >rest; } |' \
             ' tar -cvf a.tar -T - >seen'
    run("sh", "-c", script, cwd=tmp_path, env={"PATH": path_with_standin(tmp_path / "bin")})
    assert gnu_tar("-tf", "a.tar", cwd=tmp_path).stdout == b"a\nb\n"


def test_a_dump_from_two_directories(tmp_path):
    make_tree(tmp_path, {"one/a/f": "1", "one/a/gone": "", "two/b/g": "2", "two/h": "3"})
    (tmp_path / "out").mkdir()
    for level in "01":
        ringtar("-g", "snap", "-cf", level, "-C", "one", "a", "-C", "../two", "b", "h",
                cwd=tmp_path)
        gnu_tar("-xGf", level, "-C", "out", cwd=tmp_path)
        (tmp_path / "one/a/gone").unlink(missing_ok=True)
    assert files_in(tmp_path / "out") == {"a/f": b"1", "b/g": b"2", "h": b"3"}


@pytest.mark.parametrize("first, second", [("f", "f"), (".", "f"), ("d/x", "./d"), ("d", "d")])
def test_names_from_two_directories_must_not_overlap(tmp_path, first, second):
    make_tree(tmp_path, {f"{top}/{name}": "" for top in "ab" for name in ("f", "d/x")})
    result = ringtar("-g", "snap", "-cf", "x", "-C", "a", first, "-C", "../b", second,
                     cwd=tmp_path, status=2)
    assert b"from two -C directories" in result.stderr and not (tmp_path / "x").exists()


def test_a_dump_removes_only_what_it_holds(tmp_path):
    make_tree(tmp_path, {"d/old": "1"})
    os.utime(tmp_path / "d/old", (1, 1))
    run("sh", "-c", "touch was is; until [ is -nt was ]; do touch is; done", cwd=tmp_path)
    ringtar("-g", "snap", "-cf", "0", "d", cwd=tmp_path)
    make_tree(tmp_path, {"d/new": "2", "d/sub/f": "3"})
    result = ringtar("-g", "snap", "-cf", "1", "--remove-files", "d", cwd=tmp_path, status=2)
    assert b"d: Cannot rmdir" in result.stderr and os.listdir(tmp_path / "d") == ["old"]
    gnu_tar("-xf", "1", cwd=tmp_path)
    assert files_in(tmp_path / "d") == {"old": b"1", "new": b"2", "sub/f": b"3"}


@pytest.fixture
def files(tmp_path):
    content = {name: random.Random(name).randbytes(13000) for name in "abcdef"}
    make_tree(tmp_path / "in", content)
    (tmp_path / "out").mkdir()
    return content


VOLUMES = [f"-f{number}" for number in range(1, 6)]


@pytest.mark.parametrize("options", [["-Hgnu"], ["-Hpax"], ["-Hgnu", "-Vset"], ["-Vset"]], ids=str)
def test_the_members_behind_a_missing_volume_are_restored(tmp_path, files, options):
    ringtar("-cML20", *VOLUMES, *options, "-C", "in", *files, cwd=tmp_path)
    given = [name for name in VOLUMES if name != "-f2"]
    result = ringtar("-xM", *given, "-C", "out", cwd=tmp_path, status=2)
    assert b"Volume 2 (3)" in result.stderr and b"b: Part of it is missing" in result.stderr
    assert files_in(tmp_path / "out") == {name: files[name] for name in "adef"}
    assert ringtar("-tM", *given, cwd=tmp_path, status=2).stdout.endswith(b"d\ne\nf\n")


@pytest.mark.parametrize("redirection", [">all", "| cat >all"])
def test_every_volume_goes_to_stdout(tmp_path, files, redirection):
    ringtar("-cML20", *VOLUMES, "-Vset", "-C", "in", *files, cwd=tmp_path)
    script = f"tar -cvML20 -H default -f- -f- -F 'echo next' -Vset -C in a b c d e f {redirection}"
    run("bash", "-o", "pipefail", "-c", script, cwd=tmp_path,
        env={"PATH": path_with_standin(tmp_path / "bin")})
    assert (tmp_path / "all").read_bytes() == b"".join(
        (tmp_path / name).read_bytes() for name in "12345")


def test_every_volume_comes_from_stdin(tmp_path, files):
    ringtar("-cML20", *VOLUMES, "-C", "in", *files, cwd=tmp_path)
    script = "cp 1 drive; tar -xM -f- -F 'cat $TAR_VOLUME >>drive' -C out <drive"
    run("sh", "-c", script, cwd=tmp_path, env={"PATH": path_with_standin(tmp_path / "bin")})
    assert files_in(tmp_path / "out") == files


def test_damage_to_an_addition_is_found_before_its_file_is_removed(tmp_path):
    make_tree(tmp_path, {"a": "", "big": b"x" * 9_000_000})
    ringtar("-cf", "a.tar", "a", cwd=tmp_path)
    damage = "exec=printf y | dd of=a.tar bs=1 seek=20000 conv=notrunc status=none"
    result = ringtar("-rWf", "a.tar", "--remove-files", "--direct-io=off", "--checkpoint=870",
                     f"--checkpoint-action={damage}", "big", cwd=tmp_path, status=2)
    assert b"Does not read back" in result.stderr and (tmp_path / "big").exists()


CHANGES = ["-c big", "-cML 999 big", "-r big", "-u big", "-A b.tar", "--delete a"]


@pytest.mark.parametrize("first", CHANGES)
def test_a_job_keeps_every_other_away_from_its_archive(tmp_path, first):
    make_tree(tmp_path, {"a": "1", "big": "x" * 50_000})
    for name in ("a.tar", "b.tar"):
        ringtar("-cf", name, "a", "big", cwd=tmp_path)
    others = "".join(f"{RINGTAR} -f a.tar {other} 2>>log; " for other in CHANGES)
    ringtar("-f", "a.tar", *first.split(), "--checkpoint=1",
            f"--checkpoint-action=exec=test -e log || {{ {others}}}; true", cwd=tmp_path)
    assert (tmp_path / "log").read_text().count("Another job") == len(CHANGES)


def test_the_backup_of_a_volume_does_not_replace_another_volume(tmp_path):
    make_tree(tmp_path, {"v": "old", "big": "x" * 50_000})
    result = ringtar("-cML30", "--backup=simple", "-f", "v~", "-f", "v", "big", cwd=tmp_path,
                     status=2)
    assert b"Its backup 'v~' would overwrite the archive" in result.stderr
    assert (tmp_path / "v").read_text() == "old"


@pytest.mark.parametrize("count", [19, 20, 21, 39, 90])
def test_packing_volumes_shows_the_blocks_that_gnu_tar_finds(tmp_path, count):
    make_tree(tmp_path, {f"d/{number:02}": "x" * (number // 40 * 700) for number in range(count)})
    volumes = ["-RM", *(f"-f{number}" for number in range(20))]
    packed = ringtar("-cvL10", "-Hgnu", *volumes, "d", cwd=tmp_path).stdout.splitlines()
    assert packed == gnu_tar("-t", *volumes, cwd=tmp_path).stdout.splitlines()[:-1]


@pytest.mark.parametrize("supplied, restored", [("3 4", "bc"), ("3 3", "b"), ("other", ""),
                                                ("2 2", "")])
def test_reading_goes_on_when_a_script_leaves_out_a_volume(tmp_path, supplied, restored):
    make_tree(tmp_path, {"a": "a" * 45_000, "b": "b", "c": "c" * 25_000, "d": "d"})
    ringtar("-cML20", "-f1", "-f2", "-f3", "-f4", "a", "b", "c", cwd=tmp_path)
    ringtar("-cf", "other", "d", cwd=tmp_path)
    (tmp_path / "out").mkdir()
    script = f"set - {supplied}; shift $((TAR_VOLUME - 2)); echo $1 >&$TAR_FD"
    result = ringtar("-xf1", "-F", script, "-Cout", cwd=tmp_path, status=2)
    assert b"Volume " in result.stderr
    assert files_in(tmp_path / "out") == {name: (tmp_path / name).read_bytes() for name in restored}
