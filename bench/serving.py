"""The contestants of the server's races, each run through download.py."""

import hashlib
import json
import sys
from collections.abc import Callable
from pathlib import Path

from . import checks
from .datasets import DataSet
from .download import CLIENTS, MIB
from .race import Contestant
from .session import Session
from .system import BenchError, Word, call, pipeline

DOWNLOAD: list[Word] = [sys.executable, "-I", Path(__file__).with_name("download.py")]


def _seconds(stdout: bytes) -> float:
    return float(json.loads(stdout)["seconds"])


def _contestant(name: str, data: DataSet, words: list[Word],
                check: Callable[[bytes], None]) -> Contestant:
    return Contestant(name, [*DOWNLOAD, *words], [data.path], check, programs=[words[1]],
                      own_clock=_seconds)


def _expect(stdout: bytes, **facts: object) -> None:
    report = json.loads(stdout)
    for key, value in facts.items():
        if report.get(key, value) != value:
            raise BenchError(f"{key}: {report[key]}, and not {value}")


def downloading(name: str, session: Session, data: DataSet, mode: str) -> Contestant:
    """What arrives must be what -c writes, which GNU tar judges in turn."""
    def check(stdout: bytes) -> None:
        archive = session.out / "a.tar"
        call(session.ringtar, "--no-sync", "-cf", archive, *data.operands)
        checks.archive_of(data, archive)
        size = archive.stat().st_size
        with archive.open("rb") as file:
            file.seek(max(size - MIB, 0) if mode == "tail" else 0)
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        _expect(stdout, size=size, digests=[digest] * (CLIENTS // 2 if mode == "crowd" else 1))

    return _contestant(name, data, [mode, session.ringtar, data.path.parent, data.path.name], check)


def streaming(name: str, tar: Word, data: DataSet, into: str) -> Contestant:
    """`tar -cf -` into a socket or a pipe."""
    command: list[Word] = [tar, "-cf", "-", *data.operands]
    return _contestant(name, data, [into, *command], lambda stdout: _expect(
        stdout, size=int(call(*pipeline('"$@" | wc -c', *command)))))
