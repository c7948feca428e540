"""An incremental dump of a tree in which nothing has changed."""

from collections.abc import Iterator

from ..cache import COLD
from ..contestants import lead, peers
from ..incremental import GNU_PEERS, unchanged_dump
from ..race import Race, Target
from ..session import Session


def races(session: Session) -> Iterator[Race]:
    for data in session.data_sets("linux"):
        ours = unchanged_dump(session, data)
        for cache in session.caches(COLD):
            yield Race([data], cache, [ours, *peers(ours, GNU_PEERS)],
                       [Target(lead(3 if cache == COLD else None, GNU_PEERS))], for_only="linux")
