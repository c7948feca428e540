"""What limited a job, judged from the waits in ringtar's --stats."""

import os
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from .datasets import MIB, Counts
from .race import Sample

LATENCY, BANDWIDTH, WRITES, ARCHIVE, CPU = (
    "source latency", "source bandwidth", "writes", "archive reads", "CPU")
STAGES = {"scan": "listing directories", "open": "opening files", "fill": "reading files",
          "source": "reading the archive", "seal": "checksums and compression",
          "flush": "writing the archive", "restore": "creating and writing files",
          "sync": "syncing", "command": "an outside command"}
CAUSES = {LATENCY: ("scan", "open"), BANDWIDTH: ("fill",), ARCHIVE: ("source",),
          WRITES: ("flush", "restore", "sync"), CPU: ("seal",)}
PHRASES = {LATENCY: "the source's latency", BANDWIDTH: "the source's read rate",
           WRITES: "the writes", ARCHIVE: "reading the archive", CPU: "the CPUs"}
BUSY, NOTABLE = 0.8, 0.25


@dataclass(frozen=True)
class Limit:
    cause: str
    sentence: str


def shares(samples: Sequence[Sample]) -> dict[str, float]:
    """The mean share of a run that was spent waiting for each stage."""
    watched = [sample for sample in samples if sample.waited_seconds]
    return {stage: statistics.fmean(s.waited_seconds.get(stage, 0) / s.seconds for s in watched)
            for stage in STAGES if watched}


def find(samples: Sequence[Sample], moved: Counts | None) -> Limit | None:
    waits = shares(samples)
    if not waits:
        return None
    used = statistics.median(sample.cpu_seconds / sample.seconds for sample in samples)
    cpus = len(os.sched_getaffinity(0))
    if used >= BUSY * cpus:  # the stages then wait for a CPU, and not for storage
        return Limit(CPU, f"Limited by the CPUs: the job kept {used:.1f} of {cpus} busy.")
    causes = dict(CAUSES)
    if moved and moved.bytes < moved.files * MIB:  # a small file's read is one more round trip
        causes[LATENCY] += causes.pop(BANDWIDTH)
    cause = max(causes, key=lambda name: sum(waits[stage] for stage in causes[name]))
    share = sum(waits[stage] for stage in causes[cause])
    if share < NOTABLE:
        return Limit("none", f"Not limited by storage: the longest kind of wait took {share:.0%} "
                             "of the time, and the rest went to starting up and the job's own "
                             "work.")
    worst = max(causes[cause], key=waits.__getitem__)
    detail = f", most of all for {STAGES[worst]}" if len(causes[cause]) > 1 else ""
    return Limit(cause, f"Limited by {PHRASES[cause]}: the job waited there for {share:.0%} of "
                        f"its time{detail}.")
