"""Extracting one member of an indexed .tar.zst, against GNU tar."""

from collections.abc import Iterator

from ..contestants import fetching, gnu_zstd, lead
from ..race import Race, Target
from ..session import Session


def races(session: Session) -> Iterator[Race]:
    for data in session.data_sets("linux"):
        ours = fetching(session, data, session.compressed(data))
        for cache in session.caches():
            yield Race([data], cache, [ours, gnu_zstd(ours)], [Target(lead(100, ["tar"]))],
                       for_only="linux")
