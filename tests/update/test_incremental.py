"""Chains of incremental dumps, made and restored by ringtar and GNU tar in any mix."""

import os
import shutil
import time

import pytest

from support import (RINGTAR, Symlink, assert_same_tree, gnu_tar, make_tree, restore, ringtar, run,
                     snapshot)
from support.process import await_tick
from support.seeds import generator, seeded

TOOLS = {"ringtar": ringtar, "gnu": gnu_tar}
TREE = {"a/1": "one", "a/sub/2": "two", "a/sub/deep/3": "three", "b/4": "four", "c/5": "five",
        "top": "top", "link": Symlink("top"), "empty": None, b"odd \n\xff/\\name": "odd"}


class Chain:
    def __init__(self, base, entries=TREE):
        self.base, self.snar, self.levels = base, base / "snar", []
        self.tree = make_tree(base / "src" / "t", entries)

    def shell(self, commands):
        run("sh", "-ec", commands, cwd=self.tree)

    def dump(self, *options, tool="ringtar", names=("t",), status=0):
        """Returns the names of the archive's members that are not directories."""
        archive = self.base / f"{len(self.levels)}.tar"
        if tool == "gnu":
            await_tick()
        self.result = TOOLS[tool]("-g", self.snar, "-cf", archive, "-C", self.tree.parent, *options,
                                  *names, status=status)
        if tool == "gnu":
            await_tick()  # it starts from the fine clock, and files get the coarse one
        self.levels.append((archive, snapshot(self.tree.parent)))
        return sorted(name for name in gnu_tar("-tf", archive).stdout.decode().splitlines()
                      if not name.endswith("/"))

    def dumpdirs(self):
        listing = gnu_tar("-Gtvvf", self.levels[-1][0]).stdout.decode(errors="replace")
        return [line for line in listing.splitlines() if line[1:2] == " "]

    def check(self, tools=TOOLS):
        for tool in tools:
            out = self.base / f"out-{tool}"
            out.mkdir()
            for archive, expected in self.levels:
                assert TOOLS[tool]("-xGf", archive, "-C", out,
                                   "--warning=no-unknown-keyword").stderr == b""
                assert_same_tree(expected, out)


@pytest.fixture
def chain(tmp_path):
    return Chain(tmp_path)


@pytest.mark.parametrize("order", ["ringtar ringtar ringtar", "gnu ringtar gnu",
                                   "ringtar gnu ringtar"])
@pytest.mark.parametrize("dialect", ["gnu", "posix"])
def test_a_chain_may_switch_tools(chain, order, dialect):
    def dump(tool):
        # GNU tar packs the subdirectories of a renamed directory again.
        return [name for name in chain.dump("-H", dialect, tool=tool)
                if tool != "gnu" or "/moved/" not in name]

    first, second, third = order.split()
    assert len(dump(first)) == 8
    chain.shell("echo new > a/new; echo more >> b/4; rm c/5; chmod 600 top; mv a/sub b/moved")
    assert dump(second) == ["t/a/new", "t/b/4", "t/top"]
    chain.shell("rm top; mkdir top; rm -r c; echo file > c; ln a/1 top/hard; mv b z")
    assert dump(third) == ["t/a/1", "t/c", "t/top/hard"]
    chain.check()


def test_an_unchanged_tree_gives_only_directories(chain, engine):
    chain.dump(f"--engine={engine}")
    assert chain.dump(f"--engine={engine}") == []
    chain.check()


def test_a_deep_and_wide_tree_needs_few_descriptors(tmp_path):
    chain = Chain(tmp_path, {"d/" * depth + str(name): ""
                             for depth in range(80) for name in range(5)})
    limit = ["prlimit", "--nofile=64", RINGTAR, "-g", chain.snar, "-cv", "t"]
    counts = [len(run(*limit, cwd=chain.tree.parent).stderr.splitlines()) for _ in range(2)]
    assert counts == [80 + 80 + 400, 80]  # "Directory is new", directories and files


def test_a_full_dump_is_an_ordinary_archive(chain, peer):
    chain.dump()
    assert_same_tree(chain.tree.parent, restore(peer, chain.levels[0][0], chain.base / "out"))


def test_archive_and_snapshot_hold_what_gnu_tars_do(tmp_path):
    seen = {}
    for tool in TOOLS:
        chain = Chain(tmp_path / tool)
        chain.dump("-H", "gnu", tool=tool)
        chain.shell("mv a/sub/deep c/moved; touch b/4")
        chain.dump("-H", "gnu", tool=tool)
        records = chain.snar.read_bytes().split(b"\0", 2)[2].split(b"\0\0\0")
        seen[tool] = sorted(chain.dumpdirs()), sorted(r.split(b"\0")[5:] for r in records)
    assert seen["ringtar"] == seen["gnu"]
    assert "R t/a/sub/deep" in seen["gnu"][0]


def test_the_listing_shows_dumpdirs(tmp_path):
    chain = Chain(tmp_path, {"d/f": "", "g": ""})
    chain.dump("-H", "gnu")
    chain.shell("mv d e")
    chain.dump("-H", "gnu")
    ours, theirs = (tool("-Gtvvf", chain.levels[1][0]).stdout for tool in TOOLS.values())
    assert ours == theirs and b"\nR t/d\nT t/e\n" in ours


@pytest.mark.parametrize("commands", [
    "mv a x; mv b a; mv x b",
    "mv a x; mv b a; mv c b; mv x c",
    "rm -r c; mv b c; mv a b; mkdir a",
    "mv a/sub x; mv a x/a; mv x a",
    "mv a/sub x; rm -r a; mv x a",
    "mv a x; mv x/sub/deep x/up; mv b x/sub/b",
    "mv a x; mkdir -p a/n/m; mv x a/n/m/a",
    "mv a x; mkdir a; mv x/sub a/sub; rm -r x",
])
def test_renamed_directories_are_not_packed_again(chain, commands):
    chain.dump()
    chain.shell(commands)
    assert chain.dump() == []
    chain.check()


@pytest.mark.parametrize("commands", ["rm top; mv a top", "rm link; mkdir link; mv a link/a"])
def test_a_directory_may_take_a_files_place(chain, commands):
    chain.dump()
    chain.shell(commands)
    chain.dump()
    chain.check()


@pytest.mark.parametrize("commands", ["mv a x; mv b a; mv x b", "rm -r c; mv b c"])
def test_gnu_tars_renames_are_replayed(chain, commands):
    chain.dump(tool="gnu")
    chain.shell(commands)
    chain.dump(tool="gnu")
    chain.check(["ringtar"])


def shuffle(tree, dice):
    dirs = sorted(path for path in tree.rglob("*") if path.is_dir())
    source, target = dice.choice(dirs or [None]), dice.choice([tree, *dirs]) / dice.choice("pqr")
    action = dice.choice(["move"] * 4 + ["mkdir", "mkdir", "write", "remove"])
    if action == "move" and (not source or target.is_relative_to(source)):
        return
    if action == "move":
        source = source.rename(tree.parent / "aside")
    if target.is_dir():
        shutil.rmtree(target)
    target.unlink(missing_ok=True)
    if action == "move":
        source.rename(target)
    elif action != "remove":
        names = ["p/f", "q/p/f"] if action == "mkdir" else ["."]
        make_tree(target.parent, {f"{target.name}/{name}": str(dice.random()) for name in names})


@seeded(release=8, sanitized=8)
def test_random_changes_restore_with_either_tool(tmp_path, seed):
    dice = generator(seed)
    chain = Chain(tmp_path, {f"{a}/{b}/{c}/f": a + b + c
                             for a in "pqr" for b in "pq" for c in "qr"})
    for level in range(5):
        chain.dump(tool="gnu" if level == 0 and seed % 2 else "ringtar")
        for _ in range(dice.randrange(1, 12)):
            shuffle(chain.tree, dice)
    chain.check()


@pytest.mark.parametrize("names", [("t/a", "t", "t/top"), ("t/top", "./t", "t/b/"), (".",)])
def test_overlapping_operands_are_packed_once(chain, names):
    assert len(chain.dump("--sort=inode", names=names)) == 8
    chain.shell("mv b/4 c; mv a/sub c")
    assert [name.lstrip("./") for name in chain.dump("--sort=none", names=names)] == ["t/c/4"]
    chain.check()


def test_renames_go_with_an_operand_that_a_restore_already_has(chain):
    chain.dump(names=["t/a", "t/b"])
    chain.shell("mv a/sub b")
    assert chain.dump(names=["t/c", "t/a", "t/b"]) == ["t/c/5"]
    for archive, _ in chain.levels:
        restore("gnu", archive, chain.base / "out", "-G")
    assert_same_tree(chain.tree / "b", chain.base / "out/t/b")


def test_transformed_names_are_what_the_dumpdirs_hold(chain):
    chain.dump("--transform=s,sub,zub,")
    chain.shell("mv a/sub c")
    assert chain.dump("--transform=s,sub,zub,") == []
    for archive, _ in chain.levels:
        restore("gnu", archive, chain.base / "out", "-G")
    assert (chain.base / "out/t/c/zub/deep/3").read_text() == "three"


def test_without_recursion_a_directory_brings_its_files(chain):
    assert chain.dump("--no-recursion", names=["t/a"]) == ["t/a/1"]
    assert chain.dumpdirs() == ["Y 1", "N sub"]


def test_an_excluded_file_is_not_deleted_and_is_packed_once_it_is_wanted(chain):
    chain.shell("touch c/TAG")
    chain.dump("--exclude=top", "--exclude=sub", "--exclude-tag-all=TAG")
    assert {"N top", "N sub", "N c"} <= set(chain.dumpdirs())
    assert chain.dump() == ["t/a/sub/2", "t/a/sub/deep/3", "t/c/5", "t/c/TAG", "t/top"]


def test_a_mount_point_that_is_not_entered_is_not_emptied(chain, mounts):
    make_tree(mounts.tmpfs(at=chain.tree / "mnt"), {"inside": "data"})
    assert "t/mnt/inside" not in chain.dump("--one-file-system")
    out = make_tree(chain.base / "out", {"t/mnt/kept": "kept"})
    restore("gnu", chain.levels[0][0], out, "-G")
    assert os.listdir(out / "t/mnt") == ["kept"]
    assert chain.dump("--one-file-system", names=["t", "t/mnt"]) == ["t/mnt/inside"]


@pytest.mark.parametrize("options", [["--zstd"], ["-V", "label"], ["--with-index"]], ids=" ".join)
def test_a_dump_takes_the_archives_other_options(chain, options):
    chain.dump(*options)
    chain.shell("mv a/sub b; rm top")
    chain.dump(*options)
    chain.check()


@pytest.mark.parametrize("tool", TOOLS)
def test_a_dump_spans_volumes(chain, tool):
    make_tree(chain.tree, {"big": os.urandom(50_000)})
    volumes = ["-M", *(f"-f{chain.base}/{number}.vol" for number in range(4))]
    ringtar("-g", chain.snar, "-H", "gnu", "-cL30", *volumes, "t", cwd=chain.tree.parent)
    out = make_tree(chain.base / "out", {"t/stale": ""})
    TOOLS[tool]("-xG", *volumes, cwd=out)
    assert_same_tree(chain.tree.parent, out)
    assert chain.dump() == []


def test_level_zero_starts_afresh(chain):
    chain.snar.write_text("rubbish")
    everything = chain.dump("--level=0")
    assert chain.dump("--level=1") == []
    assert chain.dump("--level=0") == everything != []


def test_no_check_device_follows_a_tree_to_another_device(chain):
    everything = chain.dump()
    device = chain.tree.stat().st_dev
    moved = chain.snar.read_bytes().replace(b"\0%d\0" % device, b"\0%d\0" % (device + 1))
    chain.shell("mv a z")
    chain.snar.write_bytes(moved)
    assert chain.dump("--no-check-device") == []
    chain.check()
    chain.snar.write_bytes(moved)
    assert len(chain.dump("--no-check-device", "--check-device")) == len(everything)


@pytest.mark.parametrize("text", ["{now}\n{dev} {ino} t\n+1 2 a\\nb\n",
                                  "GNU tar-1.15.91-1\n{now} 0\n5 6 {dev} {ino} t\n"])
def test_old_snapshot_versions_lead_to_a_full_dump_and_the_new_version(chain, text):
    st = chain.tree.stat()
    old = text.format(now=int(time.time()) + 5, dev=st.st_dev, ino=st.st_ino)
    chain.snar.write_text(old)
    assert len(chain.dump("-v")) == 8
    assert b" t: Directory is new" not in chain.result.stderr
    assert b" t/a: Directory is new" in chain.result.stderr
    assert chain.dump(tool="gnu") == []


@pytest.mark.parametrize("option, expected", [("--newer", b"t/\nt/new\nt/old\n"),
                                              ("--newer-mtime", b"t/\nt/new\n")])
def test_newer_goes_by_the_times_that_gnu_tar_does(tmp_path, option, expected):
    tree = make_tree(tmp_path / "t", {"old": "", "new": ""})
    os.utime(tree / "old", (0, 999_999_999))
    os.utime(tree / "new", (0, 1_000_000_000))
    for tool in TOOLS.values():
        assert tool(f"{option}=@1000000000", "--sort=name", "-cvf", "a.tar", "t",
                    cwd=tmp_path).stdout == expected
    ringtar("-cf", "a.tar", "t", cwd=tmp_path)
    ours, theirs = (tool(f"{option}=@1000000000", "-tf", "a.tar", cwd=tmp_path).stdout
                    for tool in TOOLS.values())
    assert ours == theirs == b"t/\nt/new\n"


def test_newer_does_not_open_an_old_file(user):
    make_tree(user.dir / "t", {"old": ""})
    (user.dir / "t/old").chmod(0)
    result = user.ringtar("-N", "tomorrow", "-cvf", "a.tar", "t")
    assert result.stderr.endswith(b"\nringtar: t/old: file is unchanged; not dumped\n")
    user.ringtar("-G", "-N", "tomorrow", "-cf", "a.tar", "t")
    assert b"\nN old\n" in gnu_tar("-Gtvvf", user.dir / "a.tar").stdout
