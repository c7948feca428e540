"""The parser, the option table and its manual."""

import os
import pty
import re

import pytest

from support import ROOT, gnu_tar, make_tree, program, ringtar, run
from support.peers import members
from support.standin import path_with_standin

MANUAL = (ROOT / "docs/reference/options.md").read_text()
ROWS = re.findall(r"^\| `(-[^`]*)` \| (same|different|refused) \|", MANUAL, re.M)


def spellings(synopsis):
    return re.findall(r"(?<![\w=-])(--[a-z0-9-]+|-[A-Za-z?])", synopsis)


def arguments(synopsis):
    """{spelling: whether it takes no argument, an optional one or a required one}"""
    kind = re.search(r"--[a-z-]+(\[?=)", synopsis)
    return {name: kind and kind[1] for name in spellings(synopsis)}


@pytest.fixture(scope="module")
def gnu_options():
    text = gnu_tar("--help").stdout.decode()
    found = {}
    for synopsis in re.findall(r"^ {2,6}(-\S+(?:(?<=,) -\S+)*)", text, re.M):
        found.update(arguments(synopsis))
    assert len(found) > 190
    return found


def test_the_manual_is_what_the_table_generates():
    generated = run(program("option_reference")).stdout.decode()
    assert MANUAL.endswith("\n" + generated), "build the target option-docs"


def test_the_table_has_each_gnu_option_once_with_its_kind_of_argument(gnu_options):
    ours = [item for synopsis, _ in ROWS for item in arguments(synopsis).items()]
    assert len(ours) == len(dict(ours))
    assert dict(ours) == gnu_options


def test_exactly_the_options_marked_so_are_refused_by_name():
    for synopsis, status in ROWS:
        name, argument = list(arguments(synopsis).items())[-1]
        result = ringtar(name, *["1"] * (argument == "="), "--version", status=(0, 2))
        assert (b"' is not supported" in result.stderr
                or b") is not supported" in result.stderr) == (status == "refused"), name
        if status == "refused":
            assert result.returncode == 2 and spellings(synopsis)[0].encode() in result.stderr


@pytest.mark.release_only
def test_prefixes_resolve_as_in_gnu_tar(gnu_options):
    names = [name for name in gnu_options if name.startswith("--")]
    prefixes = set()
    for name in names:
        shared = max(len(os.path.commonprefix([name, other])) for other in names if other != name)
        prefixes |= {name[:max(shared, 3)], name[:shared + 1]}
    for prefix in sorted(prefixes - {"--p", "--pr"}):  # GNU tar has a hidden --program-name
        gnu, ours = (tool(f"{prefix}=", "--version", status=None).stderr
                     for tool in (gnu_tar, ringtar))
        for words in (b"is ambiguous", b"doesn't allow an argument", b"unrecognized option"):
            assert (words in ours) == (words in gnu), prefix


@pytest.mark.parametrize("typed, meant", [
    ("--exlcude=x", "--exclude"), ("--thread=2", "--threads"), ("--reproducable", "--reproducible"),
    ("--strip_components=1", "--strip-components"), ("--queue=8", "--queue-depth")])
def test_a_mistyped_option_gets_a_suggestion(typed, meant):
    assert f"did you mean '{meant}'?".encode() in ringtar("-c", typed, status=64).stderr


@pytest.mark.parametrize("typed", ["--qqqqq", "--" + "x" * 5000, "--=x"])
def test_nothing_is_suggested_for_nonsense(typed):
    said = ringtar(typed, status=64).stderr
    assert b"unrecognized option" in said and b"did you mean" not in said


@pytest.mark.parametrize("option, words", [
    ("--threads=0", "from 1 to 1024"), ("--threads=-1", "--threads"), ("--threads=2x", "'2x'"),
    ("--queue-depth=99999999999999999999", "--queue-depth"), ("--ring-size=1K", "--ring-size"),
    ("--ring-size=17179869185G", "--ring-size"), ("--engine=x", "one of auto, uring, threads"),
    ("--direct-io=o", "--direct-io"), ("--record-size=1000", "multiple of 512"),
    ("--mtime=someday", "someday"), ("--mode=q", "Invalid mode"), ("--owner=4294967296", "ID"),
    ("--group=a:", "ID"), ("--format=cpio", "cpio"), ("--warning=no-such", "such"),
    ("--checkpoint-action=wait=KILL", "KILL"), ("--checkpoint-action=sleep=x", "sleep=x"),
    ("--hole-detection=guess", "guess"), ("--json", "only with -t"), ("--totals=KILL", "KILL"),
    ("--transform=s/a", "transform"), ("--sort=\033[2J", r"\033[2J")])
def test_a_bad_value_is_refused_before_anything_is_written(tmp_path, option, words):
    result = ringtar("-cf", "a.tar", option, ".", cwd=tmp_path, status=2)
    assert words.encode() in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("text, words", [
    ("name", b"'name' is not an option"), ("--exclude='a", b"not closed"), ("--nope", b"--nope")])
def test_a_fault_in_tar_options_says_where_it_is(text, words):
    said = ringtar("-t", env={"TAR_OPTIONS": text}, status=(2, 64)).stderr
    assert words in said and b"TAR_OPTIONS" in said


@pytest.mark.parametrize("args, stream", [(["-c", "."], "stdout"), (["-t"], "stdin")])
def test_a_terminal_is_never_the_archive(tmp_path, args, stream):
    master, slave = pty.openpty()
    with open(master), open(slave):
        assert b"terminal" in ringtar(*args, cwd=tmp_path, status=2, **{stream: slave}).stderr


def test_help_opens_with_examples_and_fits_a_terminal():
    lines = ringtar("--help").stdout.decode().splitlines()
    assert any("ringtar -cf" in line for line in lines[:10])
    assert max(map(len, lines)) < 80


@pytest.mark.parametrize("name", ["tar", "gtar"])
def test_under_tars_name_it_answers_as_tar(tmp_path, name):
    env = {"PATH": path_with_standin(tmp_path, name)}
    assert re.match(rb"tar \(ringtar [\d.]+, compatible with GNU tar\)\n",
                    run(name, "--version", env=env).stdout)
    assert run(name, "-cf", "/dev/null", "gone", env=env, status=2).stderr.decode() == (
        f"{name}: gone: Cannot stat: No such file or directory\n"
        f"{name}: Exiting with failure status due to previous errors\n")


@pytest.mark.parametrize("epoch, times", [(None, [0, 0]), (2000, [1000, 2000])])
@pytest.mark.parametrize("form", ["default", "pax"])
def test_reproducible_hides_owners_and_clamps_times(user, epoch, times, form):
    make_tree(user.dir, {"old": "a", "young": "b"})
    os.utime(user.dir / "old", (1000, 1000))
    user.own()
    packed = members(user.ringtar("-c", "--reproducible", "-H", form, "old", "young",
                                  env={"SOURCE_DATE_EPOCH": epoch}).stdout)
    assert [member.mtime for member in packed] == times
    for member in packed:
        assert (member.uid, member.gid, member.uname, member.gname) == (0, 0, "", "")
        assert not member.pax_headers


def test_a_malformed_source_date_epoch_is_refused():
    result = ringtar("-c", "--reproducible", "x", env={"SOURCE_DATE_EPOCH": "1e9"}, status=2)
    assert b"SOURCE_DATE_EPOCH" in result.stderr


def test_one_top_level_never_deduces_the_parent_directory():
    assert b"Cannot deduce" in ringtar("-xf", "...tar", "--one-top-level", status=2).stderr
