"""Packing a tree that takes 1 ms to answer each request."""

from collections.abc import Iterator
from dataclasses import replace

from .. import slowfs, squashfs
from ..cache import COLD
from ..contestants import aim, lead, packing, peers, threads_engine, threads_target
from ..race import Race, Target
from ..session import Session


def races(session: Session) -> Iterator[Race]:
    for data in session.only_data_sets("linux-fs"):
        mount = session.work / "slow"
        mirrored = replace(data, path=mount / data.path.name)
        ours = replace(packing(session, data), command=packing(session, mirrored).command,
                       stage=slowfs.stage(data.path.parent, mount))
        for cache in session.caches(COLD):
            yield Race([data], cache, [ours, threads_engine(ours), *peers(ours),
                                       *squashfs.rivals(session, ours, data, mirrored)],
                       [Target(lead(15)), threads_target(1.6), aim(lead(30)), squashfs.LEAD])
