"""The suite that checks ringtar-bench itself, by running its commands where the cause is known."""

import argparse
import json
import shlex
import statistics
import subprocess
import sys
from pathlib import Path

from . import limits, noise, results, session, slowfs
from .cache import sync_filesystem
from .contestants import OURS
from .datasets import KIB, MIB, Recipe, generate
from .session import ROOT, Session, absolute, count, positive
from .system import BenchError, Word, environment, failure, progress

SMALL_FILES, LARGE_FILES = Recipe(1000, 16 * KIB, 48 * KIB, 100), Recipe(4, 8 * MIB, 8 * MIB, 4)
SOURCE_DELAY_US, OUTPUT_DELAY_US = 2000, 10_000
BLAME_SHARE = 0.015  # of the time, for each of the two reports
RUN_SHARE = 0.85  # of a report's time; the rest is for starting it, and for the comparisons
TURNS = 4  # reports of each build in a comparison
# Every build goes through this, so that the slowed one differs only in its pause. The pause leaves
# out the time to start this script, so the slowdown is a little less than its name says.
SLOWED = """#!/bin/bash
start=${{EPOCHREALTIME/[.,]}}
{program} "$@" || exit
pause=$(( (${{EPOCHREALTIME/[.,]}} - start) * {percent} / 100 ))
exec sleep "${{pause}}e-6"
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--work", type=absolute, required=True, metavar="DIR", help="a folder to work in")
    add("--ringtar", type=absolute, default=ROOT / "build" / "ringtar", metavar="PROGRAM",
        help="the program to measure")
    add("--time", type=positive, default=300, metavar="SECONDS",
        help="the time budget (default: %(default)s)")
    add("--comparisons", type=count, default=20, metavar="N",
        help="comparisons of each kind (default: %(default)s)")
    parser.set_defaults(tree=None, json=None, csv=None, html=None, fadvise=True)


def _bench(current: Session, *arguments: Word, allowed: tuple[int, ...] = (0,)) -> int:
    # Compiling the modules for each of the many short reports would take time from their runs.
    env = environment() | {"PYTHONPYCACHEPREFIX": str(current.work / "bytecode"),
                           "PYTHONDONTWRITEBYTECODE": ""}
    command: list[Word] = [sys.executable, "-m", "bench.cli", *arguments]
    with subprocess.Popen(command, cwd=ROOT, env=env, stdout=subprocess.DEVNULL,
                          stderr=subprocess.PIPE, start_new_session=True) as child:
        try:
            stderr = child.communicate()[1]
        except BaseException:
            child.terminate()
            child.communicate()
            raise
    if child.returncode not in allowed:
        raise failure(command, child.returncode, stderr)
    return child.returncode


def _report(current: Session, program: Path, tree: Path, work: Path, cache: str, seconds: float,
            file: Path) -> None:
    _bench(current, "report", tree, "--work", work, "--ringtar", program, "--job=pack",
           "--sample=1", "--contestant=ringtar", "--fadvise", "--runs=60", "--settle=0",
           f"--cache={cache}", f"--time={max(seconds, 0.1)}", "--json", file)


def _verdict(met: bool, text: str) -> bool:
    progress("")
    print(f"{'met' if met else 'missed':7} {text}", flush=True)
    return met


def _blames(current: Session, label: str, cause: str, tree: Path, work: Path, cache: str) -> bool:
    progress(label)
    file = current.work / "blame.json"
    _report(current, current.ringtar, tree, work, cache, BLAME_SHARE * current.options.time, file)
    limit = json.loads(file.read_text())["races"][0]["limit"]
    if not limit:
        raise BenchError(f"{current.ringtar} gave no statistics")
    return _verdict(limit["cause"] == cause, f"{label}: {limit['sentence']}")


def _build(current: Session, percent: int) -> Path:
    path = current.work / f"ringtar-{percent}"
    path.write_text(SLOWED.format(program=shlex.quote(str(current.ringtar)), percent=percent))
    path.chmod(0o755)
    return path


def _times(folder: Path) -> list[float]:
    race, = results.load_folder(folder, ()).races
    return [sample.seconds for sample in race.results[OURS].samples]


def _comparisons(current: Session, tree: Path) -> list[bool]:
    total, same, slowed = current.options.comparisons, _build(current, 0), _build(current, 30)
    again, old, slow = (current.work / name for name in ("again", "old", "slow"))
    builds = [(again, same), (old, same), (slow, slowed)]
    for folder, _ in builds:
        folder.mkdir()
    alarms = caught = 0
    slowdowns, runs = [], []
    reports_left = total * TURNS * len(builds)
    for number in range(total):
        progress(f"Comparison {number + 1} of {total}: {alarms} false alarms, {caught} caught")
        # The builds take turns, back and forth, so that a drifting machine is fair to all.
        for turn in range(TURNS):
            for folder, program in builds[::-1] if turn % 2 else builds:
                _report(current, program, tree, current.work, "warm",
                        RUN_SHARE * current.seconds_left / reports_left, folder / f"{turn}.json")
                reports_left -= 1
        alarms += _bench(current, "compare", old, again, allowed=(0, 1))
        caught += _bench(current, "compare", old, slow, allowed=(0, 1))
        slowdowns.append(noise.change(_times(old), _times(slow)).percent)
        runs.append(len(_times(old)))
    return [_verdict(20 * alarms <= total, f"A build against itself: {alarms} slowdowns in {total} "
                                           "comparisons (at most 1 in 20)"),
            _verdict(20 * caught >= 18 * total,
                     f"A build made 30% slower: caught in {caught} of {total} (at least 18 in 20); "
                     f"the median comparison found {statistics.median(slowdowns):+.1f}% from "
                     f"{statistics.median(runs):g} runs of the old build")]


def check(current: Session) -> int:
    source, output, mount = (current.work / name for name in ("source", "output", "mount"))
    slow_source = slowfs.stage(source, mount, SOURCE_DELAY_US)
    slow_output = slowfs.stage(output, mount, OUTPUT_DELAY_US)
    source.mkdir()
    output.mkdir()
    generate(source / "small", SMALL_FILES, "truth")
    generate(source / "few", Recipe(200, KIB, 16 * KIB, 20), "truth")
    generate(source / "large", LARGE_FILES, "truth")
    sync_filesystem(source)
    with slow_source():
        met = [_blames(current, "A slow source", limits.LATENCY, mount / "few", output, "cold")]
    with slow_output():
        met.append(_blames(current, "A throttled output", limits.WRITES, source / "large", mount,
                           "warm"))
    return 0 if all(met + _comparisons(current, source / "small")) else 1


def main(options: argparse.Namespace) -> int:
    return session.run(options, check)
