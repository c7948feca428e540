"""The trees that are packed: generated from a seed or unpacked once, then kept."""

import os
import random
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from .system import BenchError, call, remove, say

KIB, MIB = 1 << 10, 1 << 20
LINUX = "linux-source-6.1"
MTIME = 1_700_000_000


@dataclass(frozen=True)
class Recipe:
    files: int
    smallest: int
    largest: int
    per_folder: int

    def scaled(self, scale: float) -> "Recipe":
        """Many files become fewer, and a few become smaller."""
        if self.files > self.per_folder:
            files = max(round(self.files * scale), 1)
            return Recipe(files, self.smallest, self.largest, self.per_folder)
        return Recipe(self.files, round(self.smallest * scale), round(self.largest * scale),
                      self.per_folder)


RECIPES = {
    "medium": Recipe(15_000, 80 * KIB, 120 * KIB, 500),
    "large": Recipe(4, 512 * MIB, 512 * MIB, 4),
    "tiny-100k": Recipe(100_000, 1, KIB, 1000),
    "tiny-1m": Recipe(1_000_000, 1, KIB, 1000),
    "small": Recipe(1000, KIB, 16 * KIB, 100),
    "few": Recipe(10, KIB, 16 * KIB, 10),
}
NAMES = ("linux", "linux-fs", *RECIPES)


@dataclass(frozen=True)
class Counts:
    files: int
    bytes: int


@dataclass
class DataSet:
    name: str
    path: Path
    standard: bool  # the speed targets are stated for this very tree
    sampled: bool = False  # it is only a part of the tree

    @property
    def operands(self) -> list[str | Path]:
        """The end of a tar command that packs the tree."""
        return ["-C", self.path.parent, "--", self.path.name]

    @property
    def inputs(self) -> list[Path]:
        """What is evicted or read before it is packed."""
        return [self.path]

    @cached_property
    def sizes(self) -> dict[bytes, int]:
        """Of each regular file, by its member's name."""
        found = call("find", f"./{self.path.name}", "-type", "f", "-printf", "%s %p\\0",
                     cwd=self.path.parent)
        rows = (row.partition(b" ./") for row in found.split(b"\0")[:-1])
        return {name: int(size) for size, _, name in rows}

    @cached_property
    def counts(self) -> Counts:
        return Counts(len(self.sizes), sum(self.sizes.values()))

    @cached_property
    def members(self) -> list[bytes]:
        return names_below(self.path)

    @cached_property
    def middle_file(self) -> str:
        """The member that a race for one file fetches."""
        files = names_below(self.path, "-type", "f", "-links", "1")
        if not files:
            raise BenchError(f"{self.path} holds no regular file")
        return os.fsdecode(files[len(files) // 2])


def names_below(path: Path, *tests: str) -> list[bytes]:
    """The sorted names that an archive of the tree holds. No tar stores a socket."""
    found = call("find", f"./{path.name}", "!", "-type", "s", *tests, "-print0", cwd=path.parent)
    return sorted(name.removeprefix(b"./") for name in found.split(b"\0")[:-1])


def kept(path: Path, make: Callable[[Path], None]) -> Path:
    """Returns `path`, first making it if need be. It takes that name only when whole."""
    if not path.exists():
        say(f"Making {path}")
        path.parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=f"{path.name}.part-", dir=path.parent))
        try:
            make(folder / path.name)
            os.sync()
            (folder / path.name).rename(path)
        finally:
            remove(folder)
    return path


def generate(root: Path, recipe: Recipe, seed: str) -> None:
    generator = random.Random(seed)
    root.mkdir()
    for first in range(0, recipe.files, recipe.per_folder):
        folder = root / f"{first // recipe.per_folder:04}"
        folder.mkdir()
        for number in range(first, min(first + recipe.per_folder, recipe.files)):
            path = f"{folder}/{number:07}.bin"
            size = generator.randint(recipe.smallest, recipe.largest)
            with open(path, "wb") as file:
                for offset in range(0, size, MIB):
                    file.write(generator.randbytes(min(MIB, size - offset)))
            os.utime(path, (MTIME, MTIME))
        os.utime(folder, (MTIME, MTIME))
    os.utime(root, (MTIME, MTIME))


def unpack_linux(root: Path) -> None:
    """From Debian's package: the installed one, or else a download, which needs no root."""
    folder = root.parent
    tarball = Path("/usr/src", f"{LINUX}.tar.xz")
    if not tarball.exists():
        say(f"Downloading Debian's {LINUX} package")
        call("apt-get", "download", LINUX, cwd=folder)
        call("dpkg-deb", "-x", next(folder.glob("*.deb")), folder / "package")
        tarball = folder / "package" / tarball.relative_to("/")
    call("tar", "-xf", tarball, "-C", folder)


def obtain(name: str, data: Path, scale: float = 1) -> DataSet:
    if name in RECIPES:
        folder = data / (name if scale == 1 else f"{name}-x{scale:g}")
        recipe = RECIPES[name].scaled(scale)
        return DataSet(name, kept(folder, lambda root: generate(root, recipe, name)), scale == 1)
    linux = kept(data / LINUX, unpack_linux)
    return DataSet(name, {"linux": linux, "linux-fs": linux / "fs"}[name], True)
