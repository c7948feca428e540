"""The files of --stats and --index-file, when they are also another of the job's files."""

import pytest

from support import Symlink, gnu_tar, make_tree, ringtar


@pytest.fixture
def work(tmp_path):
    return make_tree(tmp_path, {"d/f": "x" * 30000, "link": Symlink("new")})


@pytest.mark.parametrize("name", ["new", "link"])
@pytest.mark.parametrize("report", ["--stats", "--index-file"])
@pytest.mark.parametrize("options, victim", [
    ("-f new", "archive"), ("-L20 -f first -f new", "archive"),
    ("-f a.tar --with-index=new", "index"), ("-f a.tar --manifest=new", "manifest")])
def test_a_new_file_is_not_given_two_uses(work, options, victim, report, name):
    result = ringtar("-cv", *options.split(), f"{report}={name}", "--remove-files", "d", cwd=work,
                     status=2)
    assert f"would overwrite the {victim}".encode() in result.stderr
    assert (work / "d/f").exists()


def test_stats_do_not_overwrite_an_archive_on_standard_output(work):
    with open(work / "new", "wb") as out:
        result = ringtar("-c", "--stats=new", "d", cwd=work, stdout=out, status=2)
    assert b"would overwrite the archive" in result.stderr


def test_a_listing_leaves_a_later_volume_whole(work):
    volumes = ("-L20", "-f", "first", "-f", "new")
    ringtar("-c", *volumes, "d", cwd=work)
    ringtar("-t", *volumes, "--index-file=link", cwd=work, status=2)
    assert gnu_tar("-xO", *volumes, cwd=work).stdout == b"x" * 30000


def test_a_listing_leaves_the_snapshot_whole(work):
    ringtar("-cf", "0.tar", "-g", "new", "d", cwd=work)
    snapshot = (work / "new").read_bytes()
    result = ringtar("-cvf", "1.tar", "-g", "new", "--index-file=link", "d", cwd=work, status=2)
    assert b"would overwrite the snapshot" in result.stderr
    assert (work / "new").read_bytes() == snapshot


@pytest.mark.parametrize("report", ["--stats", "--index-file"])
@pytest.mark.parametrize("options", [
    ("-f", "new%d", "--shard-samples=1"),
    ("-f", "a.tar", "-L20", "-F", "echo new0 >&$TAR_FD", "--remove-files")])
def test_a_file_that_is_named_later_is_refused(work, options, report):
    result = ringtar("-cv", *options, f"{report}=new0", "d", cwd=work, status=2)
    assert b"is writing this file" in result.stderr
    assert (work / "d/f").exists()
