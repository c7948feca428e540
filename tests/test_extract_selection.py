"""Members that are selected without their link targets, or for a missing directory."""

import pytest

from support import gnu_tar, make_tree, ringtar
from support.members import file, link, write_archive


@pytest.mark.parametrize("unrelated", ["BAD", "longer"])
def test_link_with_data_leaves_an_unselected_target_alone(tmp_path, unrelated):
    archive = write_archive(tmp_path / "a.tar", [
        file("a", b"one"), link("b", "a", b"one", pax={"size": "3"})])
    out = make_tree(tmp_path / "out", {"a": unrelated})
    ringtar("--no-sync", "-xf", archive, "b", cwd=out)
    assert ((out / "a").read_text(), (out / "b").read_text()) == (unrelated, "one")


def test_link_whose_target_goes_to_another_directory(tmp_path):
    archive = write_archive(tmp_path / "a.tar", [file("a", b"one"), link("b", "a")])
    make_tree(tmp_path, {"other/a": "unrelated"})
    ringtar("--no-sync", "-xf", archive, "a", "-C", "other", "b", cwd=tmp_path)
    assert (tmp_path / "other/b").read_text() == "one"


@pytest.mark.parametrize("option", ["-k", "--skip-old-files", "--keep-newer-files"])
def test_lone_link_gets_the_latest_target(tmp_path, option):
    archive = write_archive(tmp_path / "a.tar", [
        file("a", b"one"), file("a", b"two"), link("b", "a"), file("a", b"three")])
    ringtar("--no-sync", option, "-xf", archive, "b", cwd=tmp_path)
    assert (tmp_path / "b").read_text() == "two"


@pytest.mark.parametrize("line", ["-t", "-t a", "-xO", "-x --exclude=a", "-d --exclude=a"])
def test_missing_directory(tmp_path, line):
    words = ["-f", write_archive(tmp_path / "a.tar", [file("a")]), "-C", "nope", *line.split()]
    gnu_tar(*words, cwd=tmp_path, status=2)
    assert b"nope: Cannot open" in ringtar(*words, cwd=tmp_path, status=2).stderr
