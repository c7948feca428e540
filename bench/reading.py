"""What the suites that read members from Python share."""

import json
import os
import random
import sys
import zlib
from functools import cached_property
from pathlib import Path

from .cache import read_all
from .datasets import DataSet, names_below
from .race import Contestant
from .session import ROOT, Session
from .system import BenchError, Unavailable, Word, call

FILES, TARFILE = "unpacked-files", "tarfile"


def indexed(session: Session, data: DataSet, suffix: str = ".tar", *options: str) -> Path:
    """The measured program's archive of the tree, with an index. Every read of it is checked."""
    archive = session.work / f"{data.path.name}-indexed{suffix}"
    if not archive.exists():
        read_all(*data.inputs)
        call(session.ringtar, "--with-index", *options, "-cf", archive, *data.operands)
    return archive


class Selection:
    """Files of a tree in a random order, each at most once, and contestants that read them."""

    def __init__(self, session: Session, data: DataSet, most: int | None) -> None:
        self._package = session.ringtar.parent / "python"
        if not (self._package / "ringtar" / "_native.abi3.so").exists():
            raise Unavailable(f"the Python package is not built in {self._package}")
        self._folder = data.path.parent
        names = names_below(data.path, "-type", "f", "-links", "1")
        if not names:
            raise BenchError(f"{data.path} holds no regular file")
        random.Random(data.name).shuffle(names)
        self._names = [os.fsdecode(name) for name in names[:most]]
        self._list = session.work / f"{data.path.name}-{len(self._names)}.names"
        self._list.write_text("".join(f"{json.dumps(name)}\n" for name in self._names))
        self._tree = data.path

    @cached_property
    def _checksum(self) -> int:
        checksum = 0
        read_all(self._tree)
        for name in self._names:
            checksum = zlib.crc32((self._folder / name).read_bytes(), checksum)
        return checksum

    def _check(self, stdout: bytes) -> None:
        if int(stdout.split()[1]) != self._checksum:
            raise BenchError("what was read is not the content of the files")

    def _contestant(self, name: str, way: str, paths: list[Path], inputs: list[Path]) -> Contestant:
        command: list[Word] = ["env", f"PYTHONPATH={self._package}", sys.executable, "-P",
                               ROOT / "bench" / "member_reader.py", way, self._list, *paths]
        return Contestant(name, command, inputs, self._check, durable=False,
                          own_clock=lambda stdout: float(stdout.split()[0]))

    def from_archive(self, name: str, way: str, archive: Path, *others: Path) -> Contestant:
        """`way` is a function of member_reader.py."""
        index = archive.with_name(f"{archive.name}.rtidx")
        inputs = [archive, *others, *([index] if index.exists() else [])]
        return self._contestant(name, way, [archive, *others], inputs)

    def from_files(self) -> Contestant:
        return self._contestant(FILES, "files", [self._folder], [self._tree])
