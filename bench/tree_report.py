"""How fast a user's tree is packed, listed, restored and read, within a time budget."""

import argparse
import time

from . import sampling, session
from .jobs import CONTESTANTS, JOBS
from .report import Report
from .runner import run_race
from .session import Session, matches, words
from .system import BenchError, Unavailable

ROUNDS = 5  # that the sample is sized for, counting the preparations and the checks
PACKINGS = 20  # copies of a file that take as long as one round of packing it, and the other jobs


def add_options(parser: argparse.ArgumentParser) -> None:
    sampling.add_options(parser, runs=15)
    parser.add_argument("--job", type=words, action="extend", metavar="NAME,...",
                        help=f"from {', '.join(JOBS)} (default: all)")
    parser.add_argument("--contestant", type=words, action="extend", metavar="NAME,...",
                        help=f"from {', '.join(CONTESTANTS)} (default: all that are installed)")


def measure(current: Session) -> int:
    costs = {name: cost for name, (_, cost) in JOBS.items() if matches(name, current.options.job)}
    data, description = sampling.choose(current,
                                        sampling.Cost(ROUNDS * sum(costs.values()), PACKINGS))
    report = Report(current)
    report.note(description)
    tried = False
    for name in list(costs):
        share = costs[name] / sum(costs.values())
        del costs[name]
        try:
            race = JOBS[name][0](current, data)
            if race.contestants:
                tried = True
                deadline = time.monotonic() + share * current.seconds_left
                report.add(name, race, run_race(current, race, race.contestants, deadline, name))
        except Unavailable as reason:
            report.note(f"Left out the {name} job: {reason}.")
        except (BenchError, OSError) as error:
            tried = True
            report.add_error(name, error)
    if not tried:
        raise BenchError("no race has those jobs and contestants")
    if not current.seconds_left:
        report.note(f"This took more than --time={current.options.time:g}, because every "
                    "contestant runs at least once.")
    return report.finish()


def main(options: argparse.Namespace) -> int:
    for kind, known in ("job", tuple(JOBS)), ("contestant", CONTESTANTS):
        for pattern in vars(options)[kind] or []:
            if not any(matches(name, [pattern]) for name in known):
                raise BenchError(f"no {kind} matches {pattern!r}; choose from {', '.join(known)}")
    return session.run(options, measure)
