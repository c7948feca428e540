"""Putting the page cache and the disk into a known state before a run."""

import ctypes
import os
import time
from collections.abc import Iterable
from pathlib import Path

from .system import call, pipeline

COLD, WARM = "cold", "warm"
DROP_CACHES = Path("/proc/sys/vm/drop_caches")
QUIET_SECONDS = 0.05
MAX_SETTLE_SECONDS = 10


def read_all(path: Path) -> None:
    call(*pipeline('find "$1" -type f -print0 | xargs -0r -P 16 -n 500 cat >/dev/null', path))


def _forget(path: Path) -> None:
    for name in call("find", path, "-type", "f", "-print0").split(b"\0")[:-1]:
        fd = os.open(name, os.O_RDONLY)
        try:
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        finally:
            os.close(fd)


class PageCache:
    """Evicts everything where it may, and otherwise the inputs' data alone."""

    def __init__(self, fadvise: bool) -> None:
        self.drops_all = not fadvise and os.access(DROP_CACHES, os.W_OK)

    @property
    def method(self) -> str:
        if self.drops_all:
            return "drop_caches"
        return "posix_fadvise (file data only: directories and inodes stay cached)"

    def prepare(self, state: str, inputs: Iterable[Path]) -> None:
        if state == WARM:
            # Before every run: some machines reclaim idle pages within seconds.
            for path in inputs:
                read_all(path)
            return
        os.sync()  # dirty pages cannot be evicted
        if self.drops_all:
            DROP_CACHES.write_text("3")
        else:
            for path in inputs:
                _forget(path)


def settle(path: Path, patience: float = MAX_SETTLE_SECONDS) -> None:
    """Waits out write-back and discards, so that no run pays for the one before it."""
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
