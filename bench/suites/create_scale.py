"""Memory and time per file in packing 100,000 and 1,000,000 files."""

from collections.abc import Iterator

from ..contestants import at_size, memory_target, packing
from ..race import Bound, Race, Target
from ..session import Session

GROWTH = Target(Bound("growth in time per file", ["ringtar-tiny-1m"], ["ringtar-tiny-100k"],
                      at_most=1.25, factor=0.1))


def races(session: Session) -> Iterator[Race]:
    if sizes := session.only_data_sets("tiny-100k", "tiny-1m"):
        ours = [packing(session, data).with_options(at_size(data)) for data in sizes]
        for cache in session.caches():
            yield Race(sizes, cache, ours, [GROWTH, *(memory_target(c.name, 128) for c in ours)])
