"""The table on stdout and the result files. They grow as each race ends."""

import hashlib
import os
import platform
from dataclasses import asdict, replace
from datetime import datetime, timezone
from pathlib import Path
from typing import get_args

from . import limits, outputs
from .cache import CACHED, STATES
from .datasets import Counts
from .race import MET, MISSED, NO_TARGET, UNMEASURED, Bound, Metric, Race, Result, Results, Target
from .results import VERSION
from .session import Session
from .system import call, filesystem_type, installed, printable


def _setting(session: Session) -> dict[str, object]:
    models = [line.partition(": ")[2] for line in Path("/proc/cpuinfo").read_text().splitlines()
              if line.startswith("model name")]
    source: Path = session.options.tree or session.options.data
    source = next(path for path in (source, *source.parents) if path.exists())
    setting: dict[str, object] = {
        "date": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "machine": f"{len(os.sched_getaffinity(0))} x {(models or [platform.machine()])[0]}, "
                   f"{os.sysconf('SC_PHYS_PAGES') * os.sysconf('SC_PAGESIZE') >> 20} MiB, "
                   f"Linux {platform.release()}",
        "kernel": platform.release(),
        "source filesystem": filesystem_type(source),
        "output filesystem": filesystem_type(session.work),
        "cold by": session.page_cache.method,
        "runs": session.options.runs,
        "build": hashlib.sha256(session.ringtar.read_bytes()).hexdigest()[:16],
    }
    for program in (session.ringtar, Path("tar"), Path("bsdtar")):
        if installed(program):
            version = call(program, "--version", allowed=(0, 1, 2)).decode(errors="replace")
            setting["ringtar" if program == session.ringtar else program.name] = \
                version.partition("\n")[0].strip()
    return setting


def _row(name: str, result: Result, base: Result, width: int, moved: Counts | None) -> str:
    if not result.valid:
        return f"  {name:{width}}  FAILED: {printable(result.error or '')}"
    times = [sample.seconds for sample in result.samples]
    seconds = result.figure("seconds")
    ratio = f"{seconds / base.figure('seconds'):.2f}" if base.valid else "-"
    rates = f" {moved.bytes / seconds / 1e6:8.1f} {moved.files / seconds:9.0f}" if moved else ""
    return (f"  {name:{width}} {seconds:8.3f} {f'{min(times):.3f}-{max(times):.3f}':>15} {ratio:>7}"
            f" {result.figure('cpu_seconds'):7.2f} {result.figure('peak_mib'):9.1f}{rates}")


def _bound_text(bound: Bound, results: Results) -> str:
    value = bound.value(results)
    text = f"{bound.label} {'-' if value is None else f'{value:.2f}'}"
    if bound.at_least is not None:
        return f"{text} (at least {bound.at_least:g})"
    return text if bound.at_most is None else f"{text} (at most {bound.at_most:g})"


def _target_text(target: Target, results: Results) -> str:
    verdict, absent = target.verdict(results), target.absent(results)
    text = (", " if verdict == NO_TARGET else ", or ").join(
        _bound_text(bound, results) for bound in target.bounds)
    return f"{verdict:10} {text}" + (f" [without {', '.join(absent)}]" if absent else "")


def _result_json(command: list[str], result: Result) -> dict[str, object]:
    figures: dict[str, object] = {
        metric: result.figure(metric) if result.valid else None for metric in get_args(Metric)}
    return figures | {"command": command, "error": result.error,
                      "samples": [asdict(sample) for sample in result.samples]}


def _target_json(target: Target, results: Results) -> dict[str, object]:
    return {"verdict": target.verdict(results), "absent": target.absent(results),
            "any_of": [asdict(bound) | {"value": bound.value(results)} for bound in target.bounds]}


def _cache_reached(race: Race, results: Results) -> str:
    """The warmest state that any run started from, but for contestants with one of their own."""
    states = {sample.cache for c in race.contestants if c.name in results and not c.cache
              for sample in results[c.name].samples}
    return next((state for state in reversed(STATES) if state in states), race.cache)


class Report:
    def __init__(self, session: Session) -> None:
        self._options = session.options
        self._notes: list[str] = []
        self._setting = _setting(session)
        self._races: list[dict[str, object]] = []
        self._errors: list[str] = []
        self._verdicts: list[tuple[str, str]] = []
        for name, value in self._setting.items():
            most = "at most " if name == "runs" and "time" in self._options else ""
            print(printable(f"{name}: {most}{value}"), flush=True)

    def note(self, text: str) -> None:
        print(f"\n{printable(text)}", flush=True)
        self._notes.append(text)
        self._save()

    def add(self, suite: str, race: Race, results: Results) -> None:
        cache = _cache_reached(race, results)
        title = replace(race, cache=cache).title(suite)
        targets = [target.without_limits() if cache == CACHED else target
                   for target in race.targets]
        width = max(len(name) for name in [title, *results]) + 2
        base = next(iter(results.values()), Result())
        print(f"\n{title:{width + 2}} {'seconds':>8} {'range':>15} {'ratio':>7} {'CPU s':>7}"
              f" {'peak MiB':>9}" + (f" {'MB/s':>8} {'files/s':>9}" if race.moved else ""))
        for name, result in results.items():
            print(_row(name, result, base, width, race.moved), flush=True)
            if not result.valid:
                self._errors.append(f"{title}: {name}: {result.error}")
        for target in targets:
            verdict, text = target.verdict(results), _target_text(target, results)
            self._verdicts.append((verdict, f"{title}: {text}"))
            if self._options.verb == "report":  # a user's tree never has a target
                text = text.removeprefix(NO_TARGET).lstrip()
            if verdict != UNMEASURED:
                print(f"  {text}", flush=True)
        if cache != race.cache:
            print(f"  {cache}: {STATES[cache]}", flush=True)
        limit = limits.find(base.samples, race.moved) if base.valid else None
        if limit:
            print(f"  {limit.sentence}", flush=True)
        factors = {c.name: c.time_factor for c in race.contestants}
        commands = {c.name: [str(word) for word in c.command] for c in race.contestants}
        self._races.append({
            "race": title, "cache": cache, "cache_wanted": race.cache,
            "data": {"files": sum(data.counts.files for data in race.data_sets),
                     "bytes": sum(data.counts.bytes for data in race.data_sets),
                     "sampled": any(data.sampled for data in race.data_sets)},
            "moved": asdict(race.moved) if race.moved else None,
            "limit": asdict(limit) if limit else None,
            "results": {name: _result_json(commands[name], result) | {"time_factor": factors[name]}
                        for name, result in results.items()},
            "targets": [_target_json(target, results) for target in targets]})
        self._save()

    def add_error(self, title: str, error: Exception) -> None:
        print(f"\n{title}  FAILED: {printable(str(error))}", flush=True)
        self._errors.append(f"{title}: {error}")
        self._save()

    def _save(self) -> None:
        """Earlier results stay until there is a race to put in their place."""
        if self._races:
            outputs.write(self._options, {
                "version": VERSION, "setting": self._setting, "races": self._races,
                "notes": self._notes, "errors": self._errors})

    def finish(self) -> int:
        """Prints the totals. Returns 2 if anything failed, 1 if a target was missed, else 0."""
        verdicts = [verdict for verdict, _ in self._verdicts]
        print()
        for verdict, line in self._verdicts:
            if verdict == MISSED:
                print(line)
        targets = ", ".join(f"{verdicts.count(v)} {v}" for v in (MET, MISSED, UNMEASURED))
        print(f"{len(self._races)} races, {len(self._errors)} failures"
              + (f"; targets: {targets}" if self._options.verb == "suites" else ""))
        return 2 if self._errors else 1 if MISSED in verdicts else 0
