"""--backup and --recursive-unlink lose nothing that they were not asked to remove."""

import os

import pytest

from support import Symlink, gnu_tar, make_tree, ringtar
from support.members import file, folder, write_archive
from support.samples import noise


def test_a_backup_gets_its_name_back_if_the_member_is_cut_off(tmp_path):
    data = write_archive(tmp_path / "a.tar", [file("f", noise(2 << 20))]).read_bytes()
    out = make_tree(tmp_path / "out", {"f": "old"})
    ringtar("-x", "--backup", cwd=out, input=data[:1 << 20], status=2)
    assert os.listdir(out) == ["f"] and (out / "f").read_text() == "old"


def test_a_backup_does_not_replace_the_archive_that_is_read(tmp_path):
    data = write_archive(tmp_path / "f.tar", [file("f")]).read_bytes()
    (tmp_path / "f").write_text("old")
    ringtar("-xf", "f.tar", "--suffix=.tar", cwd=tmp_path, status=2)
    assert (tmp_path / "f.tar").read_bytes() == data and (tmp_path / "f").read_text() == "old"


@pytest.mark.parametrize("flags", [["gone"], ["--suffix=.part", "f"], ["-T", "a.tar~"],
                                   ["--resume", "f"]], ids=" ".join)
def test_a_job_that_fails_keeps_the_archive_and_its_backup(tmp_path, flags):
    before = {"a.tar": "last", "a.tar~": "f\n", "f": "new"}
    make_tree(tmp_path, before)
    ringtar("-cf", "a.tar", "--backup", *flags, cwd=tmp_path, status=2)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("flags", [[], ["-z"], ["-J"], ["-ML100"]], ids=" ".join)
def test_every_kind_of_archive_file_gets_a_backup(tmp_path, flags):
    make_tree(tmp_path, {"a.tar": "last", "f": "new"})
    ringtar("-cf", "a.tar", "--backup", *flags, "f", cwd=tmp_path)
    assert (tmp_path / "a.tar~").read_text() == "last"
    assert gnu_tar("-xOf", "a.tar", cwd=tmp_path).stdout == b"new"


def test_recursive_unlink_spares_the_destination_the_archive_and_what_is_outside(tmp_path):
    make_tree(tmp_path, {"out/kept": "", "out/d/old": "", "out/l": Symlink("../far"),
                         "far/sub/kept": ""})
    write_archive(tmp_path / "out/d/a.tar", [folder("."), folder("d"), folder("l/sub")])
    ringtar("-xhf", "d/a.tar", "--recursive-unlink", cwd=tmp_path / "out", status=(0, 2))
    assert not (tmp_path / "out/d/old").exists()
    for name in "out/kept", "out/d/a.tar", "far/sub/kept":
        assert (tmp_path / name).exists()


def test_recursive_unlink_is_refused_for_a_set(tmp_path):
    make_tree(tmp_path, {"d/a.txt": "a", "d/b.txt": "b"})
    ringtar("-cf", "s-%d.tar", "--shard-count=2", "d", cwd=tmp_path)
    result = ringtar("-xf", "s-%d.tar", "--recursive-unlink", cwd=tmp_path, status=2)
    assert b"--recursive-unlink" in result.stderr
    assert sorted(os.listdir(tmp_path / "d")) == ["a.txt", "b.txt"]


def test_recursive_unlink_names_the_archive_that_it_keeps(tmp_path):
    make_tree(tmp_path, {"d/a": "1"})
    ringtar("-cf", "d/x.tar", "d", cwd=tmp_path)
    result = ringtar("-xf", "d/x.tar", "--recursive-unlink", cwd=tmp_path)
    assert b": d/x.tar: file is the archive" in result.stderr and (tmp_path / "d/x.tar").exists()
