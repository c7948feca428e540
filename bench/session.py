"""One invocation: its options, its folders, and the inputs that suites ask for."""

import argparse
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path

from . import checks, datasets
from .cache import COLD, MAX_SETTLE_SECONDS, WARM, PageCache, read_all
from .datasets import DataSet, kept
from .system import BenchError, call, remove

ROOT = Path(__file__).resolve().parents[1]
ENDING_SIGNALS = (signal.SIGTERM, signal.SIGHUP)


def words(text: str) -> list[str]:
    return text.split(",")


def positive(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise ValueError(text)
    return float(text)


def not_negative(text: str) -> float:
    return float(text) and positive(text)


def count(text: str) -> int:
    return int(positive(str(int(text))))


def absolute(text: str) -> Path:
    return Path(text).resolve()


def matches(name: str, patterns: list[str] | None) -> bool:
    return not patterns or any(fnmatchcase(name, pattern) for pattern in patterns)


def add_output_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", type=absolute, metavar="FILE", help="write the results to FILE")
    add("--csv", type=absolute, metavar="FILE", help="write a row for each run to FILE")
    add("--html", type=absolute, metavar="FILE", help="write a page with charts to FILE")


def add_run_options(parser: argparse.ArgumentParser, runs: int, settle: float) -> None:
    """The options of every command that measures."""
    add = parser.add_argument
    add("--ringtar", type=absolute, default=ROOT / "build" / "ringtar", metavar="PROGRAM",
        help="the program to measure (default: the one that came with this)")
    add("--runs", type=count, default=runs, metavar="N",
        help="the most runs of each contestant (default: %(default)s)")
    add("--fadvise", action="store_true",
        help="evict only the inputs, as without root, and leave the machine's other caches alone")
    add("--settle", type=not_negative, default=settle, metavar="SECONDS",
        help="the longest wait for an idle disk before a run (default: %(default)s)")
    add_output_options(parser)


def add_suite_options(parser: argparse.ArgumentParser) -> None:
    """The options of the commands that run the suites' races."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    add = parser.add_argument
    add("--data", type=absolute, default=cache.resolve() / "ringtar" / "data", metavar="DIR",
        help="where data sets are kept (default: ~/.cache/ringtar/data)")
    add("--work", type=absolute, metavar="DIR",
        help="a folder on the filesystem to write to (default: the data folder)")
    add("--tree", type=absolute, metavar="DIR", help="use this tree in place of the data sets")
    add("--scale", type=positive, default=1, metavar="FACTOR",
        help="shrink or grow the generated data sets; targets then do not apply")
    add_run_options(parser, 3, MAX_SETTLE_SECONDS)


def check_outputs(options: argparse.Namespace, *inputs: Path) -> None:
    """Refuses at once what could not be written at the end, or would change an input."""
    paths = [path for path in (options.json, options.csv, options.html) if path]
    for path in paths:
        if paths.count(path) > 1:
            raise BenchError(f"{path} is named for two kinds of results")
        if any(map(path.is_relative_to, inputs)):
            raise BenchError(f"{path}: results may not be written into what is being read")
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise BenchError(f"{path}: not a file that can be written")


class Session:
    def __init__(self, options: argparse.Namespace, work: Path) -> None:
        self.options = options
        self.ringtar: Path = options.ringtar
        self.work = work
        self.out = work / "out"
        self.page_cache = PageCache(options.fadvise)
        self._loaded: dict[str, DataSet] = {}
        self._started = time.monotonic()

    @property
    def seconds_left(self) -> float:
        """Of the budget, for a command that has --time."""
        return max(float(self.options.time) - (time.monotonic() - self._started), 0)

    @cached_property
    def watches(self) -> bool:
        """Whether ringtar's runs record their waits and progress, which costs a little time."""
        wanted = self.options.verb == "report" or self.options.html
        return bool(wanted) and call(self.ringtar, "--version").startswith(b"ringtar")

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
            read_all(*data.inputs)  # in parallel: GNU tar is slow over many cold files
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
    """A session in a new work folder, which is removed afterwards, after a signal too."""
    parent: Path = options.work or options.data
    if not os.access(options.ringtar, os.X_OK):
        raise BenchError(f"{options.ringtar}: no such program; build it first")
    if options.tree and not options.tree.is_dir():
        raise BenchError(f"{options.tree}: not a directory")
    if options.tree and parent.is_relative_to(options.tree):
        raise BenchError(f"{parent} is inside the tree; choose another folder with --work")
    for ending in ENDING_SIGNALS:
        if signal.getsignal(ending) != signal.SIG_IGN:  # as under nohup
            signal.signal(ending, lambda number, frame: sys.exit(128 + number))
    parent.mkdir(parents=True, exist_ok=True)
    check_outputs(options, *filter(None, [options.tree]))
    work = Path(tempfile.mkdtemp(prefix="ringtar-bench-", dir=parent))
    try:
        yield Session(options, work)
    finally:
        for ending in (signal.SIGINT, *ENDING_SIGNALS):  # a second one must not cut this short
            signal.signal(ending, signal.SIG_IGN)
        remove(work)


def run(options: argparse.Namespace, work: Callable[[Session], int]) -> int:
    """Does `work` in a session, and returns the exit status."""
    with _opened(options) as session:
        return work(session)
