"""The contestant of the incremental suites."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager

from .cache import read_all
from .contestants import OURS
from .datasets import DataSet
from .race import Contestant
from .session import Session
from .system import BenchError, call

GNU_PEERS = ["tar", "tar-b2048"]


def unchanged_dump(session: Session, data: DataSet) -> Contestant:
    """Each run starts from a copy of the snapshot that GNU tar made of the same tree."""
    full, snapshot = session.work / "full.snar", session.out / "a.snar"
    archive = session.out / "a.tar"
    # Through slowfs, the tree has another device number.
    chain = [f"--listed-incremental={snapshot}", "--no-check-device"]
    read_all(data.path)
    call("tar", "-g", full, "--level=0", "-cf", "/dev/null", *data.operands)
    directories = call("find", data.path, "-type", "d", "-printf", "x").count(b"x")

    @contextmanager
    def with_snapshot() -> Iterator[None]:
        shutil.copy(full, snapshot)
        yield

    def check(stdout: bytes) -> None:
        names = call("tar", "-tf", archive).splitlines()
        if len(names) != directories or not all(name.endswith(b"/") for name in names):
            raise BenchError(f"the archive has {len(names)} members for {directories} "
                             "directories")
        again = call("tar", *chain, "-cvf", "/dev/null", *data.operands)
        if not all(name.endswith(b"/") for name in again.splitlines()):
            raise BenchError("GNU tar finds changes against the new snapshot")

    return Contestant(OURS, [session.ringtar, *chain, "-cf", archive, *data.operands],
                      [data.path], check, stage=with_snapshot)
