"""An incremental dump of an unchanged tree that takes 1 ms to answer each request."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from .. import slowfs
from ..cache import COLD
from ..contestants import lead, peers
from ..incremental import GNU_PEERS, unchanged_dump
from ..race import Race, Target
from ..session import Session


def races(session: Session) -> Iterator[Race]:
    for data in session.only_data_sets("linux-fs"):
        mount = session.work / "slow"
        direct, mounted = unchanged_dump(session, data), slowfs.stage(data.path.parent, mount)

        @contextmanager
        def stage() -> Iterator[None]:
            with direct.stage(), mounted():
                yield

        command = [mount if word == data.path.parent else word for word in direct.command]
        ours = replace(direct, command=command, stage=stage)
        for cache in session.caches(COLD):
            yield Race([data], cache, [ours, *peers(ours, GNU_PEERS)],
                       [Target(lead(None, GNU_PEERS))])
