"""Following one run of ringtar: its progress over time, and its waits at the end."""

import json
import os
import re
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from .race import Sample
from .system import BenchError

PROGRESS = re.compile(rb": \d+ files?, (?:\d+/\d+ shards, )?([\d.]+) ?([KMGTP]?)i?B, ")
SHORTEST_PAUSE = 0.02


class Watch:
    def __init__(self, stats: Path) -> None:
        self._stats = stats
        self._timeline: list[tuple[float, int]] = []
        self.option = f"--stats={stats}"
        stats.unlink(missing_ok=True)
        # Children inherit this, so the signal ends neither GNU time nor a ringtar that is starting.
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)

    def _poll(self, group: int, stderr: int, done: threading.Event) -> None:
        start, asked, offset = time.perf_counter(), 0.0, 0
        while True:
            ended = done.wait(max(SHORTEST_PAUSE, asked / 20))
            text = os.pread(stderr, 1 << 16, offset)
            offset += len(text)
            for number, unit in PROGRESS.findall(text)[-1:]:
                size = round(float(number) * 1024 ** b" KMGTP".index(unit or b" "))
                self._timeline.append((round(asked, 4), size))
            if ended:
                return
            asked = time.perf_counter() - start
            os.killpg(group, signal.SIGUSR1)

    @contextmanager
    def following(self, group: int, stderr: BinaryIO) -> Iterator[None]:
        """The group's leader must not be reaped meanwhile, or its number could be reused."""
        done = threading.Event()
        thread = threading.Thread(target=self._poll, args=(group, stderr.fileno(), done))
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def added_to(self, sample: Sample) -> Sample:
        try:
            stats = json.loads(self._stats.read_bytes())
        except ValueError as error:
            raise BenchError(f"{self._stats}: {error}") from None
        total = stats["stream_bytes"]
        timeline = [(at, min(size, total)) for at, size in self._timeline if at < sample.seconds]
        return replace(sample, waited_seconds=stats["waited_seconds"],
                       timeline=[*timeline, (sample.seconds, total)])
