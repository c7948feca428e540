"""--checkpoint-action=wait=SIGNAL holds a job still, with its lock."""

import contextlib
import os
import signal

import pytest

from support import RINGTAR, finish, gnu_tar, make_tree, need_program, ringtar, run, started
from support.samples import noise

# One checkpoint, in the middle of "big".
PAUSE = ["--checkpoint=20", "--checkpoint-action=echo", "--checkpoint-action=wait=USR1"]
TREE = {"d/a": "first", "d/big": noise(300_000), "d/z": "last"}


@contextlib.contextmanager
def paused(*command, cwd):
    with started(*command, *PAUSE, cwd=cwd) as child:
        assert b"checkpoint 20" in child.stderr.readline()
        yield
        child.send_signal(signal.SIGUSR1)
        finish(child)


@pytest.mark.parametrize("flags", [[], ["--zstd"], ["--engine=threads"]], ids=" ".join)
def test_a_later_file_is_packed_as_it_is_after_the_pause(tmp_path, flags):
    make_tree(tmp_path, TREE)
    with paused(RINGTAR, "-cf", "a.tar", *flags, "d", cwd=tmp_path):
        (tmp_path / "d/z").write_text("changed meanwhile")
    assert ringtar("-xOf", "a.tar", "d/z", cwd=tmp_path).stdout == b"changed meanwhile"


def test_only_earlier_members_are_restored_at_the_pause(tmp_path):
    gnu_tar("-cf", tmp_path / "a.tar", "--sort=name", "d", cwd=make_tree(tmp_path / "in", TREE))
    with paused(RINGTAR, "-xf", "a.tar", cwd=tmp_path):
        assert (tmp_path / "d/a").read_text() == "first"
        assert "z" not in os.listdir(tmp_path / "d")
    assert (tmp_path / "d/big").read_bytes() == TREE["d/big"]


def test_a_signal_ends_a_paused_job(tmp_path):
    make_tree(tmp_path, TREE)
    with started(RINGTAR, "-cf", "a.tar", "d", *PAUSE, cwd=tmp_path) as child:
        child.stderr.readline()
        child.terminate()
        assert finish(child, status=None).returncode != 0
    assert os.listdir(tmp_path) == ["d"]


@pytest.mark.parametrize("first", ["-rf", "-cf"])
@pytest.mark.parametrize("second", ["-rf", "-cf"])
def test_a_second_job_is_refused_under_the_callers_flock_too(tmp_path, first, second):
    need_program("flock")
    make_tree(tmp_path, TREE)
    gnu_tar("-cf", "a.tar", "d/a", cwd=tmp_path)
    os.link(tmp_path / "a.tar", tmp_path / "link")  # so that -c writes in place
    with paused(RINGTAR, first, "a.tar", "d", cwd=tmp_path):
        result = run("flock", "a.tar", RINGTAR, second, "a.tar", "d/z", cwd=tmp_path, status=2)
        assert b"Another job" in result.stderr
