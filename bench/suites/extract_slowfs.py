"""Extracting onto a filesystem that takes 1 ms to answer each request."""

from collections.abc import Iterator
from dataclasses import replace

from .. import slowfs
from ..cache import COLD
from ..contestants import extracting, lead, peers, threads_engine, threads_target
from ..race import Race, Target
from ..session import Session


def races(session: Session) -> Iterator[Race]:
    for data in session.only_data_sets("linux-fs"):
        mount = session.work / "slow"
        ours = replace(extracting(session, data, session.reference(data), into=mount),
                       stage=slowfs.stage(session.out, mount))
        for cache in session.caches(COLD):
            yield Race([data], cache, [ours, threads_engine(ours), *peers(ours)],
                       [Target(lead(10)), threads_target(None)])
