"""Finishing a long zstd job that was killed at 90%, against running it whole."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from ..cache import COLD
from ..contestants import OURS, packing
from ..race import Bound, Contestant, Race, Target
from ..session import Session
from ..system import call

WHOLE = "ringtar-whole"
RECORD = 10240
TARGETS = [Target(Bound("rest over whole", [OURS], [WHOLE], at_most=1 / 3)),
           Target(Bound("seconds of the whole job", [WHOLE], at_least=30))]


@contextmanager
def killed(session: Session, job: Contestant, cache: str, records: int) -> Iterator[None]:
    call(*job.with_options(job.name, f"--checkpoint={records}",
                           "--checkpoint-action=exec=kill -KILL $PPID").command,
         allowed=(-signal.SIGKILL,))
    session.page_cache.prepare(cache, job.inputs)
    yield


def races(session: Session) -> Iterator[Race]:
    for data in session.data_sets("linux"):
        whole = packing(session, data, "a.tar.zst").with_options(
            WHOLE, "--resume", "--zstd", "--zstd-level=12", "--threads=2")
        records = max(session.reference(data).stat().st_size * 9 // 10 // RECORD, 1)
        for cache in session.caches(COLD):
            rest = replace(whole, name=OURS, stage=partial(killed, session, whole, cache, records))
            yield Race([data], cache, [rest, whole], TARGETS, for_only="linux")
