"""What a suite declares: contestants, and the targets that their results are held to."""

import statistics
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from .datasets import Counts, DataSet
from .system import Word

Metric = Literal["seconds", "cpu_seconds", "peak_mib", "output_bytes", "requests", "sent_bytes"]
MET, MISSED, UNMEASURED, NO_TARGET = "met", "missed", "not measured", "no target"


@dataclass(frozen=True)
class Contestant:
    """A command that writes into the session's `out` folder, which is empty before each run."""

    name: str
    command: Sequence[Word]
    inputs: Sequence[Path]  # what is evicted or read beforehand
    check: Callable[[bytes], None]  # given stdout; raises BenchError if the output is wrong
    writes_tree: bool = False  # synced with syncfs, not file by file
    cache: str | None = None  # overrides the race's
    programs: Sequence[Word] = ()  # those that the command starts in its turn
    stage: Callable[[], AbstractContextManager[object]] = nullcontext  # surrounds each run
    own_clock: Callable[[bytes], float] | None = None  # reads the seconds from stdout
    durable: bool = True  # its time includes a sync of its output
    traffic: Callable[[], tuple[int, int]] = lambda: (0, 0)  # a server's requests and bytes sent
    time_factor: float = 1  # scales its time, if it moves more or less than the others

    def with_options(self, name: str, *options: str) -> "Contestant":
        return replace(self, name=name, command=[self.command[0], *options, *self.command[1:]])


@dataclass(frozen=True)
class Sample:
    seconds: float
    cpu_seconds: float
    peak_mib: float
    output_bytes: int
    requests: int = 0
    sent_bytes: int = 0
    cache: str | None = None  # the state that it really started from
    waited_seconds: dict[str, float] = field(default_factory=dict)  # from --stats
    timeline: list[tuple[float, int]] = field(default_factory=list)  # seconds, and bytes so far


@dataclass
class Result:
    samples: list[Sample] = field(default_factory=list)
    error: str | None = None

    @property
    def valid(self) -> bool:
        return bool(self.samples) and self.error is None

    def figure(self, metric: Metric) -> float:
        """The median of the runs; for memory, the worst."""
        values: list[float] = [getattr(sample, metric) for sample in self.samples]
        return max(values) if metric == "peak_mib" else statistics.median(values)


Results = dict[str, Result]


@dataclass(frozen=True)
class Bound:
    """A limit on `factor` times the least figure among `of`, divided by the least among `over`.

    The least among `minus` is first taken from it.
    """

    label: str
    of: Sequence[str]
    over: Sequence[str] = ()
    at_least: float | None = None
    at_most: float | None = None
    metric: Metric = "seconds"
    factor: float = 1
    minus: Sequence[str] = ()

    def _least(self, names: Sequence[str], results: Results) -> float | None:
        return min((results[name].figure(self.metric) for name in names
                    if name in results and results[name].valid), default=None)

    def value(self, results: Results) -> float | None:
        top = self._least(self.of, results)
        bottom = self._least(self.over, results) if self.over else 1
        base = self._least(self.minus, results) if self.minus else 0
        if top is None or base is None or not bottom:
            return None
        return self.factor * (top - base) / bottom

    def absent(self, results: Results) -> list[str]:
        return [name for name in [*self.of, *self.over, *self.minus]
                if name not in results or not results[name].valid]

    def verdict(self, results: Results) -> str:
        value = self.value(results)
        if value is None:
            return UNMEASURED
        if self.at_least is not None:
            return MET if value >= self.at_least else MISSED
        if self.at_most is not None:
            return MET if value <= self.at_most else MISSED
        return NO_TARGET


class Target:
    """Meeting any one of its bounds meets it."""

    def __init__(self, *bounds: Bound) -> None:
        self.bounds = bounds

    def verdict(self, results: Results) -> str:
        verdicts = {bound.verdict(results) for bound in self.bounds}
        return next(v for v in (MET, MISSED, NO_TARGET, UNMEASURED) if v in verdicts)

    def absent(self, results: Results) -> list[str]:
        """Who was not measured, and so might have changed the verdict."""
        whole_and_met = any(bound.verdict(results) == MET and not bound.absent(results)
                            for bound in self.bounds)
        names = {name for bound in self.bounds for name in bound.absent(results)}
        return [] if whole_and_met else sorted(names)

    def without_limits(self) -> "Target":
        return Target(*(replace(bound, at_least=None, at_most=None) for bound in self.bounds))


@dataclass
class Race:
    """The first contestant is the ringtar command that is profiled or swept."""

    data_sets: Sequence[DataSet]
    cache: str
    contestants: Sequence[Contestant]
    targets: Sequence[Target]
    for_only: str | None = None  # the one data set to which the limits apply
    repeats: int = 1  # multiplies the runs, where one is too short to be steady
    moved: Counts | None = None  # what each contestant gets through, for its rates

    def __post_init__(self) -> None:
        if not all(data.standard and self.for_only in (None, data.name) for data in self.data_sets):
            self.targets = [target.without_limits() for target in self.targets]

    def title(self, suite: str) -> str:
        return f"{suite}/{'+'.join(data.name for data in self.data_sets)}/{self.cache}"
