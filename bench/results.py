"""Reading result files. Version 2 only adds fields to version 1."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .datasets import Counts
from .race import Result, Results, Sample
from .system import BenchError

VERSION, VERSIONS = 2, (1, 2)
Document = dict[str, Any]


@dataclass(frozen=True)
class SavedRace:
    title: str
    key: str  # the title with the cache state that was asked for
    cache: str | None
    data: Counts | None
    sampled: bool
    moved: Counts | None
    limit: str | None
    ratios: list[tuple[str, float]]  # such as the lead and the floor
    results: Results


@dataclass(frozen=True)
class Saved:
    version: int
    setting: dict[str, str]
    races: list[SavedRace]
    notes: list[str]
    errors: list[str]


def _number(value: Any, least: float = 0) -> Any:
    if type(value) not in (int, float) or not least <= value < 1e30:
        raise ValueError(f"{value!r} is not a possible measurement")
    return value


def _text(value: Any) -> str | None:
    return None if value is None else str(value)


def _sample(saved: Document) -> Sample:
    return Sample(
        _number(saved["seconds"], 1e-12), _number(saved["cpu_seconds"]),
        _number(saved["peak_mib"]), _number(saved["output_bytes"]),
        _number(saved.get("requests", 0)), _number(saved.get("sent_bytes", 0)),
        _text(saved.get("cache")),
        {stage: _number(time) for stage, time in saved.get("waited_seconds", {}).items()},
        [(_number(at), _number(size)) for at, size in saved.get("timeline", [])])


def _counts(saved: Document | None) -> Counts | None:
    return Counts(_number(saved["files"]), _number(saved["bytes"])) if saved else None


def _race(saved: Document) -> SavedRace:
    work, _, state = saved["race"].rpartition("/")
    return SavedRace(
        saved["race"], f"{work}/{saved.get('cache_wanted', state)}", _text(saved.get("cache")),
        _counts(saved.get("data")), bool(saved.get("data", {}).get("sampled")),
        _counts(saved.get("moved")), _text((saved.get("limit") or {}).get("sentence")),
        [(str(bound["label"]), _number(bound["value"], -1e30)) for target in saved["targets"]
         for bound in target["any_of"] if bound["value"] is not None],
        {name: Result([_sample(sample) for sample in result["samples"]], _text(result["error"]))
         for name, result in saved["results"].items()})


def parse(document: Document) -> Saved:
    if document["version"] not in VERSIONS:
        raise ValueError(f"its version is {document['version']!r}, and the latest is {VERSION}")
    return Saved(document["version"],
                 {name: str(value) for name, value in document["setting"].items()},
                 [_race(race) for race in document["races"]],
                 list(map(str, document.get("notes", []))), list(map(str, document["errors"])))


def load(path: Path) -> Saved:
    try:
        return parse(json.loads(path.read_bytes()))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it has no field {error}" if isinstance(error, KeyError) else error
        raise BenchError(f"{path}: not a result file of ringtar-bench: {cause}") from None


def _joined(first: SavedRace, second: SavedRace) -> SavedRace:
    results = dict(first.results)
    for name, result in second.results.items():
        earlier = results.get(name, Result())
        results[name] = Result(earlier.samples + result.samples, earlier.error or result.error)
    return replace(first, results=results)


def load_folder(folder: Path, same_setting: tuple[str, ...]) -> Saved:
    """The runs of all its result files, which must have measured the same thing."""
    files = {path: load(path) for path in sorted(folder.iterdir()) if path.suffix == ".json"}
    if not files:
        raise BenchError(f"{folder}: it holds no .json file")
    first = next(iter(files.values()))
    races: dict[str, SavedRace] = {}
    for path, saved in files.items():
        for name in same_setting:
            if saved.setting.get(name) != first.setting.get(name):
                raise BenchError(f"{path}: its '{name}' differs from that of the files before it")
        for race in saved.races:
            earlier = races.get(race.key)
            if earlier and (earlier.data, earlier.cache) != (race.data, race.cache):
                raise BenchError(f"{path}: the data or the cache state of {race.key} differs from "
                                 "that of the files before it; give every report the same --sample")
            races[race.key] = _joined(earlier, race) if earlier else race
    return replace(first, races=list(races.values()),
                   errors=[error for saved in files.values() for error in saved.errors])
