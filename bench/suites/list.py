"""Listing a plain archive, against GNU tar."""

from collections.abc import Iterator

from ..contestants import lead, listing, peers
from ..race import Race, Target
from ..session import Session

USUAL = ("linux", "medium", "large")


def races(session: Session) -> Iterator[Race]:
    for data in session.data_sets(*USUAL):
        ours = listing(session, session.reference(data))
        for cache in session.caches():
            yield Race([data], cache, [ours, *peers(ours, ["tar"])],
                       [Target(lead(1 if data.name in USUAL else None, ["tar"]))])
