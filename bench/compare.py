"""What changed between two result files, and whether that is more than noise."""

import argparse
import math
import statistics
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from . import noise, results
from .contestants import OURS
from .results import Saved, SavedRace
from .session import not_negative
from .system import BenchError, printable, say

SAME_SETTING = ("machine", "source filesystem", "output filesystem", "cold by")
UNCLEAR = "unclear"


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("old", type=Path, metavar="OLD.json", help="a result file, or a folder of them")
    add("new", type=Path, metavar="NEW.json", help="the same, after the change")
    add("--threshold", type=not_negative, default=10, metavar="PERCENT",
        help="the slowdown to tolerate (default: %(default)s)")


def _is_ours(name: str) -> bool:
    """A sweep and a search name ringtar's runs by their options."""
    return name.startswith((OURS, "defaults", "--"))


def _differences(old: Saved, new: Saved) -> Iterator[str]:
    for name in SAME_SETTING:
        before, after = old.setting.get(name), new.setting.get(name)
        if before and after and before != after:
            yield f"'{name}' differs: {before}, then {after}"
    earlier, later = ({race.key: race for race in saved.races} for saved in (old, new))
    for key in sorted(earlier.keys() ^ later.keys()):
        yield f"{key} is only in the {'old' if key in earlier else 'new'} results"
    for key in sorted(earlier.keys() & later.keys()):
        first, second = earlier[key], later[key]
        if not first.data or not second.data:
            yield "results of version 1 do not say what data they were measured on"
        elif first.data != second.data:
            yield (f"the data differs in {key}: {first.data.files} files of {first.data.bytes} "
                   f"bytes, then {second.data.files} of {second.data.bytes}")
        if first.cache and second.cache and first.cache != second.cache:
            yield f"the cache state differs in {key}: {first.cache}, then {second.cache}"
        for name in sorted(first.results.keys() ^ second.results.keys()):
            yield f"{name} ran {key} only once"


def _verdict(change: noise.Change, threshold: float) -> str:
    return ("unknown" if change.margin == math.inf else
            "within the noise" if not change.beyond_noise else
            "within the threshold" if abs(change.percent) <= threshold else
            "slower" if change.percent > 0 else "faster")


def _compare_race(old: SavedRace, new: SavedRace, comparisons: int, threshold: float) -> list[str]:
    """Prints a row for each contestant, and returns the verdicts on ringtar."""
    names = [name for name in new.results if name in old.results]
    width = max(len(name) for name in [new.title, *names]) + 2
    scale = 1.0
    if (old.sampled or new.sampled) and old.moved and new.moved and old.moved.bytes:
        scale = new.moved.bytes / old.moved.bytes or 1
    print(f"\n{printable(new.title):{width + 2}} {'old s':>8} {'new s':>8}  change in time")
    if scale != 1:
        print(f"  The samples differ, so the old times are multiplied by {scale:.2f}.")
    verdicts, rivals = [], []
    for name in names:
        before, after = old.results[name], new.results[name]
        if not before.valid or not after.valid:
            verdict = "failed before" if after.valid else "failed"
            row = " " * 17
        else:
            change = noise.change([sample.seconds * scale for sample in before.samples],
                                  [sample.seconds for sample in after.samples], comparisons)
            verdict = _verdict(change, threshold)
            # Part of a job's time does not grow with its bytes, so scaling alone makes a change.
            unscaled = replace(change, log_ratio=change.log_ratio + math.log(scale))
            if verdict in ("slower", "faster") and _verdict(unscaled, threshold) != verdict:
                verdict = UNCLEAR
            row = (f"{before.figure('seconds') * scale:8.3f} {after.figure('seconds'):8.3f}"
                   f"  {change!s:30}")
            if not _is_ours(name):
                rivals.append(change.percent)
        print(f"  {printable(name):{width}} {row}  {verdict}")
        if _is_ours(name):
            verdicts.append(verdict)
    if "slower" in verdicts and rivals and statistics.median(rivals) > threshold:
        print("  The other programs slowed down too, so suspect the machine or its storage.")
    return verdicts


def _load(path: Path) -> Saved:
    if path.is_dir():
        return results.load_folder(path, (*SAME_SETTING, "build"))
    return results.load(path)


def main(options: argparse.Namespace) -> int:
    old, new = _load(options.old), _load(options.new)
    earlier = {race.key: race for race in old.races}
    pairs = [(earlier[race.key], race) for race in new.races if race.key in earlier]
    comparisons = sum(_is_ours(name) and name in before.results
                      for before, after in pairs for name in after.results)
    if not comparisons:
        raise BenchError(f"{options.old} and {options.new} have no race of ringtar in common")
    for warning in dict.fromkeys(_differences(old, new)):
        say(f"warning: {warning}")
    verdicts = [verdict for before, after in pairs
                for verdict in _compare_race(before, after, comparisons, options.threshold)]
    if new.errors and earlier.keys() - {race.key for race in new.races}:
        print(f"\nA race is missing, and the new results have failures: {printable(new.errors[0])}")
        verdicts.append("failed")
    if "unknown" in verdicts:
        say("warning: one run cannot show the noise; measure with more --runs or --time")
    if UNCLEAR in verdicts:
        say("warning: the samples' sizes may explain a change; give both reports the same --sample")
    print(f"\nOf {len(verdicts)} results of ringtar, {verdicts.count('slower')} are slower and "
          f"{verdicts.count('faster')} faster beyond both {options.threshold:g}% and the noise, "
          f"and {verdicts.count('failed')} failed.")
    return 2 if "failed" in verdicts else 1 if "slower" in verdicts else 0
