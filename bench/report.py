"""The table on stdout and the JSON file. Both grow as each race ends."""

import json
import os
import platform
from dataclasses import asdict
from pathlib import Path
from typing import get_args

from .race import MET, MISSED, NO_TARGET, UNMEASURED, Bound, Metric, Race, Result, Results, Target
from .session import Session
from .system import call, filesystem_type, installed, printable

JSON_VERSION = 1


def _setting(session: Session) -> dict[str, object]:
    models = [line.partition(": ")[2] for line in Path("/proc/cpuinfo").read_text().splitlines()
              if line.startswith("model name")]
    setting: dict[str, object] = {
        "machine": f"{len(os.sched_getaffinity(0))} x {(models or [platform.machine()])[0]}, "
                   f"{os.sysconf('SC_PHYS_PAGES') * os.sysconf('SC_PAGESIZE') >> 20} MiB, "
                   f"Linux {platform.release()}",
        "output filesystem": filesystem_type(session.work),
        "cold by": session.page_cache.method,
        "runs": session.options.runs,
    }
    for program in (session.ringtar, Path("tar"), Path("bsdtar")):
        if installed(program):
            version = call(program, "--version", allowed=(0, 1, 2)).decode(errors="replace")
            setting["ringtar" if program == session.ringtar else program.name] = \
                version.partition("\n")[0].strip()
    return setting


def _row(name: str, result: Result, base: Result, width: int) -> str:
    if not result.valid:
        return f"  {name:{width}}  FAILED: {printable(result.error or '')}"
    times = [sample.seconds for sample in result.samples]
    seconds = result.figure("seconds")
    ratio = f"{seconds / base.figure('seconds'):.2f}" if base.valid else "-"
    return (f"  {name:{width}} {seconds:8.3f} {f'{min(times):.3f}-{max(times):.3f}':>15} {ratio:>7}"
            f" {result.figure('cpu_seconds'):7.2f} {result.figure('peak_mib'):9.1f}")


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


class Report:
    def __init__(self, session: Session) -> None:
        self._path: Path | None = session.options.json
        self._setting = _setting(session)
        self._races: list[dict[str, object]] = []
        self._errors: list[str] = []
        self._verdicts: list[tuple[str, str]] = []
        for name, value in self._setting.items():
            print(f"{name}: {value}", flush=True)
        self._save()

    def add(self, title: str, race: Race, results: Results) -> None:
        width = max(len(name) for name in [title, *results]) + 2
        base = next(iter(results.values()), Result())
        print(f"\n{title:{width + 2}} {'seconds':>8} {'range':>15} {'ratio':>7} {'CPU s':>7}"
              f" {'peak MiB':>9}")
        for name, result in results.items():
            print(_row(name, result, base, width), flush=True)
            if not result.valid:
                self._errors.append(f"{title}: {name}: {result.error}")
        for target in race.targets:
            verdict = target.verdict(results)
            self._verdicts.append((verdict, f"{title}: {_target_text(target, results)}"))
            if verdict != UNMEASURED:
                print(f"  {_target_text(target, results)}", flush=True)
        commands = {c.name: [str(word) for word in c.command] for c in race.contestants}
        self._races.append({
            "race": title,
            "results": {name: _result_json(commands[name], result)
                        for name, result in results.items()},
            "targets": [_target_json(target, results) for target in race.targets]})
        self._save()

    def add_error(self, title: str, error: Exception) -> None:
        print(f"\n{title}  FAILED: {printable(str(error))}", flush=True)
        self._errors.append(f"{title}: {error}")
        self._save()

    def _save(self) -> None:
        if self._path:
            document = {"version": JSON_VERSION, "setting": self._setting, "races": self._races,
                        "errors": self._errors}
            self._path.write_text(json.dumps(document, indent=1) + "\n")

    def finish(self) -> int:
        """Prints the totals. Returns 2 if anything failed, 1 if a target was missed, else 0."""
        verdicts = [verdict for verdict, _ in self._verdicts]
        print()
        for verdict, line in self._verdicts:
            if verdict == MISSED:
                print(line)
        print(f"{len(self._races)} races, {len(self._errors)} failures; targets: "
              + ", ".join(f"{verdicts.count(v)} {v}" for v in (MET, MISSED, UNMEASURED)))
        return 2 if self._errors else 1 if MISSED in verdicts else 0
