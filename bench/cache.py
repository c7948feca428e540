"""Putting the page cache and the disk into a known state before a run."""

import ctypes
import itertools
import mmap
import os
import stat
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .system import call, filesystem_type, pipeline

COLD, WARM = "cold", "warm"
DATA_COLD, CLIENT_COLD, CACHED = "data-cold", "client-cold", "cached"
# What a run really started from, coldest first.
STATES = {
    COLD: "every cache of this machine was emptied",
    CLIENT_COLD: "this machine's caches were emptied, but not the file server's",
    DATA_COLD: "file data was evicted, but directories, inodes and any server's cache were not",
    CACHED: "the input could not be evicted from memory",
    WARM: "the input was read before each run",
}
# These keep their data where evicting the page cache does not reach.
IN_MEMORY = ("tmpfs", "ramfs", "devtmpfs", "zfs")
SERVED = ("nfs", "cifs", "smb", "lustre", "ceph", "gpfs", "beegfs", "9p", "virtiofs", "fuse")
PROBED_FILES, PROBED_BYTES, MOST_RESIDENT = 32, 16 << 20, 0.1
DROP_CACHES = Path("/proc/sys/vm/drop_caches")
QUIET_SECONDS = 0.05
MAX_SETTLE_SECONDS = 10


def _read(path: Path) -> None:
    with open(path, "rb", buffering=0) as file:
        while file.read(1 << 20):
            pass


def _statuses(paths: Sequence[Path]) -> dict[Path, os.stat_result]:
    """In parallel, since a sample names each of its files, and each may take a request."""
    with ThreadPoolExecutor(16) as pool:
        return dict(zip(paths, pool.map(os.stat, paths)))


def read_all(*paths: Path) -> None:
    folders = {path for path, status in _statuses(paths).items() if stat.S_ISDIR(status.st_mode)}
    for path in folders:
        call(*pipeline('find "$1" -type f -print0 | xargs -0r -P 16 -n 500 cat >/dev/null', path))
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(_read, (path for path in paths if path not in folders)))


def _files(paths: Sequence[Path]) -> Iterator[str]:
    for path in paths:
        if not path.is_dir():
            yield str(path)
            continue
        with os.scandir(path) as entries:
            for entry in entries:
                if entry.is_file(follow_symlinks=False):
                    yield entry.path
                elif entry.is_dir(follow_symlinks=False):
                    yield from _files([Path(entry.path)])


def _forget(name: str) -> None:
    fd = os.open(name, os.O_RDONLY)
    try:
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
    finally:
        os.close(fd)


def _residence(name: str) -> bytes:
    """A byte for each of the file's first pages, odd if it is in memory; none if that is hidden."""
    facts = os.stat(name)
    size = min(facts.st_size, PROBED_BYTES)
    # mincore calls every page resident in a file that the caller neither owns nor may write.
    if not size or not (facts.st_uid == os.geteuid() or os.access(name, os.W_OK)):
        return b""
    pages = ctypes.create_string_buffer(-(-size // mmap.PAGESIZE))
    try:
        with open(name, "rb") as file, mmap.mmap(file.fileno(), size,
                                                 access=mmap.ACCESS_COPY) as mapped:
            start = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(mapped)))
            failed = ctypes.CDLL(None).mincore(start, ctypes.c_size_t(size), pages)
    except OSError:  # not every filesystem can map a file
        return b""
    return b"" if failed else pages.raw


def _still_in_memory(inputs: Sequence[Path]) -> bool:
    pages = b"".join(map(_residence, itertools.islice(_files(inputs), PROBED_FILES)))
    return sum(page & 1 for page in pages) > MOST_RESIDENT * len(pages)


class PageCache:
    """Evicts everything where it may, and otherwise the inputs' data alone."""

    def __init__(self, fadvise: bool) -> None:
        self.drops_all = not fadvise and os.access(DROP_CACHES, os.W_OK)

    @property
    def method(self) -> str:
        if self.drops_all:
            return "drop_caches"
        return "posix_fadvise (file data only: directories and inodes stay cached)"

    def prepare(self, state: str, inputs: Sequence[Path]) -> str:
        """Returns the one of STATES that was reached."""
        if state == WARM:
            # Before every run: some machines reclaim idle pages within seconds.
            read_all(*inputs)
            return WARM
        statuses = _statuses(inputs)
        devices = {status.st_dev: path for path, status in statuses.items()}
        kinds = [filesystem_type(path) for path in devices.values()]
        os.sync()  # dirty pages cannot be evicted
        if self.drops_all:
            DROP_CACHES.write_text("3")
        else:
            names = (name for path, status in statuses.items()
                     for name in (_files([path]) if stat.S_ISDIR(status.st_mode) else [str(path)]))
            with ThreadPoolExecutor(16) as pool:
                list(pool.map(_forget, names))
        if any(kind in IN_MEMORY for kind in kinds) or _still_in_memory(inputs):
            return CACHED
        if not self.drops_all:
            return DATA_COLD
        DROP_CACHES.write_text("3")  # the look at the files has cached their inodes
        return CLIENT_COLD if any(kind.startswith(SERVED) for kind in kinds) else COLD


def settle(path: Path, patience: float = MAX_SETTLE_SECONDS) -> None:
    """Waits out write-back and discards, so that no run pays for the one before it."""
    if not patience:  # a sync would wait for every other writer on the machine
        return
    os.sync()
    device = path.stat().st_dev
    counters = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat")
    if not counters.exists():
        return
    in_flight = 8
    deadline = time.monotonic() + patience
    while time.monotonic() < deadline:
        before = counters.read_text().split()
        time.sleep(QUIET_SECONDS)
        if before[in_flight] == "0" and counters.read_text().split() == before:
            return


def sync_files(folder: Path) -> None:
    """Makes the files in a folder durable, and their names."""
    for path in [*folder.iterdir(), folder]:
        fd = os.open(path, os.O_RDONLY)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)


def sync_filesystem(folder: Path) -> None:
    fd = os.open(folder, os.O_RDONLY)
    try:
        if ctypes.CDLL(None, use_errno=True).syncfs(fd) != 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), str(folder))
    finally:
        os.close(fd)
