"""The cost of starting: 10 small files, with no sync, many times over."""

from collections.abc import Iterator

from .. import checks
from ..cache import WARM
from ..contestants import OURS
from ..datasets import DataSet
from ..race import Bound, Contestant, Race, Target
from ..session import Session
from ..system import Word, pipeline

REPEATS = 200
# Prints its own start and end, so that the shell's start-up is not counted.
LOOP = f"""out=$1; shift; echo $EPOCHREALTIME
for ((i = 0; i < {REPEATS}; i++)); do "$1" -cf "$out/$i.tar" "${{@:2}}" || exit; done
echo $EPOCHREALTIME"""
AIM = Target(Bound("aim: ms behind GNU tar", [OURS], minus=["tar"], at_most=2, factor=1000))


def _seconds_each(stdout: bytes) -> float:
    start, end = map(float, stdout.split())
    return (end - start) / REPEATS


def _repeated(session: Session, data: DataSet, name: str, *command: Word) -> Contestant:
    return Contestant(name, pipeline(LOOP, session.out, *command, *data.operands), [data.path],
                      lambda stdout: checks.archive_of(data, session.out / "0.tar"),
                      programs=command[:1], own_clock=_seconds_each, durable=False)


def races(session: Session) -> Iterator[Race]:
    for data in session.only_data_sets("few"):
        for cache in session.caches(WARM):
            yield Race([data], cache, [_repeated(session, data, OURS, session.ringtar, "--no-sync"),
                                       _repeated(session, data, "tar", "tar")], [AIM])
