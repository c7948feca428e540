"""Packing, against the other tars, mksquashfs and the floor."""

from collections.abc import Iterator

from .. import squashfs
from ..contestants import aim, floor, lead, packing, peers, threads_engine, threads_target
from ..floor import packing_floors
from ..race import Race, Target
from ..session import Session

TARGETS = {
    "linux": {"cold": 6, "warm": 2, "floor": 1.4, "threads": 1.6},
    "medium": {"cold": 4, "warm": 2, "floor": 1.15, "threads": 1.6},
    "large": {"cold": 1.8, "warm": 1.8, "floor": 1.1, "threads": 1.6},
}


def aims(data_set: str, cache: str) -> list[Target]:
    if data_set == "linux":
        return [aim(lead({"cold": 10, "warm": 3}[cache]), floor(1.2))]
    return [aim(floor(1.05))] if data_set in TARGETS else []


def races(session: Session) -> Iterator[Race]:
    for data in session.data_sets(*TARGETS):
        limits = TARGETS.get(data.name, {})
        ours = packing(session, data)
        for cache in session.caches():
            copies = packing_floors(session, data, cache)
            yield Race([data], cache, [ours, threads_engine(ours), *peers(ours),
                                       *squashfs.rivals(session, ours, data), *copies],
                       [Target(lead(limits.get(cache)), floor(limits.get("floor"))),
                        threads_target(limits.get("threads")), *aims(data.name, cache),
                        squashfs.LEAD])
