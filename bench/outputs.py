"""Writing results as JSON, CSV and HTML."""

import argparse
import csv
import io
import json
import os
import shutil
from pathlib import Path

from . import page, results
from .limits import STAGES
from .results import Document, Saved
from .session import absolute, check_outputs
from .system import BenchError, printable

SETTING = ("date", "ringtar", "build", "kernel", "machine", "source filesystem",
           "output filesystem")
METRICS = ("seconds", "cpu_seconds", "peak_mib", "output_bytes")
COLUMNS = ["version", *(name.replace(" ", "_") for name in SETTING), "race", "cache", "files",
           "bytes", "sampled", "contestant", "error", "run", *METRICS, "mb_per_second",
           "files_per_second", *(f"waited_{stage}" for stage in STAGES)]


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    # A spreadsheet would take these for formulas.
    return ("'" if value.startswith(("=", "+", "-", "@")) else "") + printable(value)


def table(saved: Saved) -> str:
    """A row for each run, and one for a contestant that failed before it had any."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    for race in saved.races:
        data, moved = race.data, race.moved
        for name, result in race.results.items():
            start = [saved.version, *map(saved.setting.get, SETTING), race.title, race.cache,
                     data and data.files, data and data.bytes, int(race.sampled), name,
                     result.error]
            rows = [[*start, number, *(getattr(run, metric) for metric in METRICS),
                     moved and moved.bytes / run.seconds / 1e6, moved and moved.files / run.seconds,
                     *map(run.waited_seconds.get, STAGES)]
                    for number, run in enumerate(result.samples, 1)]
            for row in rows or [start + [None] * (len(COLUMNS) - len(start))]:
                writer.writerow(map(_cell, row))
    return text.getvalue()


def _replace(path: Path, text: str) -> None:
    """In one step where that can be done, so that an interrupt leaves the earlier file whole."""
    if path.exists() and not (path.is_file() and os.access(path.parent, os.W_OK)):
        path.write_bytes(text.encode())
        return
    part = path.with_name(f".ringtar-bench-{os.urandom(6).hex()}")
    try:
        with open(part, "xb") as file:
            if path.exists():
                shutil.copymode(path, part)
            file.write(text.encode())
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def _write_views(options: argparse.Namespace, saved: Saved) -> None:
    for path, view in (options.csv, table), (options.html, page.draw):
        if path:
            _replace(path, view(saved))


def write(options: argparse.Namespace, document: Document) -> None:
    text = json.dumps(document, indent=1) + "\n"
    if options.json:
        _replace(options.json, text)
    if options.csv or options.html:
        _write_views(options, results.parse(json.loads(text)))


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", type=absolute, metavar="RESULTS.json")
    add("--csv", type=absolute, metavar="FILE", help="write a row for each run to FILE")
    add("--html", type=absolute, metavar="FILE", help="write a page with charts to FILE")
    parser.set_defaults(json=None)


def main(options: argparse.Namespace) -> int:
    if not options.csv and not options.html:
        raise BenchError("give --html FILE or --csv FILE")
    check_outputs(options, options.results)
    _write_views(options, results.load(options.results))
    return 0
