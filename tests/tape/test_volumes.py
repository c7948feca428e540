"""Sets of volumes in files, to and from GNU tar; labels, scripts and prompts."""

import os
import pty

import pytest
from support import (RINGTAR, assert_same_tree, finish, gnu_tar, make_tree, restore, ringtar,
                     run, snapshot, started)
from support.drives import script
from support.samples import noise

NEXT = 'echo "${TAR_ARCHIVE%/*}/$TAR_VOLUME" >&$TAR_FD'
TOOLS = {"ringtar": ringtar, "gnu": gnu_tar}


@pytest.fixture
def source(tmp_path):
    return make_tree(tmp_path / "src", {"a": noise(50_000), "b": noise(50_000, 2), "c": "end"})


@pytest.fixture
def awkward(tmp_path):
    """Long names made of the letters of volume headers' types, and a long sparse map."""
    long = "/".join(letter * 200 for letter in "gMVgMV")
    root = make_tree(tmp_path / "src", {long: noise(1500), "empty": "", "plain": noise(2049),
                                        "tiny": "x", "z" * 120: noise(1024)})
    with open(root / "sparse", "wb") as file:
        for number in range(70):
            file.seek((1 << 20) + number * 16384)
            file.write(noise(4096, number) if number < 69 else b"tail")
    return root


def folder(path):
    path.mkdir()
    return path


def volumes(path):
    return sorted(path.iterdir(), key=lambda volume: int(volume.name))


def names(paths):
    return [word for path in paths for word in ("-f", path)]


def spare(path, count):
    return names(folder(path) / str(number) if number == 1 else path / str(number)
                 for number in range(1, count + 1))


@pytest.mark.parametrize("form", ["default", "gnu", "pax"])
@pytest.mark.parametrize("label", [[], ["-V", "set"]])
def test_a_change_at_every_block_loses_nothing(tmp_path, awkward, form, label):
    """With records of one block, each volume takes one block of the stream."""
    ringtar("-cS", "-H", form, "-b1", "-L1b", *label, "--no-sync", *spare(tmp_path / "v", 700),
            "-C", awkward, ".")
    made = volumes(tmp_path / "v")
    assert len(made) > 570
    ringtar("-xM", *names(made), "-C", folder(tmp_path / "ours"))
    assert_same_tree(awkward, tmp_path / "ours")
    gnu_tar("-xM", "-b1", *names(made), "-C", folder(tmp_path / "gnu"))
    assert_same_tree(awkward, tmp_path / "gnu")


@pytest.mark.parametrize("form", ["gnu", "pax"])
@pytest.mark.parametrize("blocks", range(14, 22))
def test_restores_gnu_sets_wherever_they_change(tmp_path, awkward, form, blocks):
    label = ["-V", "set"] if blocks % 2 else []
    gnu_tar("-cS", "-H", form, f"-b{blocks}", f"-L{blocks}b", *label, "--sort=name",
            *spare(tmp_path / "v", 700), "-C", awkward, ".")
    made = names(volumes(tmp_path / "v"))
    result = ringtar("-xM", *made, "-C", folder(tmp_path / "out"), status=(0, 2))
    if result.returncode == 0:
        assert_same_tree(awkward, tmp_path / "out")
    else:
        # Close to a long header, GNU tar can write a wrong header, which it then refuses too.
        gnu_tar("-xM", f"-b{blocks}", *made, "-C", tmp_path / "out", status=2)


def without_seal(volume):
    """The volume as GNU tar and our first release write it."""
    block = volume[:148] + b" " * 8 + volume[156:500] + bytes(12)
    return block[:148] + b"%06o\0 " % sum(block) + block[156:] + volume[512:]


def test_gnu_volumes_are_the_same_bytes_but_for_the_seal(tmp_path, source):
    for name, tool in TOOLS.items():
        tool("-c", "-Hgnu", "-L30", *spare(tmp_path / name, 5), "-C", source, "a", "b")
    ours, theirs = ([path.read_bytes() for path in volumes(tmp_path / name)] for name in TOOLS)
    assert len(ours) == 4 and list(map(without_seal, ours)) == theirs


@pytest.fixture(params=["-Hdefault", "-Hgnu", "-Hpax -Vset", "-Hgnu -Vset"])
def runs(tmp_path, source, request):
    """Two sets of three volumes, with the same headers and other data."""
    for seed, name in enumerate(["old", "new"]):
        make_tree(source, {"a": noise(50_000, seed)})
        ringtar("-c", *request.param.split(), "--reproducible", "--mtime=@5", "-L20",
                *spare(tmp_path / name, 3), "-C", source, "a")
    return volumes(tmp_path / "old"), volumes(tmp_path / "new")


def test_volumes_of_two_runs_do_not_join(runs):
    old, new = runs
    for mixed in [new[:1] + old[1:], new[:2] + old[2:], old[:1] + new[1:], [new[1], old[2]]]:
        assert b"from another run" in ringtar("-tM", *names(mixed), status=2).stderr
    assert b"another run" not in ringtar("-tM", *names(new[1:]), status=(0, 2)).stderr


def test_volumes_without_seals_join_only_each_other(runs):
    old, new = runs
    for path in old:
        path.write_bytes(without_seal(path.read_bytes()))
    assert ringtar("-xOM", *names(old)).stdout == noise(50_000, 0)
    for mixed in [new[:1] + old[1:], new[:2] + old[2:], old[:1] + new[1:]]:
        assert b"from another run" in ringtar("-tM", *names(mixed), status=2).stderr


def test_a_set_has_the_same_bytes_every_time(tmp_path, source):
    for name in "12":
        # A volume's header is dated.
        ringtar("-c", "-L40", "--mtime=@1", f"--threads={name}", *spare(tmp_path / name, 3),
                "-C", source, ".")
    assert (tmp_path / "1/3").read_bytes() == (tmp_path / "2/3").read_bytes()


@pytest.mark.parametrize("writer", TOOLS)
@pytest.mark.parametrize("form", ["gnu", "pax"])
@pytest.mark.parametrize("order, message", [
    ("13", b"out of sequence: it continues 'a' at offset"), ("14", b"'a' is not continued"),
    ("11", b"first volume again"), ("1x", b"'a' is the wrong size"), ("1e", b"empty"),
    ("19", b"No such file")])
def test_wrong_volume_is_refused(tmp_path, source, writer, form, order, message):
    TOOLS[writer]("-c", "-H", form, "-L20", *spare(tmp_path / "v", 8), "-C", source, "a", "b")
    (source / "a").write_bytes(noise(51_000))
    TOOLS[writer]("-c", "-H", form, "-L20", *spare(tmp_path / "w", 8), "-C", source, "a")
    (tmp_path / "w/2").rename(tmp_path / "v/x")
    (tmp_path / "v/e").touch()
    result = ringtar("-xM", *names(tmp_path / "v" / name for name in order),
                     "-C", folder(tmp_path / "out"), status=2)
    assert message in result.stderr and b"Volume 2 (" in result.stderr


@pytest.mark.parametrize("form", ["default", "gnu"])
def test_volume_missing_between_members_is_noticed(tmp_path, form):
    source = make_tree(tmp_path / "src", {f"{number:03}": "" for number in range(70)})
    ringtar("-c", "-H", form, "-L10", *spare(tmp_path / "v", 8), "-C", source, ".")
    first, _, *rest = volumes(tmp_path / "v")
    result = ringtar("-tM", *names([first, *rest]), status=2)
    assert b"out of sequence: it does not follow './018'" in result.stderr


def test_volume_of_another_labelled_set_is_refused(tmp_path, source):
    for label in ("mon", "tue"):
        ringtar("-c", "-L60", "-V", label, *spare(tmp_path / label, 3), "-C", source, ".")
    result = ringtar("-tM", *names([tmp_path / "mon/1", tmp_path / "tue/2"]), status=2)
    assert b"'tue Volume 2', not 'mon Volume 2'" in result.stderr
    assert gnu_tar("--test-label", "-f", tmp_path / "tue/2").stdout == b"tue Volume 2\n"
    ringtar("-dM", "-V", "mon", *names(volumes(tmp_path / "mon")), "-C", source)


def test_script_sees_what_gnu_tar_shows_it(tmp_path, source):
    shown = {}
    for name, tool in TOOLS.items():
        home = folder(tmp_path / name)
        (home / "number").write_text("7\n")
        change = script(home / "change", "echo $TAR_ARCHIVE $TAR_VOLUME $TAR_BLOCKING_FACTOR "
                        "$TAR_SUBCOMMAND $TAR_FORMAT ${TAR_VERSION:+set} $(cat number)\n" + NEXT)
        result = tool("-cf", "./1", "-Hgnu", "-L40", "-F", change, "--volno-file=number",
                      source, cwd=home)
        shown[name] = result.stdout, (home / "number").read_text(), sorted(os.listdir(home))
    assert shown["ringtar"] == shown["gnu"] and shown["gnu"][1] == "9\n"
    home = tmp_path / "ringtar"
    (home / "number").write_text("7\n")
    ringtar("-df", "./1", "-F", NEXT, "--volno-file=number", "-C", "/", cwd=home)
    assert (home / "number").read_text() == "9\n"


def test_script_gets_a_descriptor_that_any_shell_can_use_and_keeps_the_callers(tmp_path, source):
    """dash redirects only to 0-9, and the job has more files open than that."""
    caller = ["sh", "-c", 'exec "$@" 3>>log 4>&3 5>&3 6>&3 7>&3 8>&3', "sh", RINGTAR]
    for options in (["-c", "-L40", "src"], ["-x", "-C", folder(tmp_path / "out")]):
        run(*caller, "-f", "./1", "-F", f"echo $TAR_FD >&3; {NEXT}", *options, cwd=tmp_path)
    assert (tmp_path / "log").read_text().split() == ["9"] * 4
    assert_same_tree(source, tmp_path / "out/src")


@pytest.mark.parametrize("options, message", [([], b"no terminal"),
                                              (["-F", "exit 3"], b"status 3")])
def test_fails_when_nobody_supplies_a_volume(tmp_path, source, options, message):
    result = ringtar("-cf", tmp_path / "1", "-L60", *options, "-C", source, "a", "b", status=2)
    assert message in result.stderr and b"last complete member is a" in result.stderr
    assert (tmp_path / "1").stat().st_size == 60 * 1024
    assert message in ringtar("-tMf", tmp_path / "1", *options, status=2).stderr


def at_terminal(typed, *args, status=0):
    master, slave = pty.openpty()
    with open(master, "r+b", buffering=0) as terminal, open(slave, "rb") as stdin:
        terminal.write(typed.encode())
        with started(RINGTAR, *args, stdin=stdin) as child:
            result = finish(child, status)
        os.write(slave, b"<end>")
        shown = b""
        while b"<end>" not in shown:
            shown += terminal.read(4096)
        return shown, result.stderr


def test_operator_is_asked_and_may_try_again(tmp_path, source):
    one, two = tmp_path / "1", tmp_path / "2"
    shown, _ = at_terminal(f"?\nn {two}\n", "-cf", one, "-L60", "-C", source, ".")
    assert shown.count(f"Prepare volume #2 for '{one}'".encode()) == 2
    _, stderr = at_terminal(f"\nn {two}\n", "-xMf", one, "-C", folder(tmp_path / "out"))
    assert b"first volume again" in stderr
    assert_same_tree(source, tmp_path / "out")
    assert b"No new volume" in at_terminal("q\n", "-tMf", one, status=2)[1]


@pytest.mark.parametrize("options, message", [
    ("-f 2 -f ./1", b"overwrite an earlier volume"),
    ("-f link -f 3", b"overwrite an earlier volume"),
    ("-F true", b"Volume 2 (1): It still holds volume 1"),
    ("-f 2 -F true", b"Volume 3 (1): It still holds volume 1"),
    ("-f /dev/null -f 3", b"Volume 2 (/dev/null): --remove-files needs volumes that can be made"),
    ("-f 2 -f /dev/stdout", b"Volume 3 (/dev/stdout): --remove-files needs volumes"),
    ("-f 2 -f 3 --volno-file=1", b"volume number would overwrite the archive"),
    ("-f 2 -f 3 --volno-file=3", b"volume number would overwrite the archive")])
def test_a_set_does_not_lose_a_volume(tmp_path, source, options, message):
    (tmp_path / "link").symlink_to("1")
    result = ringtar("-c", "-L40", "-f1", *options.split(), "--remove-files", "src", cwd=tmp_path,
                     status=2)
    assert message in result.stderr
    if "--volno-file" not in options:
        assert noise(50_000)[:30_000] in (tmp_path / "1").read_bytes()
    assert sorted(os.listdir(source)) == ["a", "b", "c"]


def test_hasty_operator_does_not_overwrite_a_volume(tmp_path, source):
    one, two = tmp_path / "1", tmp_path / "2"
    _, stderr = at_terminal(f"\nn {two}\n", "-cf", one, "-L60", "-C", source, ".")
    assert b"It still holds volume 1" in stderr
    ringtar("-dM", *names([one, two]), "-C", source)


def test_a_disk_that_was_not_changed_keeps_its_volume(mounts, source):
    _, stderr = at_terminal("\nq\n", "-cMf", mounts.loop_device(64 << 10), "-C", source, ".",
                            status=2)
    assert b"It still holds volume 1" in stderr


def test_hasty_operator_is_asked_again_before_files_are_removed(tmp_path, source):
    one, two, expected = tmp_path / "1", tmp_path / "2", snapshot(source)
    _, stderr = at_terminal(f"\nn {two}\n", "-cf", one, "-L60", "--remove-files", "-C", source, ".")
    assert b"It still holds volume 1" in stderr and not source.exists()
    source.mkdir()
    ringtar("-xM", *names([one, two]), "-C", source)
    assert_same_tree(expected, source)


@pytest.mark.parametrize("save", ["mv v $TAR_VOLUME", "cp v $TAR_VOLUME && : >v"])
def test_files_are_removed_if_a_script_takes_each_volume_away(tmp_path, source, save):
    expected = snapshot(source)
    ringtar("-cf", "v", "-L40", "-F", save, "--remove-files", "src", cwd=tmp_path)
    assert not source.exists()
    ringtar("-xM", *names("23v"), cwd=tmp_path)
    assert_same_tree(expected, source)


def test_volumes_stay_out_of_their_own_set(source):
    make_tree(source, {"v/2": "an older volume", "v/3": "another"})
    paths = [source / "v" / str(number) for number in (1, 2, 3)]
    ringtar("-c", "-L40", *names(paths), "-C", source, ".")
    assert ringtar("-tM", *names(paths)).stdout.split() == b"./ ./a ./b ./c ./v/".split()


def test_full_filesystem_changes_the_volume(tmp_path, mounts):
    source = make_tree(tmp_path / "src", {"a": noise(4 << 20)})
    paths = [mounts.tmpfs(3 << 20) / "1", tmp_path / "2"]
    ringtar("-cM", *names(paths), "-C", source, ".")
    gnu_tar("-xM", *names(paths), "-C", folder(tmp_path / "out"))
    assert_same_tree(source, tmp_path / "out")


def test_disks_are_filled_to_their_last_block(tmp_path, mounts, source):
    both = names(mounts.loop_device(64 << 10) for _ in range(2))
    ringtar("-cM", *both, "-C", source, ".")
    ringtar("-xM", *both, "-C", folder(tmp_path / "out"))
    assert_same_tree(source, tmp_path / "out")


@pytest.mark.parametrize("form", ["default", "gnu"])
def test_label_is_written_and_checked(tmp_path, source, form):
    archive = tmp_path / "a.tar"
    listed = ringtar("-cvf", archive, "-H", form, "-V", "week 7", "-C", source, ".").stdout
    assert listed.startswith(b"week 7\n" if form == "gnu" else b"./\n")
    assert_same_tree(source, restore("gnu", archive, tmp_path / "out", "-V", "week 7"))
    ringtar("-tf", archive, "-V", "week*")
    result = ringtar("-xf", archive, "-V", "month*", "-C", folder(tmp_path / "none"), status=2)
    assert b"does not match" in result.stderr and not os.listdir(tmp_path / "none")
    assert ringtar("--test-label", "-f", archive).stdout == b"week 7\n"
    ringtar("--test-label", "-f", archive, "x", "week 7")
    ringtar("--test-label", "-f", archive, "x", status=1)
    ringtar("-cf", archive, "-C", source, ".")
    assert b"not labeled" in ringtar("-tf", archive, "-V", "x", status=2).stderr


@pytest.mark.parametrize("options, message", [
    ("-Mz", b"compressed"), ("-M --zstd", b"compressed"), ("-f b", b"require '-M'"),
    ("-M -Hustar", b"no volumes"), ("-L 1x", b"Invalid tape length"), ("-L1 -b20", b"less than"),
    ("-L 99999999999P", b"Invalid tape length"), ("-Hgnu -V " + "x" * 100, b"99 bytes"),
    ("-M --volno-file=src/c", b"invalid volume number")])
def test_bad_options_are_refused(tmp_path, source, options, message):
    assert message in ringtar("-cf", "a", *options.split(), "src", cwd=tmp_path, status=2).stderr
    assert os.listdir(tmp_path) == ["src"]
