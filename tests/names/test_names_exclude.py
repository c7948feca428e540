"""Exclusion patterns, tags and ignore files select what they do in GNU tar."""

import shlex

import pytest

from support import Symlink, gnu_tar, make_tree, program, ringtar, run
from support.names import packed, packed_like_gnu

SIGNATURE = "Signature: 8a477f597d28d172789f06886806bc55\n"
TREE = {f"d/{name}": "" for name in [
    "a.o", "b", "b~", "#b#", ".#b", "x*y", "x[1", "é.txt", "Ж", "s/B", "s/c", "s/t/x.o",
    ".git/config", "CVS/Root", "s/.hgtags", "tagged/TAG", "tagged/f", "tagged/sub/g", "cache/f",
    "fake/CACHEDIR.TAG", "fake/f", "linked/f"]}
TREE |= {"d/cache/CACHEDIR.TAG": SIGNATURE, "d/linked/TAG": Symlink("f")}

PATTERNS = [
    "--exclude=s", "--exclude=s/", "--exclude=s/t", "--exclude=*.o", "--exclude=d/*",
    "--exclude=./d/s", "--exclude=d/*.o", "--exclude=?", "--exclude=?.txt", "--exclude=[a-c]",
    "--exclude=[!a-z]", "--exclude=[[:upper:]]VS", "--exclude=x[1", r"--exclude='x\*y'",
    r"--exclude='\b'", "--exclude=", "--exclude=s --anchored",
    "--anchored --exclude=s", "--anchored --exclude=d/s", "--anchored --exclude=*/c",
    "--no-wildcards --exclude=x*y --exclude=*.o", "--no-wildcards-match-slash --exclude=d/*.o",
    "--ignore-case --exclude=b", "--ignore-case --exclude=É.TXT --exclude=ж",
    "--ignore-case --exclude=*.O --no-ignore-case --exclude=b",
    "--no-recursion --exclude=s --recursion", "--exclude-vcs", "--exclude-backups",
]
TAGS = [f"--exclude-{kind}{reach}{file}" for kind, file in [("tag", "=TAG"), ("caches", "")]
        for reach in ["", "-under", "-all"]] + ["--exclude-tag=TAG --exclude-tag-all=f"]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    tree = make_tree(tmp_path_factory.mktemp("exclude"), TREE)
    gnu_tar("--sort=name", "-cf", "all.tar", "d", cwd=tree)
    return tree


def test_matcher_and_filters_agree_with_fnmatch():
    matched, missed = map(int, run(program("match_check")).stdout.split())
    assert matched > 5000 and missed > 5000


@pytest.mark.parametrize("options", PATTERNS + TAGS)
def test_packing_leaves_out_what_gnu_tar_does(root, options):
    packed_like_gnu(root, *shlex.split(options), "d", "./d/s/", "d/s/c")


def listed_like_gnu(root, *args):
    ours, theirs = (tool("--quoting-style=literal", "-tf", "all.tar", *args, cwd=root, status=None,
                         env={"LC_ALL": locale})
                    for tool, locale in [(ringtar, "C"), (gnu_tar, "C.UTF-8")])
    assert (ours.stdout, ours.returncode) == (theirs.stdout, theirs.returncode)


@pytest.mark.parametrize("options", PATTERNS + ["d/s --exclude=c"])
def test_listing_leaves_out_what_gnu_tar_does(root, options):
    listed_like_gnu(root, *shlex.split(options))


@pytest.mark.parametrize("words", [
    "d/s", "d/s//", "--no-recursion d/s", "d/x*y", "*.o", "--wildcards *.o", "--wildcards d/?",
    "--wildcards --no-wildcards-match-slash d/*.o", "--no-anchored t", "--ignore-case D/S/b",
    "--wildcards d/*.o --no-wildcards d/b*", r"'d/\142'", r"--no-unquote 'd/\142'",
])
def test_members_are_selected_as_in_gnu_tar(root, words):
    listed_like_gnu(root, *shlex.split(words))


@pytest.mark.parametrize("option", ["--exclude=s/", "-X-"])
def test_a_pattern_that_cannot_match_is_pointed_out(root, option):
    said = ringtar("-c", option, "d", cwd=root, input=b"b\ns/\r\nt/\n").stderr
    assert said.startswith(b"ringtar: s/: A pattern that ends in '/'") and said.count(b"\n") == 1


def test_a_pattern_bears_only_on_later_names(root):
    names = packed_like_gnu(root, "d/s", "--exclude=c", "d/s", "--exclude=t", "d/s")
    assert (names.count(b"d/s/c"), names.count(b"d/s/t"), names.count(b"d/s/B")) == (1, 2, 3)


def test_options_after_the_last_name_are_an_error(root):
    words = ["d/b", "--exclude=b", "-C", "d", "--no-recursion"]
    assert packed_like_gnu(root, *words, status=2) == [b"d/b"]
    errors = ringtar("-cf", "-", *words, cwd=root, status=2).stderr
    for option in [b"--exclude 'b'", b"-C 'd'", b"--no-recursion"]:
        assert b": " + option + b" has no effect\n" in errors


def test_a_wildcard_takes_a_stray_byte(tmp_path):
    make_tree(tmp_path, {b"d/a\xffb": "", b"d/a\xff\xfeb": ""})
    assert packed(tmp_path, "--exclude=a?b", "d") == [b"d", b"d/a\xff\xfeb"]


def test_many_stars_do_not_blow_up(tmp_path):
    make_tree(tmp_path, {"a" * 250: ""})
    assert packed(tmp_path, "--exclude=" + "*a" * 60 + "b", "a" * 250) == [b"a" * 250]


def test_a_long_exclusion_file(tmp_path):
    make_tree(tmp_path, {f"d/{n}": "" for n in range(0, 200_000, 997)})
    (tmp_path / "x").write_text("".join(f"d/{n}\n" for n in range(0, 200_000, 2)))
    kept = sorted(b"d/%d" % n for n in range(997, 200_000, 2 * 997))
    assert packed(tmp_path, "-X", "x", "d") == [b"d", *kept]


@pytest.mark.parametrize("file, text", [
    (".gitignore", "# b\n\n*.o  \n"), (".gitignore", "c\r\nt\r\n"),
    (".cvsignore", "c\n"), (".bzrignore", "RE:^[bc]$\n*.o\n!x.o\n"),
    (".hgignore", "\\.o$\n(?!x\nsyntax: glob\nc*\nt/\n"), (".hgignore", "^t.g/\nco\nb\n"),
])
def test_vcs_ignore_files(tmp_path, file, text):
    make_tree(tmp_path, TREE | {f"d/{file}": text, "e/a.o": "", "e/c": ""})
    names = packed_like_gnu(tmp_path, "--exclude-vcs-ignores", ".")
    assert {b"./e/a.o", b"./e/c"} < set(names) < set(packed(tmp_path, "."))


def test_a_cvsignore_line_holds_several_patterns(tmp_path):
    make_tree(tmp_path, {".cvsignore": "a  *.o\n", "a": "", "b": "", "c.o": ""})
    assert packed(tmp_path, "--exclude-vcs-ignores", ".") == [b".", b"./.cvsignore", b"./b"]


@pytest.mark.parametrize("option", ["--exclude-ignore", "--exclude-ignore-recursive"])
def test_named_ignore_files_add_up(tmp_path, option):
    make_tree(tmp_path, TREE | {"d/ig": "*.o\n#b#\n", "d/s/ig": "[bc]"})
    names = packed_like_gnu(tmp_path, f"{option}=ig", "d")
    assert {b"d/b", b"d/#b#"} < set(names) and not {b"d/a.o", b"d/s/c"} & set(names)


def test_an_ignore_file_in_utf16_is_an_error(tmp_path):
    make_tree(tmp_path, {"d/.gitignore": "secret\n".encode("utf-16"), "d/secret": ""})
    result = ringtar("-cf", "-", "--exclude-vcs-ignores", "d", cwd=tmp_path, status=2)
    assert b".gitignore" in result.stderr


@pytest.mark.parametrize("locale", ["C", "C.UTF-8"])
def test_case_is_ignored_in_every_alphabet_and_locale(tmp_path, locale):
    names = {"հայերեն": "ՀԱՅԵՐԵՆ", "οδος": "ΟΔΟΣ", "ⴀ": "Ⴀ", "𐐨": "𐐀", "ⱥ": "Ⱥ"}
    make_tree(tmp_path, dict.fromkeys([*names, "ı"], ""))
    options = {"cwd": tmp_path, "env": {"LC_ALL": locale}}
    excludes = [f"--exclude={capitals}" for capitals in [*names.values(), "I"]]
    assert packed(tmp_path, "--ignore-case", *excludes, *names, "ı",
                  env=options["env"]) == ["ı".encode()]
    ringtar("-cf", "a.tar", *names, "ı", **options)
    listed = ringtar("-tf", "a.tar", "--quoting-style=literal", "--ignore-case", *names.values(),
                     **options)
    assert listed.stdout.decode().split() == list(names)
