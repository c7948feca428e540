"""An incremental dump of a tree in which nothing has changed."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager

from ..cache import COLD, read_all
from ..contestants import OURS, lead, peers
from ..race import Contestant, Race, Target
from ..session import Session
from ..system import BenchError, call

PEERS = ["tar", "tar-b2048"]


def races(session: Session) -> Iterator[Race]:
    for data in session.data_sets("linux"):
        full, snapshot = session.work / "full.snar", session.out / "a.snar"
        archive = session.out / "a.tar"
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
            again = call("tar", "-g", snapshot, "-cvf", "/dev/null", *data.operands)
            if not all(name.endswith(b"/") for name in again.splitlines()):
                raise BenchError("GNU tar finds changes against the new snapshot")

        ours = Contestant(OURS, [session.ringtar, "-g", snapshot, "-cf", archive, *data.operands],
                          [data.path], check, stage=with_snapshot)
        for cache in session.caches(COLD):
            yield Race([data], cache, [ours, *peers(ours, PEERS)],
                       [Target(lead(3 if cache == COLD else None, PEERS))], for_only="linux")
