"""Choosing as much of a user's tree as the time and the work folder have room for."""

import argparse
import math
import os
import random
import shutil
import stat
import time
from dataclasses import dataclass, field
from pathlib import Path

from . import session as sessions
from .cache import COLD, WARM, sync_filesystem
from .datasets import MIB, DataSet
from .session import Session, absolute, positive
from .system import BenchError, call, progress, remove

# Neighbours are taken together, so that a sample keeps the tree's locality.
GROUP_NAMES, GROUP_BYTES = 64, 8 * MIB
MOST_NAMES = 1_000_000
SURVEY_SHARE = 0.15  # of the time
COPIES = 5  # that the work folder must have room for
FIRST_TRIAL, HUGE = 4 * MIB, 1024 * MIB
NAME_WEIGHT = 16 << 10  # a name takes about as long as this many bytes

Group = list[tuple[bytes, int | None]]  # names, with the sizes of regular files


@dataclass
class Part(DataSet):
    """The members that a list names."""

    listing: Path = field(kw_only=True)

    @property
    def operands(self) -> list[str | Path]:
        return ["-C", self.path.parent, "--no-recursion", "--null", "-T", self.listing]

    @property
    def inputs(self) -> list[Path]:
        return [self.path.parent / os.fsdecode(name) for name in self.sizes]


@dataclass
class Survey:
    groups: list[Group] = field(default_factory=list)
    unreadable: int = 0
    whole: bool = True


def share(text: str) -> float:
    if positive(text) > 1:
        raise ValueError(text)
    return float(text)


def add_options(parser: argparse.ArgumentParser, runs: int) -> None:
    """The options of the commands that measure a user's tree."""
    add = parser.add_argument
    add("tree", type=absolute, metavar="TREE", help="a directory, which is only read")
    add("--work", type=absolute, required=True, metavar="DIR",
        help="a folder on the filesystem to write to")
    add("--time", type=positive, default=120, metavar="SECONDS",
        help="the time budget (default: %(default)s)")
    add("--cache", choices=(COLD, WARM), default=COLD,
        help="the state to start each run from (default: %(default)s)")
    add("--sample", type=share, metavar="FRACTION",
        help="use this much of the tree, up to 1 (default: what fits the time)")
    sessions.add_run_options(parser, runs, settle=0.5)


def _weight(group: Group) -> int:
    return sum(NAME_WEIGHT + (size or 0) for _, size in group)


def survey(tree: Path, deadline: float) -> Survey:
    """Visits directories in a random order, so that a walk that is cut short is still spread."""
    found, order, names = Survey(), random.Random(0), 0
    base, pending = os.fsencode(tree.parent), [os.fsencode(tree.name)]
    while pending and found.whole:
        place = order.randrange(len(pending))
        pending[place], pending[-1] = pending[-1], pending[place]
        folder = pending.pop()
        group: Group = []
        try:
            with os.scandir(os.path.join(base, folder)) as entries:
                leaves = sorted(entry.name for entry, _ in zip(entries, range(MOST_NAMES + 1)))
        except OSError:
            found.unreadable += 1
            continue
        weight = 0
        for leaf in leaves:
            if names >= MOST_NAMES or names >= GROUP_NAMES and time.monotonic() > deadline:
                found.whole = False
                break
            name = os.path.join(folder, leaf)
            try:
                facts = os.lstat(os.path.join(base, name))
            except OSError:
                found.unreadable += 1
                continue
            size = facts.st_size if stat.S_ISREG(facts.st_mode) else None
            if stat.S_ISDIR(facts.st_mode):
                pending.append(name)
            elif size is not None and not os.access(os.path.join(base, name), os.R_OK):
                found.unreadable += 1
            elif not stat.S_ISSOCK(facts.st_mode):
                if group and (len(group) == GROUP_NAMES or weight + (size or 0) > GROUP_BYTES):
                    found.groups.append(group)
                    group, weight = [], 0
                group.append((name, size))
                weight += size or 0
                names += 1
        found.groups.append(group or [(folder, None)])
    order.shuffle(found.groups)
    return found


def _part(session: Session, found: Survey, most: float) -> Part:
    """Groups that weigh at most `most` together, or else the lightest that has a file."""
    chosen: Group = []
    for group in found.groups:
        if (weight := _weight(group)) <= most:
            chosen += group
            most -= weight
    if all(size is None for _, size in chosen):
        chosen = min((group for group in found.groups
                      if any(size is not None for _, size in group)), key=_weight)
    names = set()
    for name, _ in chosen:
        while name and name not in names:
            names.add(name)
            name = os.path.dirname(name)
    part = Part("tree", session.options.tree, False, listing=session.work / "sample.list")
    part.members = sorted(names, key=lambda name: name.split(b"/"))
    part.sizes = {name: size for name, size in chosen if size is not None}
    part.listing.write_bytes(b"".join(name + b"\0" for name in part.members))
    return part


def _trial(session: Session, part: Part) -> float:
    """The seconds that GNU tar takes to pack and restore it."""
    progress(f"Sizing the sample: trying {part.counts.files:,} files")
    session.out.mkdir()
    try:
        session.page_cache.prepare(session.options.cache, part.inputs)
        start = time.monotonic()
        call("tar", "-b", "2048", "-cf", session.out / "a.tar", *part.operands)
        (session.out / "restored").mkdir()
        call("tar", "-xf", session.out / "a.tar", "-C", session.out / "restored")
        sync_filesystem(session.out)
        return time.monotonic() - start
    finally:
        remove(session.out)


def _affordable(session: Session, found: Survey, most: float, trials: int) -> float:
    """The weight for which that many trials would fit the time."""
    weight = min(FIRST_TRIAL, most)
    while True:
        allowed, part = session.seconds_left / trials, _part(session, found, weight)
        if part.counts.bytes > max(weight, HUGE):  # one file, whose trial would cost much time
            return weight
        weight = max(weight, part.counts.bytes)
        seconds = _trial(session, part)
        if weight >= most or seconds > allowed / 2:
            return min(weight * max(allowed / seconds, 0.25), most)
        weight = min(4 * weight, most)


def choose(session: Session, trials: int) -> tuple[DataSet, str]:
    """The tree or a sample of it, and a sentence that says which.

    The job to come costs about as much as packing and restoring it `trials` times.
    """
    tree, fraction = session.options.tree, session.options.sample
    progress(f"Looking through {tree}")
    found = survey(tree, math.inf if fraction else
                   time.monotonic() + max(SURVEY_SHARE * session.seconds_left, 1))
    sizes = [size for group in found.groups for _, size in group if size is not None]
    if not sizes:
        raise BenchError(f"{tree}: found no regular file that can be read")
    total = sum(map(_weight, found.groups))
    space = shutil.disk_usage(session.work)
    free = space.free if space.total else math.inf  # many FUSE servers give no sizes
    if not fraction:
        affordable = _affordable(session, found, max(min(total, free / COPIES), 1), trials)
        # A power of two, so that a repeated command is likely to choose the same files.
        fraction = 2.0 ** math.floor(math.log2(affordable / total))
    part = _part(session, found, fraction * total)
    if part.counts.bytes * (COPIES - 1) > free:
        raise BenchError(f"{session.work.parent}: {free / 1e6:,.0f} MB are free, and measuring "
                         f"{part.counts.bytes / 1e6:,.0f} MB takes {COPIES - 1} times as much")
    seen = f"{len(sizes):,} files of {sum(sizes) / 1e6:,.1f} MB"
    if found.whole and not found.unreadable and len(part.sizes) == len(sizes):
        return DataSet("tree", tree, standard=False), f"Measured all of {tree}: {seen}."
    part.sampled = True
    text = (f"Measured a sample of {tree}: {part.counts.files:,} files of "
            f"{part.counts.bytes / 1e6:,.1f} MB, out of {'' if found.whole else 'more than '}{seen}"
            + (f" (--sample={fraction:g})." if found.whole else "."))
    if found.unreadable:
        text += f" Left out as unreadable: {found.unreadable:,}."
    return part, text
