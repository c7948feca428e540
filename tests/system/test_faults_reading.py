"""Whichever call fails in a job that reads, it gives the right answer or names the cause."""

import os
import shutil

import pytest

from support import make_tree, ringtar
from support.faults import faulty, kinds, sweep
from support.indexed import files_in, flip
from support.samples import noise
from support.tiers import FETCH, Tiers, make_history
from support.web import Server, files

pytestmark = pytest.mark.full

FILES = {"t/1.a": noise(200_000), "t/1.b": b"b", "t/2.a": b"a"}
READING = ["open", "read", "alloc", "thread", "short"]


@pytest.fixture
def work(tmp_path):
    make_tree(tmp_path, {**FILES, "out": None})
    ringtar("-cf", "a.tar", "--no-sync", "--with-index", "--manifest=sums", "t", cwd=tmp_path)
    return tmp_path


def sweep_into(out, kind, *words, **how):
    def empty():
        shutil.rmtree(out)
        out.mkdir()

    for done in sweep(kind, empty, *words, "-C", out, **how):
        yield done, files_in(out)


@kinds([*READING, "write", "sync", "close"], release=["read", "sync"])
def test_recalled_pieces(tmp_path, kind):
    source, tiers = make_history(tmp_path / "src", months=4), Tiers(tmp_path)
    tiers.archive(source)
    right, tape = {f"src/{n}": data for n, data in files_in(source).items()}, tiers.tape.contents()
    for done, found in sweep_into(make_tree(tmp_path / "out", {}), kind, "-xf", tiers.spool.list,
                                  FETCH, env=tiers.env):
        assert found.items() <= right.items() and (done.returncode or found == right), done.story
        assert tiers.tape.contents() == tape, done.story
        # A command that was stopped may leave its copy, with a mark for the next job.
        left = tiers.leftovers()
        assert done.returncode or not left, done.story
        assert all(name.endswith(".recalled") or f"{name}.recalled" in left for name in left)
        for name in left:
            (tiers.spool.folder / name).unlink()


@kinds(release=["write"])
def test_salvage_gives_no_damage_a_sound_name(work, kind):
    flip(work / "a.tar", 100_000)
    words = ["--salvage", "-xf", work / "a.tar"]
    ringtar(*words, "-C", work / "out", status=2)
    right = files_in(work / "out")
    assert "t/1.a.damaged" in right and "t/1.a" not in right
    for done, found in sweep_into(work / "out", kind, *words, excuse=b"Lost bytes"):
        assert done.returncode, done.story
        if b"Cannot be checked" in done.stderr:  # the index could not be read
            continue
        assert b"Bad file descriptor" not in done.stderr, done.story
        # A fault that lasts keeps the job from opening the directory to remove its draft.
        assert all(name in right or ("+" in kind and "/.ringtar-" in name) for name in found)
        assert all(found[name] == FILES[name] for name in found.keys() & FILES), done.story
        assert found == right or done.named_cause, done.story


@kinds(READING, release=["read"])
def test_no_fault_hides_a_wrong_digest(work, kind):
    words = ["--check", "--manifest=sums", "-f", "a.tar"]
    for done in sweep(kind, lambda: None, *words, cwd=work):
        assert b"differs" not in done.stderr + done.stdout, done.story
    sums = (work / "sums").read_text()
    (work / "sums").write_text("0" * 64 + sums[64:])
    for done in sweep(kind, lambda: None, *words, cwd=work, excuse=b"t/1.a: "):
        assert done.returncode, done.story


@kinds([*READING, "write"], release=["read", "write"])
@pytest.mark.parametrize("name", ["a.tar", "s-%d.tar"])
def test_summary(work, kind, name):
    ringtar("-cf", "s-%d.tar", "--no-sync", "--shard-samples=1", "t", cwd=work)
    right = ringtar("--summary", "-f", name, cwd=work).stdout
    for done in sweep(kind, lambda: None, "--summary", "-f", name, cwd=work):
        assert done.returncode or done.stdout == right, done.story


@kinds(READING, release=["open", "read"])
def test_a_pipe_that_holds_more_than_the_archive(work, kind):
    archive = ringtar("-cf-", "t/1.b", "t/2.a", cwd=work).stdout
    for number in range(1, 10_000):
        reader, writer = os.pipe()
        with open(reader, "rb") as pipe, open(writer, "wb", buffering=0) as sender:
            sender.write(archive + b"the rest")
            sender.close()
            done = faulty(kind if kind == "short" else f"{kind}:{number}", "-xOf-", stdin=pipe,
                          excuse=b"")
            rest = pipe.read()
        assert b"ba".startswith(done.stdout), done.story
        assert done.named_cause if done.returncode else done.stdout == b"ba", done.story
        if not done.struck or kind == "short":
            assert rest == b"the rest"
            break


@kinds(["open", "write", "alloc", "thread"], release=["thread"])
@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("name", ["a.tar", "s-%d.tar"])
def test_over_http(work, kind, name, ranges):
    ringtar("-cf", "s-%d.tar", "--no-sync", "--shard-samples=1", "t", cwd=work)
    with Server(files(work, ranges)) as server:
        for done, found in sweep_into(work / "out", kind, "--no-sync", "-xf",
                                      f"{server.url}/{name}"):
            assert found.items() <= FILES.items(), done.story
            assert done.returncode or found == FILES, done.story
