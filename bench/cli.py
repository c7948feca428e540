"""Measures ringtar on your storage, beside other tars and a plain copy."""

import argparse
import signal
import sys
from pathlib import Path

from . import compare, outputs, suite_runs, tree_report, truth, tune, workload
from .system import BenchError, progress, say

COMMANDS = {
    "report": (tree_report.add_options, tree_report.main,
               "pack, list, restore and read a tree, and say what limited each job"),
    "tune": (tune.add_options, tune.main, "search for options that beat the defaults on a tree"),
    "compare": (compare.add_options, compare.main, "say what changed between two result files"),
    "convert": (outputs.add_options, outputs.main, "write a result file as a page or as CSV"),
    "suites": (suite_runs.add_options, suite_runs.main,
               "race against ringtar's own targets; the other commands are report, tune, "
               "compare, convert, sweep, profile and truth"),
    "sweep": (workload.add_sweep_options, workload.main, "race settings on a suite's workload"),
    "profile": (workload.add_profile_options, workload.main, "sample a suite's workload with perf"),
    "truth": (truth.add_options, truth.main, "check this program's verdicts against known causes"),
}


def build_parser(ringtar: Path | None = None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="ringtar-bench", description=__doc__, allow_abbrev=False)
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="COMMAND")
    for name, (add_options, _, summary) in COMMANDS.items():
        verb = verbs.add_parser(name, help=summary.partition(";")[0], description=summary,
                                allow_abbrev=False)
        add_options(verb)
        if ringtar:
            verb.set_defaults(ringtar=ringtar)
    return parser


def main(arguments: list[str], ringtar: Path | None = None) -> int:
    """`ringtar` is the program to measure unless --ringtar names another."""
    options = build_parser(ringtar).parse_args(arguments)
    try:
        return COMMANDS[options.verb][1](options)
    except (BenchError, OSError) as error:
        say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        progress("")
        return 128 + signal.SIGINT


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
