"""--exclude-vcs-ignores leaves out what Git ignores."""

import pytest

from support import make_tree, need_program, ringtar, run

FILES = """
    .env a.o keep.o #x !y é.c build/x build/keep doc/a.txt doc/deep/b.txt doc/deep/build
    src/.env src/a.o src/build/y src/doc/a.txt src/lib/z.c [z
""".split() + ["end ", " start"]


@pytest.mark.parametrize("top, below", [
    ("/.env\nbuild/\n", ""), ("*.o\n!keep.o\n", "!a.o\n"), ("build\n!build/keep\n", "/lib\n"),
    ("build/*\n!build/keep\ndoc/*.txt\n", "doc/\n"), ("**/doc/a.txt\nsrc/**/*.c\n", ""),
    ("doc/**\n!doc/deep/\n!*.txt\n", ""), ("*\n!*/\n!*.c\n", ""),
    ("#x\n\\!y\nend\\ \n start\n", ""),
    ("\\#x\nend \n[z\n?.c\n", ""), ("[!a].[[:lower:]]\n??.c\n/**/y\n", ""),
    ("\ufeff/.env\r\n\r\nbuild/\r\n", "a.o\r\n.env\n"),
])
def test_the_files_are_those_that_git_would_add(tmp_path, top, below):
    git = need_program("git")
    make_tree(tmp_path, dict.fromkeys(FILES, "") | {".gitignore": top, "src/.gitignore": below})
    run(git, "init", "-q", "--template=", cwd=tmp_path)
    wanted = run(git, "ls-files", "-zo", "--exclude-per-directory=.gitignore", cwd=tmp_path).stdout
    listing = ringtar("-cvf", "/dev/null", "--exclude=.git", "--exclude-vcs-ignores",
                      "--quoting-style=literal", ".", cwd=tmp_path).stdout
    packed = {name[2:] for name in listing.splitlines() if not name.endswith(b"/")}
    assert packed == set(wanted.split(b"\0")[:-1])
    assert len(packed) < len(FILES) + 2


def test_patterns_end_at_another_repository(tmp_path):
    make_tree(tmp_path, {".gitignore": "*.o\n", "a.o": "", "sub/.git": "", "sub/b.o": ""})
    listing = ringtar("-cvf", "/dev/null", "--exclude-vcs-ignores", ".", cwd=tmp_path).stdout
    assert [name for name in listing.split() if name.endswith(b".o")] == [b"./sub/b.o"]
