"""--purge deletes only what the stored copy would give back."""

import json
import os
import shutil
import signal

import pytest

from support import RINGTAR, make_tree, need_program, ringtar, run, snapshot
from support.faults import sweep
from support.tiers import FETCH, SEND, SPLIT, Tiers, make_history


def month(number):
    return f"src/run/v2.LR.h0.1850-{number:02}.nc"


@pytest.fixture
def source(tmp_path):
    return make_history(tmp_path / "src")


@pytest.fixture
def tiers(tmp_path):
    return Tiers(tmp_path)


@pytest.fixture
def purge(tiers, tmp_path):
    return lambda *args, **how: ringtar("--purge", "-f", tiers.spool.pattern, FETCH, "-C", tmp_path,
                                        *args, env=tiers.env, **how)


def files_in(source):
    return sorted(str(path.relative_to(source.parent)) for path in source.rglob("*")
                  if not path.is_dir())


def rewrite(path):
    """Other content, with the same size and time."""
    before = path.stat()
    path.write_bytes(bytes(byte ^ 1 for byte in path.read_bytes()))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_all_goes_and_comes_back_and_the_set_is_then_kept(source, tiers, purge, tmp_path):
    os.link(tmp_path / month(1), source / "z")
    os.mkfifo(source / "fifo")
    (source / "symlink").symlink_to("nowhere")
    tiers.archive(source)
    tiers.spool.list.write_text(json.dumps({**json.loads(tiers.spool.list.read_text()), "a": "}"}))
    before, listed = snapshot(source), tiers.spool.contents()
    assert purge("--dry-run").stdout.decode().split() == files_in(source)
    assert snapshot(source) == before and tiers.spool.contents() == listed
    assert not purge().stderr and not source.exists() and not tiers.leftovers()
    marked = json.loads(tiers.spool.list.read_text())
    assert marked["ringtar_originals_removed"] and marked["a"] == "}"
    tiers.recalls()
    (source / "run").mkdir(parents=True)
    assert not purge().stderr and not tiers.recalls() and not source.exists()
    ringtar("-xf", tiers.spool.list, FETCH, "-C", tmp_path, env=tiers.env)
    assert snapshot(source) == before
    assert b"add to it with -r" in tiers.archive(source, status=2).stderr
    tiers.spool.list.write_text("x" + tiers.spool.list.read_text())
    assert b"add to it with -r" in tiers.archive(source, status=2).stderr


def test_a_purge_in_the_wrong_directory_says_that_it_found_nothing(source, tiers, purge, tmp_path):
    tiers.archive(source)
    ringtar("-cf", tmp_path / "a.tar", "-C", tmp_path, "src")
    before = snapshot(source)
    for done in purge("-C", source), ringtar("--purge", "-f", tmp_path / "a.tar", "-C", source):
        assert b"Found no originals" in done.stderr
    assert snapshot(source) == before


def test_a_missing_spool_is_named(source, tmp_path):
    said = ringtar("-cf", "spool/a-%d.tar", SPLIT, source, cwd=tmp_path, status=2).stderr
    assert b"spool: Cannot open the set's folder: No such file" in said


def test_remove_files_marks_the_set_too(source, tiers):
    tiers.spool.pack(source, SPLIT, "--remove-files")
    assert b"with -r" in tiers.spool.pack(make_history(source), SPLIT, status=2).stderr
    tiers.spool.list.unlink()
    assert b"with -r" in tiers.spool.pack(source, SPLIT, status=2).stderr


def test_the_mark_outlasts_the_list(source, tiers, purge):
    tiers.archive(source)
    unmarked = tiers.spool.list.read_bytes()
    purge()
    make_history(source)
    tiers.spool.list.write_bytes(unmarked)
    assert b"with -r" in tiers.archive(source, status=2).stderr
    tiers.spool.list.unlink()
    assert b"with -r" in tiers.archive(source, status=2).stderr
    ringtar("--build-index", "-f", tiers.spool.pattern)
    assert json.loads(tiers.spool.list.read_text())["ringtar_originals_removed"]


def test_an_old_list_does_not_hand_out_the_names_of_purged_pieces(source, tiers, purge, tmp_path):
    tiers.archive(source)
    old = tiers.spool.contents()
    update = ["-uf", tiers.spool.pattern, SEND, "-C", tmp_path, "src"]
    make_tree(source, {"second": "the only copy"})
    ringtar(*update, env=tiers.env)
    purge()
    stored = tiers.tape.contents()
    make_tree(tiers.spool.folder, old)
    make_tree(source, {"third": "new"})
    for words in update, ["--build-index", "-f", tiers.spool.pattern]:
        assert b"newest list" in ringtar(*words, env=tiers.env, status=2).stderr
    assert tiers.tape.contents() == stored


def test_an_old_list_does_not_let_a_purged_sample_be_replaced(tiers, tmp_path):
    source = make_tree(tmp_path / "src", {"a.cls": "1"})
    tiers.spool.pack(source, "--shard-samples=1")
    old = tiers.spool.contents()
    ringtar("--purge", "-f", tiers.spool.pattern, cwd=tmp_path)
    make_tree(tiers.spool.folder, old)
    make_tree(source, {"a.cls": "22"})
    assert b"only copy" in ringtar("-uf", tiers.spool.pattern, "src", cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize("options", [[], ["--resume"]])
def test_a_purged_archive_is_not_replaced(source, tmp_path, options):
    archive = tmp_path / "a.tar"
    ringtar("-cf", archive, "src", cwd=tmp_path)
    (tmp_path / "link.tar").symlink_to("a.tar")
    ringtar("--purge", "-f", "link.tar", cwd=tmp_path)
    stored = archive.read_bytes()
    source.mkdir()
    for name in "a.tar", "link.tar":
        done = ringtar("-cf", name, *options, "src", cwd=tmp_path, status=2)
        assert b"a.tar.only-copy" in done.stderr and archive.read_bytes() == stored
    ringtar("-rf", archive, "src", cwd=tmp_path)
    archive.rename(tmp_path / "elsewhere.tar")
    for _ in range(2):
        ringtar("-cf", archive, *options, "src", cwd=tmp_path)


def test_what_differs_is_new_or_is_in_use_stays(source, tiers, purge, tmp_path):
    (source / "symlink").symlink_to("a")
    tiers.archive(source)
    rewrite(tmp_path / month(2))
    os.utime(tmp_path / month(3), (1, 1))
    (source / "symlink").unlink()
    (source / "symlink").symlink_to("b")
    (source / "new").touch()
    with open(tmp_path / month(4), "ab"):
        errors = purge(status=1).stderr
    assert files_in(source) == ["src/new", month(2), month(4), "src/symlink"]
    assert errors.count(b"not removed") == len(errors.splitlines()) == 3


def test_nothing_goes_for_a_damaged_or_absent_piece(source, tiers, purge):
    tiers.archive(source)
    with open(tiers.tape.shard(1), "r+b") as file:
        file.seek(25_000)
        file.write(b"damage")
    tiers.tape.shard(2).unlink()
    purge(status=2)
    assert files_in(source) == [month(number) for number in range(4, 10)]


def test_names_and_numbers_limit_it(source, tiers, purge):
    tiers.archive(source)
    purge(month(5))
    purge("--only-shards=3")
    assert tiers.recalls() == [1, 3]
    assert files_in(source) == [month(number) for number in (1, 2, 3, 4, 6, 7, 8, 9)]
    assert b"Not found" in purge("nothing", status=2).stderr


def test_a_file_that_changes_after_its_comparison_stays(source, tmp_path):
    # Nothing is removed before the listing is written, and no pipe holds all of this one.
    make_tree(source, {f"z/{'n' * 200}{number}": b"" for number in range(1500)})
    ringtar("-cf", "a.tar", "src", cwd=tmp_path)
    script = ('"$0" --purge -vf a.tar | { read first && printf x | dd of="$first" conv=notrunc '
              'status=none && touch -r old "$first" && cat >/dev/null; }')
    shutil.copy2(tmp_path / month(1), tmp_path / "old")
    errors = run("sh", "-c", script, RINGTAR, cwd=tmp_path).stderr
    assert files_in(source) == [month(1)] and b"changed after we read it" in errors


def test_only_the_newest_version_counts(source, tmp_path):
    os.link(tmp_path / month(3), source / "z")
    ringtar("-cf", "a.tar", "src", cwd=tmp_path)
    for number in 1, 2:
        rewrite(tmp_path / month(number))
    ringtar("-rf", "a.tar", month(1), month(2), cwd=tmp_path)
    rewrite(tmp_path / month(2))
    # As after a kill: a link is proved by the stored content, with its target gone.
    (tmp_path / month(3)).unlink()
    ringtar("--purge", "-f", "a.tar", cwd=tmp_path, status=1)
    assert files_in(source) == [month(2)]


def test_a_changed_file_does_not_vouch_for_its_links(source, tmp_path):
    os.link(tmp_path / month(1), source / "z")
    ringtar("-czf", "a.tgz", "src", cwd=tmp_path)
    rewrite(source / "z")
    ringtar("--purge", "-f", "a.tgz", cwd=tmp_path, status=1)
    assert files_in(source) == [month(1), "src/z"]


def test_nothing_goes_through_a_symlink_or_outside(source, tmp_path):
    (tmp_path / "inside").mkdir()
    ringtar("-cPf", "../a.tar", "../src", cwd=tmp_path / "inside")
    ringtar("--purge", "-f", "a.tar", cwd=tmp_path, status=2)
    ringtar("-cf", "a.tar", "src", cwd=tmp_path)
    (source / "run").rename(tmp_path / "moved")
    (source / "run").symlink_to("../moved")
    ringtar("--purge", "-f", "a.tar", cwd=tmp_path, status=1)
    assert len(list((tmp_path / "moved").iterdir())) == 12


def test_the_archive_is_no_original(source, tmp_path):
    (source / "a.tar").symlink_to("../a.tar")
    ringtar("-cf", "a.tar", "src", cwd=tmp_path)
    assert b"archive" in ringtar("--purge", "-f", "src/a.tar", cwd=tmp_path).stderr
    assert files_in(source) == ["src/a.tar"]


def test_what_is_not_a_whole_stored_copy_is_refused(source, tiers, tmp_path):
    ringtar("-cf", "a.tar", "src", cwd=tmp_path)
    stored = (tmp_path / "a.tar").read_bytes()
    (tmp_path / "cut.tar").write_bytes(stored[:60_000])
    tiers.spool.pack(source, SPLIT)
    for name in "-", "/dev/stdin", "cut.tar", tiers.spool.shard(0):
        ringtar("--purge", "-f", name, input=stored[:20_000], cwd=tmp_path, status=2)
    tiers.spool.list.unlink()
    ringtar("--purge", "-f", tiers.spool.pattern, cwd=tmp_path, status=2)
    assert len(files_in(source)) == 12


def test_the_stored_copy_and_the_mark_are_durable_before_anything_goes(source, tiers, tmp_path):
    tiers.spool.pack(source, SPLIT)
    run(need_program("strace"), "-fyo", "trace", "-e", "fsync,fdatasync,unlinkat", RINGTAR,
        "--purge", "-f", tiers.spool.list, cwd=tmp_path)
    before = (tmp_path / "trace").read_text().partition("v2.LR")[0]
    assert all(path.name in before for path in [*tiers.spool.shards(), tiers.spool.list])


@pytest.mark.parametrize("call", ["/^rename", "unlinkat"])
def test_a_killed_purge_can_be_repeated(source, tiers, purge, tmp_path, call):
    os.link(tmp_path / month(1), source / "z")
    tiers.archive(source)
    run(need_program("strace"), "-fo", "/dev/null", "-e", call, "-e",
        f"inject={call}:signal=KILL:when={3 if call == 'unlinkat' else 1}", RINGTAR, "--purge",
        "-f", tiers.spool.list, FETCH, cwd=tmp_path, env=tiers.env, status=-signal.SIGKILL)
    assert len(files_in(source)) >= (11 if call == "unlinkat" else 13)
    purge()
    assert not source.exists() and not tiers.leftovers()


@pytest.mark.full
@pytest.mark.parametrize("kind", ["sync", "rename", "thread", *(
    pytest.param(kind, marks=pytest.mark.long) for kind in ("open", "read", "write", "alloc"))])
def test_no_fault_costs_a_file(tiers, tmp_path, kind):
    source = make_tree(tmp_path / "src", {"a": b"a" * 30_000, "b": b"b" * 30_000, "c": b"c"})
    os.link(source / "a", source / "d")
    tiers.archive(source)
    rewrite(source / "c")
    saved = {folder: shutil.copytree(folder, f"{folder}.saved")
             for folder in (source, tiers.spool.folder)}

    def prepare():
        for folder, copy in saved.items():
            shutil.rmtree(folder)
            shutil.copytree(copy, folder)

    fetch = f'--fetch-command=cp "{tiers.tape.folder}/${{RINGTAR_SHARD##*/}}" "$RINGTAR_SHARD"'
    for done in sweep(kind, prepare, "--purge", "-f", tiers.spool.pattern, fetch, "-C", tmp_path,
                      "--exclude=c"):
        left = files_in(source)
        assert "src/c" in left and (done.returncode or left == ["src/c"]), done.story
        assert len(left) == 4 or b"originals_removed" in tiers.spool.list.read_bytes(), done.story
