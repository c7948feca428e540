"""Keeping a consumer busy that is paced like an LTO-9 drive."""

import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from .. import checks
from ..cache import COLD
from ..contestants import OURS
from ..datasets import DataSet
from ..race import Bound, Contestant, Race, Target
from ..session import Session
from ..system import BenchError, Word, call, say

PACED = Path(__file__).resolve().parents[1] / "paced.py"
DRIVE_RATE = 400e6
BUSY_AT_LEAST = 0.95
MBUFFER = 'tar -b 2048 -cf - "$@" | mbuffer -q -s 1M -m 128M -P 75'


def _pace(session: Session, archive: Path) -> float:
    """The drive's rate or, if one cold file cannot be read that fast, 80% of what can."""
    session.page_cache.prepare(COLD, [archive])
    start = time.perf_counter()
    call("dd", f"if={archive}", "of=/dev/null", "bs=16M")
    disk = archive.stat().st_size / (time.perf_counter() - start)
    rate = DRIVE_RATE if disk >= DRIVE_RATE else 0.8 * disk
    say(f"The disk reads {disk / 1e6:.0f} MB/s; pacing at {rate / 1e6:.0f} MB/s")
    return rate


def _contestant(session: Session, data: DataSet, rate: float, name: str, command: list[Word],
                programs: list[Word]) -> Contestant:
    command = [*command, *data.operands]

    def check(stdout: bytes) -> None:
        """The consumer keeps nothing, so the same command fills a file for the comparison."""
        archive = session.out / "a.tar"
        call("sh", "-c", 'exec "$@" >"$0"', archive, *command)
        checks.archive_of(data, archive)
        taken = json.loads(stdout)
        if taken["bytes"] != archive.stat().st_size:
            raise BenchError(f"{taken['bytes']} bytes came, not {archive.stat().st_size}")
        say(f"{name} kept it busy {taken['bytes'] / rate / taken['seconds']:.1%} of its first run")

    return Contestant(name, [sys.executable, PACED, f"{rate:.0f}", *command], [data.path], check,
                      programs=programs,
                      own_clock=lambda stdout: float(json.loads(stdout)["seconds"]))


def races(session: Session) -> Iterator[Race]:
    commands: dict[str, tuple[list[Word], list[Word]]] = {
        OURS: ([session.ringtar, "--ring-size=128M", "-cf", "-"], [session.ringtar]),
        "tar": (["tar", "-b", "2048", "-cf", "-"], ["tar"]),
        "tar-mbuffer": (["bash", "-o", "pipefail", "-c", MBUFFER, "-"], ["tar", "mbuffer"])}
    for data in session.data_sets("linux"):
        archive = session.reference(data)
        rate = _pace(session, archive)
        stretch = Bound("time over that of unbroken streaming", [OURS], at_most=1 / BUSY_AT_LEAST,
                        factor=rate / archive.stat().st_size)
        contestants = [_contestant(session, data, rate, name, *how)
                       for name, how in commands.items()]
        for cache in session.caches(COLD):
            yield Race([data], cache, contestants, [Target(stretch)], for_only="linux")
