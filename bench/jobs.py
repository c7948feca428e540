"""The four jobs that are measured on a user's tree."""

import os
import random
from collections.abc import Callable
from dataclasses import replace

from . import checks
from .contestants import OURS, PEERS, extracting, floor, lead, listing, packing, peers
from .datasets import Counts, DataSet
from .floor import FLOORS, floors, packing_floors
from .race import Contestant, Race, Target
from .reading import indexed
from .sampling import for_packing
from .session import Session, matches
from .system import Unavailable

CONTESTANTS = (OURS, *PEERS, *FLOORS)
READERS = ("tar", "bsdtar")
MOST_READS = 200


def _race(session: Session, data: DataSet, moved: Counts, field: list[Contestant]) -> Race:
    return Race([data], session.options.cache,
                [c for c in field if matches(c.name, session.options.contestant)],
                [Target(lead(None, [c.name for c in field if c.name in PEERS])),
                 Target(floor(None))], moved=moved)


def _wants_floor(session: Session) -> bool:
    return any(matches(name, session.options.contestant) for name in FLOORS)


def pack(session: Session, data: DataSet) -> Race:
    data = for_packing(data)
    ours = packing(session, data)
    copies = packing_floors(session, data, session.options.cache) if _wants_floor(session) else []
    return _race(session, data, data.counts, [ours, *peers(ours), *copies])


def list_all(session: Session, data: DataSet) -> Race:
    ours = listing(session, session.reference(data))
    # bsdtar quotes odd names in a way of its own, so its lines are only counted.
    bsdtar = replace(peers(ours, ["bsdtar"])[0],
                     check=lambda stdout: checks.line_count(stdout, len(data.members)))
    return _race(session, data, data.counts, [ours, *peers(ours, ["tar"]), bsdtar])


def restore(session: Session, data: DataSet) -> Race:
    archive = session.reference(data)
    ours = extracting(session, data, archive)
    copies = floors(session, archive, session.options.cache) if _wants_floor(session) else []
    return _race(session, data, data.counts, [ours, *peers(ours), *copies])


def read(session: Session, data: DataSet) -> Race:
    """Fetches files chosen at random from an indexed archive, which the peers must scan."""
    folder = data.path.parent
    names = [name for name in sorted(data.sizes) if not set(name) & set(b"*?[\\")]  # patterns
    random.Random(0).shuffle(names)
    names = [name for name in names[:10 * MOST_READS]
             if (folder / os.fsdecode(name)).stat().st_nlink == 1]
    names = names[:min(MOST_READS, max(len(data.sizes) // 100, 1))]
    if not names:
        raise Unavailable("every file has several links, or a wildcard in its name")
    archive, wanted = indexed(session, data), session.work / "wanted.list"
    wanted.write_bytes(b"".join(name + b"\0" for name in names))

    def check(stdout: bytes) -> None:
        for name in map(os.fsdecode, names):
            checks.same_file(folder / name, session.out / name)

    ours = Contestant(
        OURS, [session.ringtar, "-xf", archive, "-C", session.out, "--null", "-T", wanted],
        [archive, *session.work.glob("*.rtidx")], check, durable=False)
    return _race(session, data, Counts(len(names), sum(data.sizes[name] for name in names)),
                 [ours.with_options(OURS, "--no-sync"), *peers(ours, READERS)])


# With what a round of each costs, in packings and restorings by GNU tar.
JOBS: dict[str, tuple[Callable[[Session, DataSet], Race], int]] = {
    "pack": (pack, 4), "list": (list_all, 1), "restore": (restore, 6), "read": (read, 1)}
