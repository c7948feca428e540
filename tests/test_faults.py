"""Each call that can fail is made to, in turn. A job is then right, or says that it is not."""

import os
import shutil
import tarfile

import pytest

from support import Symlink, make_tree, ringtar, snapshot
from support.faults import KINDS, sweep
from support.samples import MIB, noise

FILES = {"t/big": noise(MIB + 5000), "t/d/small": b"small", "t/d/" + "n" * 120: b"long name"}


@pytest.fixture
def work(tmp_path):
    make_tree(tmp_path, {**FILES, "t/link": Symlink("big"), "list": "t\n"})
    os.link(tmp_path / "t/d/small", tmp_path / "t/second")
    return tmp_path


def contents(path):
    with tarfile.open(path) as archive:
        return {m.name: archive.extractfile(m).read() for m in archive if m.isfile()}


@pytest.mark.parametrize("kind", KINDS)
def test_create(work, engine, kind):
    expected = ringtar("-cf-", "t", cwd=work).stdout
    archive = work / "a.tar"
    for done in sweep(kind, lambda: archive.write_bytes(b"earlier"), f"--engine={engine}",
                      "-cf", "a.tar", "-T", "list", cwd=work):
        assert sorted(os.listdir(work)) == ["a.tar", "list", "t"], done.fault
        if done.returncode == 0:
            assert archive.read_bytes() == expected, done.fault
        elif archive.read_bytes() != b"earlier":
            for name, data in contents(archive).items():
                assert data == FILES.get(name, b"small") or name.encode() in done.stderr, done.fault


@pytest.mark.parametrize("kind", KINDS)
def test_files_are_removed_only_once_they_are_safe(work, kind):
    source = shutil.move(work / "t", work / "source")
    before = snapshot(source, ignore=("mtime", "links"))

    def prepare():
        shutil.rmtree(work / "t", ignore_errors=True)
        shutil.copytree(source, work / "t", symlinks=True)
        (work / "a.tzst").unlink(missing_ok=True)

    for done in sweep(kind, prepare, "--remove-files", "--manifest=sums", "--with-index=index",
                      "-caf", "a.tzst", "t", cwd=work):
        assert done.returncode or not (work / "t").exists(), done.fault
        if (work / "a.tzst").exists():
            ringtar("--no-index", "--no-sync", "--skip-old-files", "-xf", "a.tzst", cwd=work)
        assert snapshot(work / "t", ignore=("mtime", "links")) == before, done.fault


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["a.tar", "a.tzst"])
def test_extract(work, engine, kind, name):
    ringtar("-caf", name, "-C", "t", ".", cwd=work)
    expected = snapshot(work / "t")

    def prepare():
        shutil.rmtree(work / "out", ignore_errors=True)
        make_tree(work / "out", {"big": b"earlier"})

    for done in sweep(kind, prepare, f"--engine={engine}", "-xf", name, "-C", "out", cwd=work):
        found = snapshot(work / "out")
        assert done.returncode or found == expected, done.fault
        assert found.keys() <= expected.keys(), done.fault
        assert (work / "out/big").read_bytes() in (b"earlier", FILES["t/big"]), done.fault
        for path in found.keys() - {"big"}:
            assert found[path].get("content") == expected[path].get("content"), done.fault
