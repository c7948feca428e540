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
from .system import BenchError, Unavailable, call, progress, remove

# Neighbours are taken together, so that a sample keeps the tree's locality.
GROUP_NAMES, GROUP_BYTES = 64, 8 * MIB
MOST_NAMES = 1_000_000
SURVEY_SHARE = 0.15  # of the time
COPIES = 5  # that the work folder must have room for
FIRST_TRIAL = 4 * MIB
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
class Cut(DataSet):
    """A copy, in the work folder, of the start of a file that is too large for the time."""

    original: Group = field(kw_only=True)
    whole_seconds: float = field(kw_only=True)  # that copying all of the file would take
    packed: DataSet | None = None  # what to pack instead, so as to read the tree's filesystem


@dataclass
class Cost:
    """About how long the job to come takes."""

    trials: int  # as many times as GNU tar takes to pack and restore the sample,
    copies: int  # or, for one whole large file, as long as this many copies of it
    own_trials: int = 0  # these packings by ringtar come on top of `trials`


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
    return _listed(session, chosen)


def _listed(session: Session, chosen: Group) -> Part:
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


def _cut(session: Session, original: Group, length: int) -> Cut:
    (name, size), = original
    tree = session.options.tree
    folder = session.work / f"start-of-{tree.name[:50]}"
    remove(folder)
    folder.mkdir()
    start = time.monotonic()
    with open(tree.parent / os.fsdecode(name), "rb") as source, open(folder / "file", "wb") as copy:
        for offset in range(0, length, MIB):
            copy.write(source.read(min(MIB, length - offset)))
        copy.flush()
        os.fsync(copy.fileno())
    return Cut("tree", folder, standard=False, sampled=True, original=original,
               whole_seconds=(time.monotonic() - start) * (size or 0) / length)


def _fitting(session: Session, found: Survey, most: float) -> Part | Cut:
    """A cut file if most of the tree is in files that each weigh more than `most`."""
    huge = [group for group in found.groups if (group[0][1] or 0) > max(most, GROUP_BYTES)]
    if 2 * sum(map(_weight, huge)) > sum(map(_weight, found.groups)):
        return _cut(session, min(huge, key=_weight), max(int(most), MIB))
    return _part(session, found, most)


def _trial(session: Session, part: DataSet) -> float:
    """The seconds that GNU tar takes to pack and restore it."""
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


def _own_trial(session: Session, part: DataSet) -> float:
    """The seconds that it takes to prepare the cache and pack it with ringtar."""
    session.out.mkdir()
    try:
        start = time.monotonic()
        session.page_cache.prepare(session.options.cache, part.inputs)
        call(session.ringtar, "-cf", session.out / "a.tar", *part.operands)
        return time.monotonic() - start
    finally:
        remove(session.out)


def _affordable(session: Session, found: Survey, most: float, cost: Cost) -> float:
    """The weight for which a job of that cost would fit the time."""
    weight = min(FIRST_TRIAL, most)
    while True:
        allowed, part = session.seconds_left, _fitting(session, found, weight)
        weight = max(weight, part.counts.bytes)
        progress(f"Sizing the sample: trying {part.counts.files:,} files")
        seconds = cost.trials * _trial(session, part)
        if cost.own_trials:
            seconds += cost.own_trials * _own_trial(session, part)
        if weight >= most or seconds > allowed / 2:
            return min(weight * max(allowed / seconds, 0.25), most)
        weight = min(4 * weight, most)


def _explain_cut(session: Session, cut: Cut, packings: int, free: float) -> str:
    """Also decides what is packed, which must lie on the tree's filesystem."""
    (name, size), = cut.original
    path = session.options.tree.parent / os.fsdecode(name)
    text = (f"Its files are too large for the time or the work folder, so the sample is a copy of "
            f"the first {cut.counts.bytes / 1e6:,.1f} MB of {path}.")
    if path.stat().st_dev == session.work.stat().st_dev:
        cut.packed = cut
    elif (packings * cut.whole_seconds < session.seconds_left
          and 2 * (size or 0) + COPIES * cut.counts.bytes < free):
        cut.packed = _listed(session, cut.original)
        cut.packed.sampled = True
        text += " Packing reads all of that file, because the copy is on another filesystem."
    return text


def for_packing(data: DataSet) -> DataSet:
    if not isinstance(data, Cut):
        return data
    if not data.packed:
        raise Unavailable("packing must read a whole file from the tree's filesystem, and one "
                          f"reading would take about {data.whole_seconds:,.1f} s; give more --time "
                          "and room, or --sample=1 to pack whole files however long that takes")
    return data.packed


def choose(session: Session, cost: Cost) -> tuple[DataSet, str]:
    """The tree or a sample of it, and a sentence that says which."""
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
        affordable = _affordable(session, found, max(min(total, free / COPIES), 1), cost)
        # A power of two, so that a repeated command is likely to choose the same files.
        fraction = 2.0 ** math.floor(math.log2(affordable / total))
    part = (_part if session.options.sample else _fitting)(session, found, fraction * total)
    if part.counts.bytes * (COPIES - 1) > free:
        raise BenchError(f"{session.work.parent}: {free / 1e6:,.0f} MB are free, and measuring "
                         f"{part.counts.bytes / 1e6:,.0f} MB takes {COPIES - 1} times as much")
    seen = f"{len(sizes):,} files of {sum(sizes) / 1e6:,.1f} MB"
    if not found.whole:
        seen = f"more than {seen}"
    if isinstance(part, Cut):
        text = (f"Measured a sample of {tree}, which has {seen}. "
                + _explain_cut(session, part, cost.copies, free))
    elif found.whole and not found.unreadable and len(part.sizes) == len(sizes):
        return DataSet("tree", tree, standard=False), f"Measured all of {tree}: {seen}."
    else:
        part.sampled = True
        text = (f"Measured a sample of {tree}: {part.counts.files:,} files of "
                f"{part.counts.bytes / 1e6:,.1f} MB, out of {seen}"
                + (f" (--sample={fraction:g})." if found.whole else "."))
    if found.unreadable:
        text += f" Left out as unreadable: {found.unreadable:,}."
    return part, text
