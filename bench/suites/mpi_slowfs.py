"""Four ranks against one, each with 8 requests in flight, on a tree that takes 2 ms for each."""

import os
from collections.abc import Iterator
from dataclasses import replace

from .. import slowfs
from ..cache import COLD
from ..contestants import packing
from ..race import Bound, Race, Target
from ..session import Session
from ..system import Unavailable, Word

MPIRUN: list[Word] = [
    "mpirun", "--mca", "oob_tcp_if_include", "lo", "--mca", "btl", "self,vader", "--mca", "pml",
    "ob1", "--mca", "mpi_yield_when_idle", "1", "--oversubscribe", "--bind-to", "none",
    *(["--allow-run-as-root"] if os.geteuid() == 0 else [])]
SCALING = Target(Bound("1 rank over 4", ["1-rank"], ["4-ranks"], at_least=3))


def races(session: Session) -> Iterator[Race]:
    program = session.ringtar.with_name("ringtar-mpi")
    if not program.exists():
        raise Unavailable("ringtar-mpi was not built")
    for data in session.data_sets("medium"):
        mount = session.work / "slow"
        mirrored = packing(session, replace(data, path=mount / data.path.name))
        options = ["--queue-depth=8", *mirrored.command[1:]]
        alone = replace(packing(session, data), command=[session.ringtar, *options],
                        stage=slowfs.stage(data.path.parent, mount, 2000))
        launched = [replace(alone, name=name, command=[*MPIRUN, "-n", ranks, program, *options])
                    for name, ranks in (("1-rank", "1"), ("4-ranks", "4"))]
        for cache in session.caches(COLD):
            yield Race([data], cache, [alone, *launched], [SCALING], for_only="medium")
