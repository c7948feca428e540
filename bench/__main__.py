"""Races ringtar against other tars and against the disk, and checks every contestant's output."""

import argparse
import sys

from . import datasets, session, suites
from .cache import COLD, WARM
from .report import Report
from .runner import run_race
from .session import Session, matches, words
from .system import BenchError, Unavailable, say


def parse(known: dict[str, suites.Suite]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/bench", description=__doc__, allow_abbrev=False,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog="suites:\n" + "\n".join(f"  {name:15} {s.summary}" for name, s in known.items()))
    add = parser.add_argument
    add("--suite", type=words, action="extend", metavar="NAME,...",
        help="suites to run, by name or wildcard (default: all)")
    add("--data-set", type=words, action="extend", metavar="NAME,...",
        help=f"from {', '.join(datasets.NAMES)} (default: each suite's own)")
    add("--cache", choices=(COLD, WARM), help="only this cache state")
    add("--contestant", type=words, action="extend", metavar="NAME,...",
        help="contestants to run, by name or wildcard (default: all)")
    add("--prepare", action="store_true", help="make the data sets and archives; run no race")
    session.add_options(parser)
    options = parser.parse_args()
    for pattern in options.suite or []:
        if not any(matches(name, [pattern]) for name in known):
            parser.error(f"no suite matches {pattern!r}; choose from {', '.join(known)}")
    for name in options.data_set or []:
        if name not in datasets.NAMES:
            parser.error(f"no data set is called {name!r}; choose from {', '.join(datasets.NAMES)}")
    if options.tree and options.data_set:
        parser.error("--tree and --data-set exclude each other")
    return options


def run_suites(current: Session, chosen: dict[str, suites.Suite]) -> int:
    report = Report(current)
    tried = False
    for name, suite in chosen.items():
        try:
            for race in suite.races(current):
                field = [c for c in race.contestants if matches(c.name, current.options.contestant)]
                tried = tried or bool(field)
                if field and not current.options.prepare:
                    report.add(race.title(name), race, run_race(current, race, field))
        except Unavailable as reason:
            say(f"Leaving out {name}: {reason}")
        except (BenchError, OSError) as error:
            tried = True
            report.add_error(name, error)
    if not tried:
        raise BenchError("no race has those suites, data sets and contestants")
    return report.finish()


def main() -> int:
    known = suites.discover()
    options = parse(known)
    chosen = {name: suite for name, suite in known.items() if matches(name, options.suite)}
    return session.run(options, lambda current: run_suites(current, chosen))


if __name__ == "__main__":
    sys.exit(main())
