"""Extracting a whole .tar.zst, against GNU tar and our plain extraction."""

from collections.abc import Iterator

from ..cache import COLD
from ..contestants import OURS, extracting, gnu_zstd, lead
from ..race import Bound, Race, Target
from ..session import Session

TARGET = Target(lead(1.5, ["tar"]), Bound("over plain", [OURS], ["ringtar-plain"], at_most=1))


def races(session: Session) -> Iterator[Race]:
    for data in session.data_sets("linux"):
        ours = extracting(session, data, session.compressed(data))
        plain = extracting(session, data, session.reference(data)).with_options("ringtar-plain")
        for cache in session.caches(COLD):
            yield Race([data], cache, [ours, gnu_zstd(ours), plain], [TARGET], for_only="linux")
