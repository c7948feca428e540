"""The server's memory with 64 clients, of which half stall or hang up."""

from collections.abc import Iterator

from ..contestants import OURS, memory_target
from ..race import Race
from ..serving import downloading
from ..session import Session


def races(session: Session) -> Iterator[Race]:
    for data in session.data_sets("linux-fs"):
        for cache in session.caches():
            yield Race([data], cache, [downloading(OURS, session, data, "crowd")],
                       [memory_target(OURS, 512)])
