"""The cost of writing an index beside a plain archive."""

from collections.abc import Iterator
from dataclasses import replace

from ..contestants import OURS, packing
from ..race import Bound, Race, Target
from ..session import Session
from ..system import BenchError, call

PLAIN = "ringtar-no-index"
TARGET = Target(Bound("over no index", [OURS], [PLAIN], at_most=1.15))


def races(session: Session) -> Iterator[Race]:
    for data in session.data_sets("linux"):
        plain = packing(session, data).with_options(PLAIN)

        def check(stdout: bytes) -> None:
            plain.check(stdout)
            if not (session.out / "a.tar.rtidx").is_file():
                raise BenchError("no index was written")
            call(session.ringtar, "--check", "-f", session.out / "a.tar")

        indexed = replace(plain.with_options(OURS, "--with-index"), check=check)
        for cache in session.caches():
            yield Race([data], cache, [indexed, plain], [TARGET], for_only="linux")
