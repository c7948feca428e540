"""Listing an indexed .tar.zst, against GNU tar."""

from collections.abc import Iterator

from ..contestants import gnu_zstd, lead, listing
from ..race import Race, Target
from ..session import Session


def races(session: Session) -> Iterator[Race]:
    for data in session.data_sets("linux"):
        ours = listing(session, session.compressed(data))
        for cache in session.caches():
            yield Race([data], cache, [ours, gnu_zstd(ours)], [Target(lead(15, ["tar"]))],
                       for_only="linux")
