"""The contestants and bounds that several suites share."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from . import checks
from .datasets import DataSet
from .floor import FLOORS
from .race import Bound, Contestant, Target
from .session import Session

OURS, THREADS = "ringtar", "ringtar-threads"
PEERS = {"tar": ["tar"], "tar-b2048": ["tar", "-b", "2048"],
         "bsdtar": ["bsdtar"], "bsdtar-b2048": ["bsdtar", "-b", "2048"]}


def packing(session: Session, data: DataSet, file_name: str = "a.tar") -> Contestant:
    archive = session.out / file_name
    return Contestant(OURS, [session.ringtar, "-cf", archive, *data.operands], data.inputs,
                      lambda stdout: checks.archive_of(data, archive))


def extracting(session: Session, data: DataSet, archive: Path,
               into: Path | None = None) -> Contestant:
    """`into` is another way to reach the `out` folder, such as a mount."""
    reference = session.reference(data)
    return Contestant(OURS, [session.ringtar, "-xpf", archive, "-C", into or session.out],
                      [archive], lambda stdout: checks.restored(data, session.out, reference),
                      writes_tree=True)


def fetching(session: Session, data: DataSet, archive: Path) -> Contestant:
    return Contestant(OURS, [session.ringtar, "-xf", archive, "-C", session.out, "--no-unquote",
                             "--", data.middle_file], [archive],
                      lambda stdout: checks.fetched(data, session.out), writes_tree=True)


def listing(session: Session, archive: Path) -> Contestant:
    return Contestant(OURS, [session.ringtar, "-tf", archive], [archive],
                      lambda stdout: checks.listing(stdout, archive))


def peers(ours: Contestant, names: Sequence[str] = tuple(PEERS)) -> list[Contestant]:
    """The other tars, given the same command line."""
    return [replace(ours, name=name, command=[*PEERS[name], *ours.command[1:]]) for name in names]


def gnu_zstd(ours: Contestant) -> Contestant:
    return replace(ours, name="tar", command=["tar", "--zstd", *ours.command[1:]],
                   programs=["zstd"])


def threads_engine(ours: Contestant) -> Contestant:
    return ours.with_options(THREADS, "--engine=threads")


def at_size(data: DataSet) -> str:
    """Our name in a race that spans several data sets."""
    return f"{OURS}-{data.name}"


def lead(at_least: float | None, against: Sequence[str] = tuple(PEERS)) -> Bound:
    return Bound("lead", against, [OURS], at_least=at_least)


def floor(at_most: float | None) -> Bound:
    return Bound("floor", [OURS], FLOORS, at_most=at_most)


def aim(first: Bound, *others: Bound) -> Target:
    """A second, harder target."""
    return Target(replace(first, label=f"aim: {first.label}"), *others)


def threads_target(at_most: float | None) -> Target:
    return Target(Bound("threads engine over default", [THREADS], [OURS], at_most=at_most))


def memory_target(name: str, mib: float) -> Target:
    return Target(Bound(f"peak MiB of {name}", [name], at_most=mib, metric="peak_mib"))
