"""--resume -x gives the tree of an uninterrupted run, and does not repeat finished work."""

import ctypes
import fcntl
import os
import random
import shutil
import signal
import struct
import tarfile

import pytest

from support import (Symlink, assert_same_tree, make_tree, need_root, program, ringtar, run,
                     snapshot)
from support.faults import sweep
from support.indexed import flip
from support.jobs import records
from support.process import eventually
from support.seeds import generator, seeded
from support.tiers import COPY_BACK, FETCH, Tiers, make_history

MIB = 1 << 20
CHECKPOINT = 3
FAULTY = program("ringtar_faulty")
KINDS = {"plain": (["-f", "a.tar"], "a.tar"),
         "indexed": (["--with-index", "-f", "a.tar"], "a.tar"),
         "zstd": (["--zstd", "-f", "a.tar.zst"], "a.tar.zst"),
         "set": (["--shard-size=3M", "-f", "s-%02d.tar"], "s-%02d.tar"),
         "pieces": (["--split-size=3M", "-f", "s-%02d.tar"], "s-%02d.tar")}


def make_source(root, big=2 * MIB):
    """With the default, it takes two checkpoints."""
    rng = random.Random(1)
    files = {f"d{n}/sub/f{k}": rng.randbytes(rng.randrange(3000))
             for n in range(10) for k in range(4)}
    files |= {f"d{n}/big": rng.randbytes(1000) * (big // 1000) for n in range(10)}
    make_tree(root, {**files, "d1/soft": Symlink("big"), "d2/hollow": None})
    os.link(root / "d0/sub/f0", root / "d9/hard")
    for number, path in enumerate(sorted(root.rglob("*")) + [root]):
        os.utime(path, (0, 1_000_000 + number), follow_symlinks=False)
    for path in [root, *root.glob("d*"), *root.glob("d*/sub"), root / "d3/big"]:
        path.chmod(0o555)
    return root


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return make_source(tmp_path_factory.mktemp("resume") / "src")


def pack(source, folder, kind):
    options, name = KINDS[kind]
    ringtar("-c", "--no-sync", *options, "-C", source, ".", cwd=folder)
    return folder / name


def killed(fault, *args, runner=run, faulty=FAULTY):
    """Returns whether it was killed, and did not finish first."""
    done = runner(faulty, *args, status=None,
                  env={"RINGTAR_FAULT": fault, "RINGTAR_FAULT_SIGNAL": int(signal.SIGKILL)})
    assert done.returncode in (0, -signal.SIGKILL), done.stderr
    return done.returncode != 0


def checkpoints(out):
    return sum(kind == CHECKPOINT and live for journal in out.glob(".ringtar-*.journal")
               for _, kind, live, _ in records(journal))


def stop_at_last_file(archive, out, *args):
    """A directory in its place makes the run fail there, and keep its journal."""
    make_tree(out, {"d9/sub/f3/in the way": b""})
    ringtar("--resume", "-xf", archive, "-C", out, *args, status=2)
    assert checkpoints(out)
    shutil.rmtree(out / "d9/sub/f3")


def assert_restored(source, out, kind):
    """Shards for training hold a copy in place of a link to another shard."""
    assert_same_tree(source, out, ignore=["links"] if kind == "set" else [])


def resume(archive, out, *args, **options):
    return ringtar("--resume", "-xvf", archive, "-C", out, *args, **options)


@pytest.mark.parametrize("first", [[], ["--resume"]], ids=["without", "with"])
@pytest.mark.parametrize("kind", ["plain", "zstd", "pieces"])
def test_kills_at_seeded_points_as_an_ordinary_user(user, source, kind, first):
    archive = pack(source, user.dir, kind)
    rng = random.Random(f"{kind}{first}")
    faulty, kills = user.reachable(FAULTY), 0
    user.own()
    user.run("mkdir", "whole")
    user.ringtar("--no-sync", "-xf", archive, "-C", "whole")
    for number, (call, most) in enumerate([("write", 50), ("rename", 10), ("sync", 40)]):
        out = user.dir / f"out{number}"
        user.run("mkdir", out)
        for options in (first, ["--resume"]):
            kills += killed(f"{call}:{rng.randint(1, most)}", *options, "-xf", archive, "-C", out,
                            runner=user.run, faulty=faulty)
        assert user.ringtar("--resume", "-xf", archive, "-C", out).stderr == b""
        assert_same_tree(user.dir / "whole", out, nanoseconds=True)
    assert kills >= 3


def test_drafts_of_a_plain_run_go_and_other_jobs_keep_theirs(tmp_path, source):
    archive, out = pack(source, tmp_path, "plain"), make_tree(tmp_path / "out", {})
    for _ in range(2):
        assert killed("rename:1", "-xf", archive, "-C", out)
    assert len(list(out.rglob(".ringtar-*"))) >= 2
    other = out / "d0/.ringtar-0123456789abcdef"
    other.touch()
    resume(archive, out)
    assert list(out.rglob(".ringtar-*")) == [other]


@pytest.mark.parametrize("mode", [0o555, 0o000])
@pytest.mark.parametrize("first", [[], ["--resume"]], ids=["without", "with"])
def test_directories_that_come_after_their_files_and_are_shut_already(user, mode, first):
    need_root()
    with tarfile.open(user.dir / "a.tar", "w") as tar:
        for name in ["a/b/f", "a/b", "a", "."]:
            member = tarfile.TarInfo(name)
            if name != "a/b/f":
                member.type, member.mode = tarfile.DIRTYPE, mode if name != "." else 0o555
            tar.addfile(member)
    user.run("mkdir", "whole")
    user.ringtar("-xf", "a.tar", "-C", "whole")
    faulty = user.reachable(FAULTY)
    for number in range(1, 100):
        user.run("mkdir", f"out{number}")
        args = ["-xf", "a.tar", "-C", f"out{number}"]
        struck = killed(f"sync:{number}", *first, *args, runner=user.run, faulty=faulty)
        user.ringtar("--resume", *args)
        assert_same_tree(user.dir / "whole", user.dir / f"out{number}")
        if not struck:
            break
    assert number > 1


@pytest.mark.parametrize("kind", ["plain", "indexed", "zstd"])
def test_finished_members_are_not_read_again(tmp_path, source, kind):
    archive, out = pack(source, tmp_path, kind), tmp_path / "out"
    stop_at_last_file(archive, out)
    # The header of d1/, or a frame near the start.
    if kind == "zstd":
        flip(archive, archive.stat().st_size // 4, keep_time=True)
    else:
        with tarfile.open(archive) as tar:
            flip(archive, tar.getmember("./d1").offset, keep_time=True)
    done = resume(archive, out)
    assert done.stderr == b"" and b"d9/big" in done.stdout and b"d3/" not in done.stdout
    assert_same_tree(source, out)


@pytest.mark.parametrize("index", [True, False])
def test_finished_shards_need_not_be_there(tmp_path, source, index):
    archive, out = pack(source, tmp_path, "set"), tmp_path / "out"
    if not index:
        (tmp_path / "s-set.tar.rtidx").unlink()
    names = ["d0", "d9"]
    stop_at_last_file(archive, out, *names)
    for shard in sorted(tmp_path.glob("s-0*.tar"))[:5]:
        shard.unlink()
    assert b"Not found" not in resume(archive, out, *names).stderr
    for name in names:
        assert_same_tree(source / name, out / name)
    assert sorted(os.listdir(out)) == names


@pytest.mark.parametrize("linked", [False, True])
def test_finished_pieces_are_not_recalled_again(tmp_path, linked):
    source, tiers = make_history(tmp_path / "case"), Tiers(tmp_path)
    if linked:
        os.link(source / "run/v2.LR.h0.1850-01.nc", source / "run/z")
    tiers.archive(source, "--no-sync")
    count, out = len(tiers.tape.shards()), make_tree(tmp_path / "out", {})
    broken = f"--fetch-command=case $RINGTAR_SHARD in *002.tar) exit 1;; esac; {COPY_BACK}"
    failed = resume(tiers.spool.pattern, out, broken, "--warning=none", env=tiers.env, status=2)
    assert b"--fetch-command" in failed.stderr
    first = tiers.recalls()
    resume(tiers.spool.list, out, FETCH, env=tiers.env)
    # A link in a later piece may be to a file of the one that failed.
    assert tiers.recalls() == [n for n in range(count) if n not in first or (linked and n > 2)]
    assert first[:2] == [0, 1] and os.listdir(out) == ["case"] and tiers.leftovers() == []
    assert_same_tree(source, out / "case", ignore=["mtime"])


def test_only_the_shard_that_was_missing_is_read_later(tmp_path, source):
    archive, out = pack(source, tmp_path, "set"), make_tree(tmp_path / "out", {})
    shards = sorted(tmp_path.glob("s-[0-9]*.tar"))
    shards[2].rename(tmp_path / "offline")
    assert b"Kept, so that" in resume(archive, out, status=2).stderr
    (tmp_path / "offline").rename(shards[2])
    for shard in shards[:2] + shards[3:]:
        shard.unlink()
    resume(archive, out)
    assert_restored(source, out, "set")


@pytest.mark.parametrize("kind", ["plain", "set", "pieces"])
@pytest.mark.parametrize("change", ["remove", "cut", "directory", "everything"])
def test_finished_files_that_are_gone_are_restored_again(tmp_path, source, kind, change):
    archive, out = pack(source, tmp_path, kind), tmp_path / "out"
    stop_at_last_file(archive, out)
    if change == "remove":
        (out / "d0/sub/f0").unlink()
    elif change == "cut":
        os.truncate(out / "d1/big", 5)
    else:
        for path in out.glob("d*" if change == "everything" else "d2/hollow"):
            shutil.rmtree(path)
    assert b"changed or gone" in resume(archive, out).stderr
    assert_restored(source, out, kind)


@pytest.mark.parametrize("change", ["archive", "option"])
def test_another_archive_or_option_starts_again(tmp_path, source, change):
    archive, out = pack(source, tmp_path, "plain"), tmp_path / "out"
    stop_at_last_file(archive, out, *(["--transform=s/nothing/x/"] if change == "option" else []))
    if change == "archive":
        os.utime(archive, (5, 5))
    done = resume(archive, out)
    assert b"have changed" in done.stderr and b"d0/big" in done.stdout
    assert_same_tree(source, out)


def test_jobs_for_other_shards_leave_the_journal_alone(tmp_path, source):
    archive, out = pack(source, tmp_path, "set"), tmp_path / "out"
    stop_at_last_file(archive, out)
    before = checkpoints(out)
    assert resume(archive, out, "--only-shards=0").stdout and checkpoints(out) == before


def test_a_copied_journal_vouches_for_nothing(tmp_path, source):
    archive, out = pack(source, tmp_path, "plain"), tmp_path / "out"
    stop_at_last_file(archive, out)
    journal, = out.glob(".ringtar-*")
    shutil.copy(journal, tmp_path / "copy")
    (tmp_path / "copy").rename(journal)
    assert b"d0/big" in resume(archive, out).stdout


def rewrite_records(journal, change):
    """Passes each record through `change`, and gives it a sound envelope again."""
    xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits
    xxh3.argtypes, xxh3.restype = [ctypes.c_char_p, ctypes.c_size_t], ctypes.c_uint64
    data = journal.read_bytes()
    places = [at for at, *_ in records(journal)] + [len(data)]
    changed = [change(data[at + 13:end]) for at, end in zip(places, places[1:])]
    journal.write_bytes(data[:12] + b"".join(
        struct.pack("<IQB", len(record), xxh3(record, len(record)), 1) + record
        for record in changed))


def small_failed_run(tmp_path):
    source = make_tree(tmp_path / "src", {"aaaaaaa/f": bytes(6000), "d9/sub/f3": bytes(6000)})
    ringtar("--split-size=10K", "--no-sync", "-cf", tmp_path / "s-%d.tar", "-C", source, ".")
    stop_at_last_file(tmp_path / "s-%d.tar", tmp_path / "out")
    return next((tmp_path / "out").glob(".ringtar-*"))


@pytest.mark.parametrize("old, new", [(b"aaaaaaa", b"../away"), (b"/out\0", b"/awy\0")],
                         ids=["path", "destination"])
def test_a_forged_journal_reaches_nothing_outside(tmp_path, old, new):
    journal = small_failed_run(tmp_path)
    for name in ["away", "awy"]:
        make_tree(tmp_path / name, {"aaaaaaa": None})
    os.link(tmp_path / "out/aaaaaaa/f", tmp_path / "away/f")
    os.link(tmp_path / "out/aaaaaaa/f", tmp_path / "awy/aaaaaaa/f")
    for path in [tmp_path / "away", tmp_path / "awy/aaaaaaa"]:
        os.utime(path, (5, 5))
    rewrite_records(journal, lambda record: record.replace(old, new))
    assert b"changed or gone" in resume(tmp_path / "s-%d.tar", tmp_path / "out").stderr
    assert {(tmp_path / name).stat().st_mtime for name in ["away", "awy/aaaaaaa"]} == {5}


@seeded(20, 5)
def test_a_garbled_journal_crashes_nothing(tmp_path, seed):
    rng = generator(seed)

    def garble(record):
        at = rng.randrange(1, len(record))
        spoilt = record[:at] + bytes([rng.choice([0, 1, 127, 255])]) + record[at + 1:]
        return record if record[0] == 1 or rng.random() < 0.5 else spoilt

    rewrite_records(small_failed_run(tmp_path), garble)
    assert resume(tmp_path / "s-%d.tar", tmp_path / "out", status=None).returncode in (0, 2)


def test_a_symlink_of_the_first_run_does_not_lead_outside(tmp_path):
    outside, out = make_tree(tmp_path / "outside", {}), make_tree(tmp_path / "out", {})
    with tarfile.open(tmp_path / "a.tar", "w") as tar, open("/dev/zero", "rb") as zeros:
        link, big = tarfile.TarInfo("link"), tarfile.TarInfo("big")
        link.type, link.linkname, big.size = tarfile.SYMTYPE, str(outside), 9 * MIB
        tar.addfile(link)
        tar.addfile(big, zeros)
        tar.addfile(tarfile.TarInfo("link/f"))
    for _ in range(2):
        done = resume(tmp_path / "a.tar", out, "-h", status=2)
    assert done.stdout == b"link/f\n" and not os.listdir(outside)


def test_a_pipe_is_restored_from_its_start(tmp_path, source):
    archive, out = pack(source, tmp_path, "plain"), make_tree(tmp_path / "out", {})
    assert killed("rename:2", "-xf", archive, "-C", out)
    resume("-", out, input=archive.read_bytes())
    assert_same_tree(source, out)


@pytest.mark.parametrize("option", ["-k", "--skip-old-files", "--keep-newer-files", "-O", "-G",
                                    "--no-overwrite-dir", "--to-command=cat", "--no-sync", "-M"])
def test_refused(tmp_path, option):
    assert b"'--resume' cannot be used with" in resume("a.tar", tmp_path, option, status=2).stderr


def is_unused(device):
    try:
        os.close(os.open(device, os.O_RDONLY | os.O_EXCL))
    except OSError:
        return False
    return True


def cut_power(mounts, point):
    """ext4 stops at once, and drops all that it has not written, its own journal included."""
    device = run("findmnt", "-no", "SOURCE", point).stdout.decode().strip()
    fd = os.open(point, os.O_RDONLY)
    fcntl.ioctl(fd, 0x8004587D, struct.pack("I", 2))
    os.close(fd)
    run("umount", point)
    # Another test's mount namespace may hold a copy, and a mount would join that stopped one.
    eventually(lambda: is_unused(device), f"{device} is released")
    run("mount", device, point)


@pytest.mark.parametrize("kind", ["plain", "pieces"])
def test_power_cuts(tmp_path, mounts, source, kind):
    archive, disk = pack(source, tmp_path, kind), mounts.ext4(64 * MIB)
    most = 0
    for fault in ["rename:3", "rename:7", "rename:10", "sync:25"]:
        out = make_tree(disk / "out", {})
        run("sync", "-f", disk)
        assert killed(fault, "--resume", "-xf", archive, "-C", out)
        cut_power(mounts, disk)
        most = max(most, checkpoints(out))
        assert resume(archive, out).stderr == b""
        cut_power(mounts, disk)
        assert_restored(source, out, kind)
        shutil.rmtree(out)
    assert most


def test_immutable_files_and_directories(tmp_path, mounts):
    disk = mounts.ext4()
    source = make_tree(disk / "src", {"d/f": b"data"})
    run("chattr", "+i", source / "d/f", source / "d", source)
    ringtar("--fflags", "-cf", tmp_path / "a.tar", "-C", source, ".")
    out = make_tree(disk / "out", {})
    ringtar("--fflags", "-xf", tmp_path / "a.tar", "-C", out)
    assert resume(tmp_path / "a.tar", out, "--fflags").stderr == b""
    assert_same_tree(source, out)
    flags = run("lsattr", "-d", out, out / "d", out / "d/f").stdout.splitlines()
    assert all(b"i" in line.split()[0] for line in flags)


@pytest.mark.parametrize("quirks", ["no-rename,sequential", "no-fsync"])
def test_object_mounts(tmp_path, mounts, quirks):
    source = make_tree(tmp_path / "src", {"d/f": b"data"})
    archive, out = pack(source, tmp_path, "plain"), make_tree(tmp_path / "out", {"d/f": b"d"})
    resume(archive, mounts.quirkfs(quirks, out))
    assert sorted(snapshot(out)) == sorted(snapshot(source))
    assert (out / "d/f").read_bytes() == b"data"


@pytest.mark.full
@pytest.mark.release_only
@pytest.mark.parametrize("call", ["open", "write", "sync", "close", "alloc"])
def test_one_more_run_mends_any_fault(tmp_path, call):
    source = make_tree(tmp_path / "src", {"d/a": bytes(6000), "d/b": bytes(6000)})
    ringtar("--shard-size=10K", "-cf", tmp_path / "s-%d.tar", "-C", source, ".")
    out = tmp_path / "out"
    args = ["--threads=1", "--resume", "-xf", tmp_path / "s-%d.tar", "-C", out]

    def prepare():
        shutil.rmtree(out, ignore_errors=True)
        out.mkdir()

    for done in sweep(call, prepare, *args):
        if done.returncode:
            ringtar(*args)
        assert snapshot(out) == snapshot(source), done.story
