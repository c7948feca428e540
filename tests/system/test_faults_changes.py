"""Whichever call fails in a job that changes or deletes what was there, no data is lost."""

import os
import shutil

import pytest

from support import gnu_tar, make_tree, need_program, ringtar, run
from support.faults import CALLS, faulty, kinds, sweep
from support.indexed import files_in
from support.jobs import outputs
from support.samples import noise
from support.tiers import FETCH, SEND, SPLIT, Tiers, make_history

pytestmark = pytest.mark.full

FILES = {"t/a": noise(30_000), "t/d/b": b"new b"}
ALL = [*CALLS, "short"]


class Work:
    """A folder that each run of a sweep finds as it was at the start."""

    def __init__(self, base):
        self.dir, self.start = make_tree(base / "work", FILES), base / "start"

    def ringtar(self, *words, **how):
        return ringtar(*words, cwd=self.dir, **how)

    def sweep(self, kind, *words, **how):
        shutil.copytree(self.dir, self.start)
        return sweep(kind, self.reset, *words, cwd=self.dir, **how)

    def reset(self):
        shutil.rmtree(self.dir)
        shutil.copytree(self.start, self.dir)

    def unpacked(self, archive):
        out = self.dir / "unpacked"
        out.mkdir()
        gnu_tar("-xf", self.dir / archive, "-C", out)
        return files_in(out)


@pytest.fixture
def work(tmp_path):
    return Work(tmp_path)


@kinds(ALL, release=["rename", "sync"])
def test_an_archive_is_kept_or_backed_up(work, kind):
    expected = work.ringtar("--numeric-owner", "-cf-", "t").stdout
    make_tree(work.dir, {"out/a.tar": b"earlier", "out/a.tar.~1~": b"first"})
    for done in work.sweep(kind, "--backup", "--numeric-owner", "-cf", "out/a.tar", "t"):
        found = outputs(work.dir / "out")
        assert found.pop("a.tar.~1~") == b"first", done.story
        assert b"earlier" in (found.get("a.tar"), found.get("a.tar.~2~")), done.story
        assert found.keys() <= {"a.tar", "a.tar.~2~"}, done.story
        assert done.returncode or found["a.tar"] == expected, done.story


@kinds(ALL, release=["rename", "write"])
def test_a_file_is_kept_or_backed_up(work, engine, kind):
    work.ringtar("-cf", "a.tar", "t")
    old = {"t/a": b"old a", "t/d/b": b"old b"}
    make_tree(work.dir / "out", old)
    for done in work.sweep(kind, f"--engine={engine}", "--backup=simple", "-xf", "a.tar", "-Cout"):
        found = files_in(work.dir / "out")
        for name in old:
            pair = found.pop(name, None), found.pop(f"{name}~", None)
            assert pair == (FILES[name], old[name]) or done.returncode and pair in (
                (old[name], None), (None, old[name])), done.story
        assert not found, done.story


@kinds([kind for kind in ALL if kind != "rename"], release=["open"])
def test_recursive_unlink_removes_only_what_is_in_the_way(work, kind):
    work.ringtar("-cf", "a.tar", "t/a", "t/d")
    old = {"t/a/x/y": b"y", "t/d/stale": b"stale", "t/other": b"other"}
    make_tree(work.dir / "out", old)
    for done in work.sweep(kind, "--recursive-unlink", "-xf", "a.tar", "-Cout"):
        found = files_in(work.dir / "out")
        assert found.items() <= {**old, **FILES}.items() and "t/other" in found, done.story
        assert done.returncode or found == {**FILES, "t/other": b"other"}, done.story


@kinds(ALL, release=["write", "sync"])
@pytest.mark.parametrize("words", [["-rW", "t/a"], ["-uW", "t"], ["--delete", "gone"]], ids=str)
def test_a_changed_archive_keeps_its_other_members(work, kind, words):
    make_tree(work.dir, {"kept": b"kept", "gone": b"gone", "out": None})
    work.ringtar("-cf", "out/a.tar", "--with-index", "--manifest=out/sums", "kept", "gone")
    wanted = {"-rW": {"kept", "gone", "t/a"}, "-uW": {"kept", "gone", *FILES},
              "--delete": {"kept"}}[words[0]]
    right = files_in(work.dir)
    manifest = [] if "--delete" in words else ["--manifest=out/sums"]
    for done in work.sweep(kind, *words, *manifest, "-f", "out/a.tar"):
        found = work.unpacked("out/a.tar")
        assert found["kept"] == b"kept", done.story
        assert work.ringtar("-xOf", "out/a.tar", "kept").stdout == b"kept", done.story
        assert all(data == right[name] or f"{name}: ".encode() in done.stderr
                   for name, data in found.items()), done.story
        extra = set(os.listdir(work.dir / "out")) - {"a.tar", "a.tar.rtidx", "sums"}
        assert not extra or (done.returncode and extra == {"a.tar.rtidx.ringtar.stale"}), done.story
        if done.returncode == 0:
            assert found.keys() == wanted, done.story
            work.ringtar("--check", *manifest, "-f", "out/a.tar")


@kinds(ALL, release=["sync", "rename"])
@pytest.mark.parametrize("words", [["-c", "-g", "snapshot"], ["-r"]], ids=str)
def test_files_are_removed_only_once_they_are_safe(work, kind, words):
    # The job looks for writers in /proc, so each process on the machine would lengthen the sweep.
    alone = [need_program("unshare"), *([] if os.geteuid() == 0 else ["-r"]), "-pf", "--mount-proc"]
    if run(*alone, "true", status=None).returncode:
        alone = []
    for done in work.sweep(kind, *words, "--remove-files", "-f", "a.tar", "t", within=alone):
        left = files_in(work.dir)
        assert done.returncode or not left.keys() & FILES.keys(), done.story
        if not FILES.items() <= left.items():
            assert FILES.items() <= {**work.unpacked("a.tar"), **left}.items(), done.story


@kinds(ALL, release=["sync", "rename"])
def test_a_failed_dump_leaves_its_changes_to_the_next(work, kind):
    work.ringtar("-cg", "snapshot", "-f", "0.tar", "t/d")
    for done in work.sweep(kind, "-cg", "snapshot", "-f", "1.tar", "t"):
        work.ringtar("-cg", "snapshot", "--no-sync", "-f", "2.tar", "t")
        out = make_tree(work.dir / "out", {})
        for dump in sorted(work.dir.glob("?.tar")):
            ringtar("--no-sync", "-xGf", dump, "-C", out)
        assert files_in(out) == FILES, done.story


@kinds(["open", "read", "sync", "close", "alloc", "thread", "short"], release=["sync"])
def test_an_archive_is_marked_before_a_file_is_purged(work, kind):
    work.ringtar("-cf", "a.tar", "--with-index", "t")
    (work.dir / "t/d/b").write_bytes(b"changed")
    for done in work.sweep(kind, "--purge", "-f", "a.tar", "t/a"):
        assert (work.dir / "t/d/b").exists(), done.story
        if (work.dir / "t/a").exists():
            assert done.returncode, done.story
        else:
            assert (work.dir / "a.tar.only-copy").exists(), done.story


@kinds(["open", "read", "alloc", "thread"], release=["open"])
@pytest.mark.parametrize("words", [[], ["--remove-files"]], ids=["marked", "with members"])
def test_no_fault_lets_the_only_copy_be_replaced(work, kind, words):
    work.ringtar("-cf", "a.tar", "t/a")
    if not words:
        work.ringtar("--purge", "-f", "a.tar")
    before = files_in(work.dir)
    for number in range(1, 10_000):
        done = faulty(f"{kind}:{number}", *words, "-cf", "a.tar", "t/d", cwd=work.dir,
                      excuse=b"only copy")
        assert done.returncode and files_in(work.dir) == before, done.story
        if not done.struck:
            break


@kinds(ALL, release=["rename"])
@pytest.mark.parametrize("resume", [[], ["--resume"]], ids=str)
def test_only_whole_pieces_are_sent(work, kind, resume):
    source, tiers = make_history(work.dir / "src", months=4), Tiers(work.dir)
    words = ["-cf", tiers.spool.pattern, SPLIT, SEND, "--numeric-owner", *resume, "src"]
    right = {f"src/{name}": data for name, data in files_in(source).items()}
    for done in work.sweep(kind, *words, env=tiers.env):
        for piece in tiers.tape.shards():
            gnu_tar("-tf", piece)
        if b"due to previous errors" in done.stderr:
            continue
        if done.returncode and resume:
            work.ringtar(*words, env=tiers.env)
        if tiers.spool.list.exists() or resume or not done.returncode:
            out = make_tree(work.dir / "out", {})
            work.ringtar("-xf", tiers.spool.list, "--no-sync", FETCH, "-C", out, env=tiers.env)
            assert files_in(out) == right, done.story
