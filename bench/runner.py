"""Timing the contestants of a race."""

import ctypes
import os
import random
import signal
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import BinaryIO

from .cache import settle, sync_files, sync_filesystem
from .race import Contestant, Race, Result, Results, Sample
from .session import Session
from .system import BenchError, Word, call, environment, failure, installed, progress, remove, say
from .watch import Watch

# A child's peak memory starts at that of the process that forked it. So the contestant is forked
# by GNU time, which is about 1 MiB, and not by Python.
TIME = "/usr/bin/time"
MFD_CLOEXEC = 1


def _memory_file() -> BinaryIO:
    # conda builds Python for an old C library, and so without os.memfd_create.
    fd = ctypes.CDLL(None, use_errno=True).memfd_create(b"bench", MFD_CLOEXEC)
    if fd < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), "memfd_create")
    return open(fd, "w+b")


def _contents(file: BinaryIO) -> bytes:
    file.seek(0)
    return file.read()


def _wait(command: list[Word], stdout: BinaryIO, stderr: BinaryIO,
          watch: Watch | None) -> tuple[int, float]:
    """Returns the exit status, and the CPU seconds of the command with its children."""
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr,
                          env=environment(), start_new_session=True) as child:
        try:
            with watch.following(child.pid, stderr) if watch else nullcontext():
                os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOWAIT)
        except BaseException:
            os.killpg(child.pid, signal.SIGKILL)
            raise
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    return child.returncode, usage.ru_utime + usage.ru_stime


def _measure(session: Session, contestant: Contestant) -> tuple[Sample, bytes]:
    watch = None
    if session.watches and contestant.command[0] == session.ringtar:
        watch = Watch(session.work / "stats.json")
        contestant = contestant.with_options(contestant.name, watch.option)
    command: list[Word] = [TIME, "--quiet", "-f", "\\n%M", *contestant.command]
    with _memory_file() as stdout_file, _memory_file() as stderr_file:
        start = time.perf_counter()
        status, cpu_seconds = _wait(command, stdout_file, stderr_file, watch)
        ended, own_cpu = time.perf_counter(), time.process_time()
        if contestant.durable:
            (sync_filesystem if contestant.writes_tree else sync_files)(session.out)
        sync_seconds = time.perf_counter() - ended
        cpu_seconds += time.process_time() - own_cpu
        stdout, stderr = _contents(stdout_file), _contents(stderr_file)
    complaints, _, peak_kib = stderr.rstrip().rpartition(b"\n")
    if status != 0:
        raise failure(list(contestant.command), status, complaints.strip())
    seconds = contestant.own_clock(stdout) if contestant.own_clock else ended - start
    size = sum(path.stat().st_size for path in session.out.iterdir() if path.is_file())
    sample = Sample((seconds + sync_seconds) * contestant.time_factor, cpu_seconds,
                    int(peak_kib) / 1024, size, *contestant.traffic())
    return watch.added_to(sample) if watch else sample, stdout


def _programs(contestant: Contestant) -> list[Word]:
    return [contestant.command[0], *contestant.programs]


@contextmanager
def prepared(session: Session, contestant: Contestant, cache: str) -> Iterator[str]:
    """An empty `out` folder, the wanted cache state and an idle disk. Gives the state reached."""
    session.out.mkdir()
    try:
        state = session.page_cache.prepare(contestant.cache or cache, contestant.inputs)
        with contestant.stage():
            # Only the data is meant to be cold, not the programs and their libraries.
            for program in [TIME, *_programs(contestant)]:
                call(program, "--version", allowed=(0, 1, 2))
            settle(session.out, session.options.settle)
            yield state
    finally:
        remove(session.out)


def _run(session: Session, contestant: Contestant, cache: str, result: Result) -> float:
    """Returns the seconds that went to checking the output, which only a first run does."""
    checking = 0.0
    try:
        with prepared(session, contestant, cache) as state:
            sample, stdout = _measure(session, contestant)
            if not result.samples:
                start = time.monotonic()
                contestant.check(stdout)
                checking = time.monotonic() - start
        result.samples.append(replace(sample, cache=state))
    except (BenchError, OSError) as error:
        result.error = str(error)
    return checking


def run_race(session: Session, race: Race, contestants: Sequence[Contestant],
             deadline: float | None = None, label: str = "") -> Results:
    """Runs the contestants in turn, round after round, so that a drifting disk is fair to all.

    After the first, no round starts that is likely to end past `deadline`, a monotonic time.
    """
    if not installed(TIME):
        raise BenchError(f"{TIME} is missing: install Debian's time package")
    present = []
    for contestant in contestants:
        if all(map(installed, _programs(contestant))):
            present.append(contestant)
        else:
            say(f"Leaving out {contestant.name}: not installed")
    results = {contestant.name: Result() for contestant in present}
    for number in range(session.options.runs * race.repeats):
        started, checking = time.monotonic(), 0.0
        if label:
            progress(f"{label}: round {number + 1}, {session.seconds_left:.0f} s left")
        for contestant in present:
            if results[contestant.name].error is None:
                checking += _run(session, contestant, race.cache, results[contestant.name])
        if deadline is not None and 2 * time.monotonic() - started - checking > deadline:
            break
        random.Random(number).shuffle(present)  # nobody always goes first, or after the same rival
    progress("")
    return results
