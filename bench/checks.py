"""Judging a contestant's output. GNU tar is the reader, and the source tree is the truth."""

import filecmp
import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path

from .cache import read_all
from .datasets import DataSet, names_below
from .system import BenchError, call

TIME_DIFFERS = b": Mod time differs"
OWNER_DIFFERS = (b": Uid differs", b": Gid differs")


def _same_names(found: list[bytes], expected: list[bytes], what: str) -> None:
    if sorted(found) != sorted(expected):
        odd = sorted(set(found) ^ set(expected))[:3]
        raise BenchError(f"{what} has {len(found)} names for {len(expected)}; "
                         f"missing or extra: {odd}")


def _differences(archive: Path, tree: Path) -> list[bytes]:
    return call("tar", "-df", archive, "-C", tree.parent, allowed=(0, 1)).splitlines()


def _unquoted(name: bytes) -> str:
    """GNU tar's messages escape a name as C does, and its colons too."""
    escaped = re.sub(rb"\\(.)", lambda match: b":" if match[1] == b":" else match[0], name)
    return os.fsdecode(escaped.decode("unicode_escape").encode("latin-1"))


def _rounded_time(line: bytes, folder: Path) -> bool:
    """GNU tar expects nanoseconds of any member with a pax header, even one for a long name."""
    path = folder / _unquoted(line.removesuffix(TIME_DIFFERS))
    return line.endswith(TIME_DIFFERS) and path.exists() and path.stat().st_mtime_ns % 10**9 != 0


def _no_differences(lines: list[bytes]) -> None:
    if lines:
        raise BenchError(f"{len(lines)} differences, such as {lines[0]!r}")


def listing(stdout: bytes, archive: Path) -> None:
    _same_names(stdout.splitlines(), call("tar", "-tf", archive).splitlines(), "the listing")


def archive_of(data: DataSet, *archives: Path) -> None:
    """The archives hold each of the tree's names once, with the same content and metadata."""
    names = b"".join(call("tar", "--quoting-style=literal", "-tf", archive)
                     for archive in archives).split(b"\n")[:-1]
    expected = b"\n".join(data.members).split(b"\n")
    _same_names([name.rstrip(b"/") for name in names], [name.rstrip(b"/") for name in expected],
                "the archive")
    read_all(*data.inputs)  # in parallel, which is far quicker than tar's own cold reads
    _no_differences([line for archive in archives for line in _differences(archive, data.path)
                     if not _rounded_time(line, data.path.parent)])


def once_for_each_content(folder: Path, check: Callable[[bytes], None]) -> Callable[[bytes], None]:
    """The check, for the one file in `folder`, unless the same bytes have passed it before."""
    passed = set()

    def checked(stdout: bytes) -> None:
        digest = hashlib.sha256()
        with open(next(folder.iterdir()), "rb") as file:
            while block := file.read(1 << 20):
                digest.update(block)
        if digest.digest() not in passed:
            check(stdout)
            passed.add(digest.digest())

    return checked


def restored(data: DataSet, folder: Path, reference: Path) -> None:
    """The folder holds the tree. `reference` is an archive that has passed archive_of()."""
    tree = folder / data.path.name
    _same_names([os.fsencode(name) for name in os.listdir(folder)], [os.fsencode(tree.name)],
                "the destination")
    _same_names(names_below(tree), data.members, "the restored tree")
    read_all(tree)
    _no_differences([line for line in _differences(reference, tree)
                     if os.geteuid() == 0 or not line.endswith(OWNER_DIFFERS)])


def fetched(data: DataSet, folder: Path) -> None:
    """The folder holds the tree's middle file and no other."""
    _same_names(names_below(folder / data.path.name, "!", "-type", "d"),
                [os.fsencode(data.middle_file)], "the destination")
    same_file(data.path.parent / data.middle_file, folder / data.middle_file)


def same_file(original: Path, copy: Path) -> None:
    filecmp.clear_cache()
    if not filecmp.cmp(original, copy, shallow=False):
        raise BenchError(f"{copy} differs from {original}")


def line_count(stdout: bytes, expected: int) -> None:
    if (lines := stdout.count(b"\n")) != expected:
        raise BenchError(f"the listing has {lines} lines for {expected} members")
