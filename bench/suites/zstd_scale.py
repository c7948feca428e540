"""Memory with two workers, and the time to fetch a member, as the files grow tenfold."""

from collections.abc import Iterator

from ..cache import WARM
from ..contestants import at_size, fetching, listing, memory_target, packing
from ..race import Bound, Race, Target
from ..session import Session

GROWTH = Target(Bound("growth in time to fetch", ["ringtar-tiny-1m-fetch"],
                      ["ringtar-tiny-100k-fetch"], at_most=2))


def races(session: Session) -> Iterator[Race]:
    if sizes := session.only_data_sets("tiny-100k", "tiny-1m"):
        ours = []
        for data in sizes:
            archive = session.compressed(data)
            work = {"create": packing(session, data, "a.tar.zst").with_options("", "--zstd"),
                    "fetch": fetching(session, data, archive), "list": listing(session, archive)}
            ours += [contestant.with_options(f"{at_size(data)}-{name}", "--threads=2")
                     for name, contestant in work.items()]
        for cache in session.caches(WARM):
            yield Race(sizes, cache, ours, [GROWTH, *(memory_target(c.name, 192) for c in ours)])
