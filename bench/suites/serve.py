"""Downloading a tree from the server, against tar into a socket; and its last MiB alone."""

from collections.abc import Iterator

from ..contestants import OURS, lead
from ..race import Bound, Race, Target
from ..serving import downloading, streaming
from ..session import Session

PIPE, TAIL = "ringtar-pipe", "ringtar-last-mib"
TARGETS = [Target(lead(4, ["tar"]), Bound("over our own pipe", [OURS], [PIPE], at_most=1.3)),
           Target(Bound("whole over last MiB", [OURS], [TAIL], at_least=20))]


def races(session: Session) -> Iterator[Race]:
    for data in session.data_sets("linux"):
        contestants = [downloading(OURS, session, data, "whole"),
                       downloading(TAIL, session, data, "tail"),
                       streaming(PIPE, session.ringtar, data, "pipe"),
                       streaming("tar", "tar", data, "socket")]
        for cache in session.caches("cold"):
            targets = TARGETS if cache == "cold" else [t.without_limits() for t in TARGETS]
            yield Race([data], cache, contestants, targets, for_only="linux")
