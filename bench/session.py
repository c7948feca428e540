"""One invocation: its options, its folders, and the inputs that suites ask for."""

import argparse
import os
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path

from . import checks, datasets
from .cache import COLD, MAX_SETTLE_SECONDS, WARM, PageCache, read_all
from .datasets import DataSet, kept
from .system import BenchError, call, remove, say

ROOT = Path(__file__).resolve().parents[1]


def words(text: str) -> list[str]:
    return text.split(",")


def positive(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise ValueError(text)
    return float(text)


def count(text: str) -> int:
    return int(positive(str(int(text))))


def absolute(text: str) -> Path:
    return Path(text).resolve()


def matches(name: str, patterns: list[str] | None) -> bool:
    return not patterns or any(fnmatchcase(name, pattern) for pattern in patterns)


def add_options(parser: argparse.ArgumentParser) -> None:
    """The options that bench and perf share."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    add = parser.add_argument
    add("--ringtar", type=absolute, default=ROOT / "build" / "ringtar", metavar="PROGRAM",
        help="the program to measure (default: build/ringtar)")
    add("--data", type=absolute, default=cache.resolve() / "ringtar" / "data", metavar="DIR",
        help="where data sets are kept (default: ~/.cache/ringtar/data)")
    add("--work", type=absolute, metavar="DIR",
        help="a folder on the filesystem to write to (default: the data folder)")
    add("--tree", type=absolute, metavar="DIR", help="use this tree in place of the data sets")
    add("--scale", type=positive, default=1, metavar="FACTOR",
        help="shrink or grow the generated data sets; targets then do not apply")
    add("--runs", type=count, default=3, metavar="N", help="runs of each contestant (default: 3)")
    add("--fadvise", action="store_true",
        help="evict only the inputs, as without root, and leave the machine's other caches alone")
    add("--settle", type=float, default=MAX_SETTLE_SECONDS, metavar="SECONDS",
        help="the longest wait for an idle disk before a run (default: %(default)s)")
    add("--json", type=absolute, metavar="FILE", help="also write the results to FILE")


class Session:
    def __init__(self, options: argparse.Namespace, work: Path) -> None:
        self.options = options
        self.ringtar: Path = options.ringtar
        self.work = work
        self.out = work / "out"
        self.page_cache = PageCache(options.fadvise)
        self._loaded: dict[str, DataSet] = {}

    def _load(self, name: str) -> DataSet:
        if name not in self._loaded:
            self._loaded[name] = datasets.obtain(name, self.options.data, self.options.scale)
        return self._loaded[name]

    def data_sets(self, *usual: str) -> Iterator[DataSet]:
        """For a suite that takes any tree: the user's choice, or else the usual ones."""
        if self.options.tree:
            yield DataSet("tree", self.options.tree, standard=False)
        else:
            yield from map(self._load, self.options.data_set or usual)

    def only_data_sets(self, *names: str) -> list[DataSet]:
        """For a suite that needs these very trees: those of them that the user has chosen."""
        return [self._load(name) for name in names
                if not self.options.tree and matches(name, self.options.data_set)]

    def caches(self, *usual: str) -> list[str]:
        return [self.options.cache] if self.options.cache else list(usual or (COLD, WARM))

    def _archive(self, data: DataSet, path: Path, pack: Callable[[Path], object]) -> Path:
        def make(part: Path) -> None:
            read_all(data.path)  # in parallel: GNU tar takes minutes over a million cold files
            pack(part)
            checks.archive_of(data, part)

        return kept(path, make)

    def reference(self, data: DataSet) -> Path:
        """GNU tar's archive of the tree. That of a user's tree is not kept: it may change."""
        folder = self.work if self.options.tree else self.options.data
        return self._archive(data, folder / "archives" / f"{data.path.name}.tar", lambda part: call(
            "tar", "--format=gnu", "--sort=name", "-cf", part, *data.operands))

    def compressed(self, data: DataSet) -> Path:
        """The measured program's own indexed .tar.zst of the tree."""
        return self._archive(data, self.work / f"{data.path.name}.tar.zst", lambda part: call(
            self.ringtar, "--zstd", "-cf", part, *data.operands))


@contextmanager
def _opened(options: argparse.Namespace) -> Iterator[Session]:
    """A session in a new work folder, which is removed afterwards, on SIGTERM too."""
    parent: Path = options.work or options.data
    if not os.access(options.ringtar, os.X_OK):
        raise BenchError(f"{options.ringtar}: no such program; build it first")
    if options.tree and not options.tree.is_dir():
        raise BenchError(f"{options.tree}: not a directory")
    if options.tree and parent.is_relative_to(options.tree):
        raise BenchError(f"{parent} is inside the tree; choose another folder with --work")
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    parent.mkdir(parents=True, exist_ok=True)
    work = Path(tempfile.mkdtemp(prefix="ringtar-bench-", dir=parent))
    try:
        yield Session(options, work)
    finally:
        remove(work)


def run(options: argparse.Namespace, work: Callable[[Session], int]) -> int:
    """Does `work` in a session, and returns the exit status."""
    try:
        with _opened(options) as session:
            return work(session)
    except (BenchError, OSError) as error:
        say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
