"""ringtar-mount shows the tree that extraction gives, and never a wrong byte."""

import errno
import os
import signal
import tarfile

import pytest

from support import (ROOT, Symlink, assert_same_tree, finish, gnu_tar, make_tree, need_program,
                     ringtar, run, snapshot, started)
from support.indexed import flip, pack
from support.members import file, folder, link, member, symlink, write_archive
from support.mounted import mount_command, mounted
from support.process import eventually
from support.samples import noise
from support.shards import make_dataset


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    root = make_tree(tmp_path_factory.mktemp("mount") / "src", {
        "a/small": "text", "a/empty": "", "a/b/large": noise(3_000_000), "hollow": None,
        "a.b": "sorts between a and a/", "to": Symlink("a/small"), b"odd \xff\n": "name",
        "x" * 255: "long", **{f"many/{n:0{n % 90}}": str(n) for n in range(700)}})
    os.link(root / "a/b/large", root / "again")
    os.link(root / "a/b/large", root / "a/thrice")
    os.setxattr(root / "a/small", "user.note", b"\0kept")
    with open(root / "sparse", "wb") as sparse:
        for offset in (100_000, 2_500_000):
            os.pwrite(sparse.fileno(), noise(9000, offset), offset)
        sparse.truncate(5_000_000)
    (root / "a/b").chmod(0o750)
    return root


def extracted(archive):
    out = make_tree(archive.with_name("out"), {})
    gnu_tar("-xpf", archive, "-C", out, status=(0, 2))
    return out


@pytest.mark.parametrize("options", [[], ["--with-index"], ["--zstd", "--frame-size=64K"],
                                     ["-z", "--with-index"]])
def test_the_tree_is_the_one_that_was_packed(source, tmp_path, options):
    ringtar("-cSf", tmp_path / "a", "--xattrs", *options, "-C", source, ".")
    with mounted(tmp_path / "a") as tree:
        assert_same_tree(source, tree, xattrs=True)
        assert (tree / "again").stat().st_nlink == 3 and (tree / "a.b").stat().st_nlink == 1
        assert not (tree / "a/absent").exists()
        with pytest.raises(OSError) as refusal:
            (tree / "a/small").write_text("other")
        assert refusal.value.errno == errno.EROFS


def test_duplicates_and_directories_without_a_member(tmp_path):
    archive = write_archive(tmp_path / "a.tar", [
        file("deep/er/still/f", b"one"), file("./twice", b"old"), link("first", "twice"),
        file("twice", b"new"), link("second", "twice"), link("third", "second"),
        file("/absolute", b"x"), folder("d", mode=0o700), file("d/f"), folder("d/", mode=0o750),
        file("was"), symlink("was", "twice"), link("soft", "was"), member("pipe", tarfile.FIFOTYPE),
        link("gone", "twice"), file("gone", b"own"), file("y" * 256), file("up/../out")])
    expected = snapshot(extracted(archive))
    with mounted(archive) as tree:
        found = snapshot(tree)
        for name in "deep", "deep/er", "deep/er/still":
            assert found[name].pop("mtime") == 0 and expected[name].pop("mtime")
        assert_same_tree(expected, found, ignore=["owner"])
        assert [(tree / name).stat().st_nlink for name in ("first", "twice")] == [1, 3]
        listed = {entry.name: entry.inode() for entry in os.scandir(tree)}
        assert listed == {name: (tree / name).lstat().st_ino for name in listed}


def test_a_link_without_a_target_is_left_out_and_counted(tmp_path):
    archive = write_archive(tmp_path / "a.tar", [file("f"), link("l", "absent")])
    with mounted(archive, says=b"lacks their targets: 1") as tree:
        assert os.listdir(tree) == ["f"]


@pytest.mark.parametrize("name", ["t-%02d.tar", "t-set.tar.json"])
def test_a_set_by_a_relative_name_with_an_absent_shard(tmp_path, name):
    data = make_dataset(tmp_path / "src")
    ringtar("-cf", "t-%02d.tar", "--shard-samples=5", "-C", data, ".", cwd=tmp_path)
    with mounted(name, cwd=tmp_path) as tree:
        run("diff", "-r", data, tree)
    lost = gnu_tar("-tf", tmp_path / "t-01.tar").stdout.decode().split()[-1]
    (tmp_path / "t-01.tar").unlink()
    with mounted(name, cwd=tmp_path) as tree, pytest.raises(OSError) as failure:
        (tree / lost).read_bytes()
    assert failure.value.errno == errno.EIO


def test_damage_costs_only_the_part_that_it_hits(tmp_path):
    files = {"a": noise(5000, 1), "b": noise(5000, 2), "c": noise(6_000_000, 3)}
    archive = pack(make_tree(tmp_path / "src", files), tmp_path / "a.tar", "--with-index")
    for name, offset in ("b", 100), ("c", 3_000_000):
        flip(archive, archive.read_bytes().index(files[name][offset:offset + 32]), keep_time=True)
    with mounted(archive) as tree:
        assert (tree / "a").read_bytes() == files["a"]
        for name in "bc":
            with pytest.raises(OSError) as failure:
                (tree / name).read_bytes()
            assert failure.value.errno == errno.EIO
        with open(tree / "c", "rb") as large:
            assert os.pread(large.fileno(), 9000, 5_500_000) == files["c"][5_500_000:5_509_000]


def test_files_are_read_ahead_in_order_but_not_their_damage(tmp_path):
    files = {f"{number:02}": noise(3000 + 700 * number, number) for number in range(40)}
    archive = pack(make_tree(tmp_path / "src", files), tmp_path / "a.tar", "--with-index")
    flip(archive, archive.read_bytes().index(files["07"][100:132]), keep_time=True)
    with mounted(archive) as tree:
        def is_cached(name):
            return int(run(need_program("fincore"), "-nro", "PAGES", tree / name).stdout) > 0

        assert sorted(os.listdir(tree)) == list(files)
        for name in "00", "01", "02", "03":
            assert (tree / name).read_bytes() == files[name]
        assert is_cached("06") and not is_cached("07") and not is_cached("39")
        with pytest.raises(OSError) as failure:
            (tree / "07").read_bytes()
        assert failure.value.errno == errno.EIO
        assert all((tree / name).read_bytes() == files[name] for name in files if name != "07")


def test_in_the_foreground_a_signal_unmounts(tmp_path):
    archive, tree = write_archive(tmp_path / "a.tar", [file("f")]), make_tree(tmp_path / "m", {})
    with started(*mount_command("-f", archive, "m"), cwd=tmp_path) as child:
        eventually(lambda: (tree / "f").exists(), "the mount")
        child.send_signal(signal.SIGTERM)
        assert finish(child, 0).stderr == b""
    assert os.listdir(tree) == []


@pytest.mark.release_only
@pytest.mark.parametrize("options, readable", [([], set()), (["--allow-other"], {"public"})])
def test_other_users_get_no_more_than_was_asked_for(user, options, readable):
    archive = write_archive(user.dir / "a.tar", [file("public"), file("secret", mode=0o600)])
    with mounted(archive, *options) as tree:
        assert readable == {name for name in ("public", "secret")
                            if user.run("cat", tree / name, status=None).returncode == 0}


@pytest.mark.parametrize("words, message", [
    (["absent.tar", "m"], b"absent.tar: Cannot open: No such file"),
    (["text", "m"], b"text: "), (["cut.tar", "m"], b"cut.tar: "),
    (["a.tar", "absent"], b"absent: No such file"), (["a.tar", "."], b"not empty"),
    (["a.tar"], b"an archive and a directory"), (["--\x1b", "a.tar", "m"], b"--\\033: No such"),
    (["--cache-size=lots", "a.tar", "m"], b"lots: Not a size")])
def test_refusals(tmp_path, words, message):
    whole = write_archive(tmp_path / "a.tar", [file("f", noise(5000))]).read_bytes()
    make_tree(tmp_path, {"m": None, "text": "no archive\n" * 99, "cut.tar": whole[:2000]})
    assert message in run(*mount_command(*words), cwd=tmp_path, status=2).stderr
    assert not (tmp_path / "m").is_mount()


@pytest.mark.release_only
def test_the_example_of_the_manual(tmp_path):
    script = (ROOT / "docs/reference/mount.md").read_text().split("```")[1].removeprefix("sh")
    make_tree(tmp_path, {"data/f": "text"})
    run("sh", "-ec", f'PATH={mount_command()[0].parent}:$PATH{script}', cwd=tmp_path)
    assert os.listdir(tmp_path / "mnt") == []


def test_an_earlier_generation(tmp_path):
    source, pattern = make_tree(tmp_path / "d", {"a": "old"}), tmp_path / "s-%d.tar"
    ringtar("-cf", pattern, "--split-size=1M", "-C", source, "a")
    ringtar("-rf", pattern, "-C", make_tree(source, {"a": "newer", "b": "added"}), "a", "b")
    for options, expected in ([], {"a": "newer", "b": "added"}), (["--generation=1"], {"a": "old"}):
        with mounted(pattern, *options) as tree:
            assert {path.name: path.read_text() for path in tree.iterdir()} == expected
