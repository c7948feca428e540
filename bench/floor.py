"""The floor: what the disk needs to copy one file of the archive's size."""

import json
import os
from pathlib import Path

from . import checks
from .cache import COLD
from .datasets import MIB, DataSet
from .race import Contestant
from .session import Session
from .system import BenchError, Word, filesystem_type, say

FLOORS = ("cp", "fio")
LARGE_FILE, MOST_FILES = 4 * MIB, 1000


def _cp(session: Session, original: Path) -> Contestant:
    copy = session.out / "copy"
    # Elsewhere cp might share the blocks, or have the server copy them.
    always_copies = filesystem_type(session.work) in ("ext4", "tmpfs")
    options = [] if always_copies else ["--reflink=never"]
    return Contestant("cp", ["cp", *options, original, copy], [original],
                      lambda stdout: checks.same_file(original, copy))


def _fio_seconds(stdout: bytes) -> float:
    """fio's own clock leaves out its slow start, which would flatter us."""
    reader, writer = json.loads(stdout)["jobs"]
    return float(max(reader["read"]["runtime"], writer["write"]["runtime"])) / 1000


def _fio(session: Session, original: Path, cache: str) -> Contestant:
    """fio has no copy, so one job reads the file while another writes as many bytes."""
    copy = session.out / "copy"
    size = original.stat().st_size // MIB * MIB

    def job(kind: str, path: Path, direct: bool) -> list[str]:
        name = str(path).replace(":", "\\:")
        return [f"--name={kind}", f"--rw={kind}", f"--filename={name}", f"--direct={direct:d}"]

    def check(stdout: bytes) -> None:
        reader, writer = json.loads(stdout)["jobs"]
        moved = {reader["read"]["io_bytes"], writer["write"]["io_bytes"], copy.stat().st_size}
        if moved != {size}:
            raise BenchError(f"fio moved {sorted(moved)} bytes, not {size}")

    command: list[Word] = [
        "fio", "--output-format=json", "--thread", "--ioengine=libaio", "--iodepth=32", "--bs=1M",
        f"--size={size}", "--invalidate=0", "--scramble_buffers=0",
        *job("read", original, direct=cache == COLD), *job("write", copy, direct=True)]
    return Contestant("fio", command, [original], check, own_clock=_fio_seconds,
                      time_factor=original.stat().st_size / size)


def _takes_direct_io(path: Path, flags: int) -> bool:
    try:
        os.close(os.open(path, flags | os.O_DIRECT, 0o600))
    except OSError:
        return False
    return True


def floors(session: Session, original: Path, cache: str) -> list[Contestant]:
    """Without fio where direct I/O is refused, or the file is smaller than one of its blocks."""
    direct = (original.stat().st_size >= MIB and _takes_direct_io(original, os.O_RDONLY)
              and _takes_direct_io(session.work / "probe", os.O_WRONLY | os.O_CREAT))
    return [_cp(session, original), *([_fio(session, original, cache)] if direct else [])]


def _largest_files(session: Session, data: DataSet, size: int) -> list[Contestant]:
    """Copies the tree's own large files, and scales the time to `size` bytes."""
    large = sorted((name for name, length in data.sizes.items() if length >= LARGE_FILE),
                   key=data.sizes.__getitem__, reverse=True)[:MOST_FILES]
    total = sum(data.sizes[name] for name in large)
    if total < size / 2:
        say("No floor for packing: the tree's filesystem is not the work folder's, and less than "
            "half of the tree is in files large enough to show how fast it reads")
        return []
    copy, files = session.out / "copy", [data.path.parent / os.fsdecode(name) for name in large]

    def check(stdout: bytes) -> None:
        if copy.stat().st_size != total:
            raise BenchError(f"{copy} has {copy.stat().st_size} bytes, not {total}")

    return [Contestant("cp", ["bash", "-c", 'exec cat -- "$@" >"$0"', copy, *files], files, check,
                       time_factor=size / total)]


def packing_floors(session: Session, data: DataSet, cache: str) -> list[Contestant]:
    """They read from the tree's filesystem, to which nothing may be written."""
    archive = session.reference(data)
    if archive.stat().st_dev == data.path.stat().st_dev:
        return floors(session, archive, cache)
    return _largest_files(session, data, archive.stat().st_size)
