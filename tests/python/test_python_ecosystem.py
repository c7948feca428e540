"""The package with PyTorch, webdataset, fsspec, pandas and xarray, and the manual's examples."""

import re
import tomllib
from pathlib import Path

import pytest

from support import ROOT, Symlink, make_tree, package, run
from support.shards import ShardSet, make_dataset

pytestmark = pytest.mark.release_only


@pytest.fixture
def env(tmp_path_factory):
    """The built package, with the entry point that installing it would add."""
    package.need_package()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    site = make_tree(tmp_path_factory.mktemp("site"), {
        "ringtar-0.dist-info/METADATA": "Name: ringtar\nVersion: 0\n",
        "ringtar-0.dist-info/entry_points.txt":
            f"[fsspec.specs]\nringtar = {project['entry-points']['fsspec.specs']['ringtar']}\n"})
    return {"PYTHONPATH": f"{package.FOLDER}:{site}"}


@pytest.mark.full
def test_a_data_loader_gets_every_sample_once_as_webdataset_gives_it(tmp_path, env):
    python = package.conda_python("torch", "webdataset")
    source = make_tree(make_dataset(tmp_path / "src"), {
        "d0/0000.Seg.PNG": "a", "d0/README": "b", "d0/.hidden": "c", "v1.0/x.txt": "d",
        "d1/link.jpg": Symlink("0001.jpg"), b"d2/\xff.txt": "e", "d2/empty.txt": ""})
    shards = ShardSet(tmp_path / "out")
    shards.pack(source, "--shard-samples=7", "--no-sync")
    result = run(python, Path(__file__).with_name("loaders.py"), shards.list, *shards.shards(),
                 env=env, timeout=240)
    assert int(result.stdout) == 44


def test_the_filesystem_agrees_with_the_local_one(tmp_path, env):
    make_tree(tmp_path / "src", {"a/b/c.txt": "0123456789", "a/d.txt": "d", "a/empty": None,
                                 b"\xff": "odd", "z.csv": "z"})
    run(*package.script("""
    import errno, pickle, fsspec
    from fsspec.implementations.dirfs import DirFileSystem
    ringtar.pack("a.tar", ".", directory="src", index=True)
    ours, local = fsspec.filesystem("ringtar", fo="a.tar"), DirFileSystem(os.path.abspath("src"),
                                                                          fsspec.filesystem("file"))
    for ask in [
            lambda fs: sorted(fs.ls("a", detail=False)), lambda fs: fs.find(""),
            lambda fs: fs.ls("a/d.txt", detail=False), lambda fs: fs.find("a", withdirs=True),
            lambda fs: fs.glob("**/*.txt"), lambda fs: fs.du("a"), lambda fs: fs.cat("a/*.txt"),
            lambda fs: fs.cat_file("a/b/c.txt", 2, -3), lambda fs: fs.cat_file("a/b/c.txt", -3),
            lambda fs: fs.cat_file(os.fsdecode(b"\\xff")), lambda fs: fs.read_text("a/d.txt"),
            lambda fs: [(fs.exists(p), fs.isdir(p), fs.isfile(p)) for p in ("a", "z.csv", "no")],
            lambda fs: int(fs.modified("z.csv").timestamp())]:
        assert ask(ours) == ask(local), (ask(ours), ask(local))
    ours.get("a", "copy", recursive=True)
    assert open("copy/b/c.txt").read() == "0123456789"
    assert [f.open().read() for f in fsspec.open_files("ringtar://a/*.txt::a.tar")] == [b"d"]

    for call, number in [(lambda: ours.open("no"), errno.ENOENT),
                         (lambda: ours.ls("no"), errno.ENOENT),
                         (lambda: ours.open("z.csv", "wb"), errno.EROFS),
                         (lambda: ours.mkdir("new"), errno.EROFS),
                         (lambda: ours.rm("z.csv"), errno.EROFS)]:
        try:
            sys.exit(f"no error, but {call()}")
        except OSError as error:
            assert error.errno == number, error
    try:
        sys.exit(f"opened {fsspec.open('ringtar://z.csv::memory://a.tar')}")
    except ValueError as error:
        assert "not memory://" in str(error)
    os.chdir("/")
    assert pickle.loads(pickle.dumps(ours)).cat("/z.csv") == b"z"
    """, python=package.conda_python("fsspec")), env=env, cwd=tmp_path)


def test_pandas_and_xarray_open_members(tmp_path, env):
    run(*package.script("""
    import fsspec, numpy, pandas, xarray
    table = pandas.DataFrame({"n": range(1000), "word": "text"})
    grid = xarray.Dataset({"t": (("x", "y"), numpy.arange(90_000.0).reshape(300, 300))})
    table.to_csv("table.csv.gz", index=False)
    grid.to_netcdf("grid.nc")
    for name in "a.tar", "a.tar.zst":
        ringtar.pack(name, ["table.csv.gz", "grid.nc"], sync=False)
        assert pandas.read_csv(f"ringtar://table.csv.gz::{name}").equals(table)
        with fsspec.open(f"ringtar://grid.nc::{name}") as file, xarray.open_dataset(file) as read:
            assert read.t[200, 7] == 60_007 and read.identical(grid)
    """, python=package.conda_python("fsspec", "pandas", "xarray", "h5netcdf")), env=env,
        cwd=tmp_path, timeout=240)


@pytest.mark.full
def test_the_manuals_examples_run(tmp_path, env):
    examples = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs/reference/python.md").read_text(),
                          re.M | re.S)
    assert len(examples) >= 5
    run(package.conda_python("torch", "fsspec", "pandas"), "-c", "\n".join(examples), env=env,
        cwd=tmp_path, timeout=240)
