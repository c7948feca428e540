"""Memory in extracting and listing 1,000,000 files."""

from collections.abc import Iterator

from ..cache import COLD
from ..contestants import extracting, listing, memory_target
from ..race import Race
from ..session import Session


def races(session: Session) -> Iterator[Race]:
    for data in session.only_data_sets("tiny-1m"):
        archive = session.reference(data)
        ours = [extracting(session, data, archive),
                listing(session, archive).with_options("ringtar-list")]
        for cache in session.caches(COLD):
            yield Race([data], cache, ours, [memory_target(c.name, 128) for c in ours])
