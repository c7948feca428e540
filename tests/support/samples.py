"""Seeded trees for the tests of packing."""

import os
import random

from .trees import Symlink, make_tree

MIB = 1 << 20
EDGE_SIZES = [0, 1, 511, 512, 513, 4095, 4096, 4097, 10240, MIB - 512, MIB, MIB + 1, 3 * MIB + 7]


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def varied_tree(root, seed=1, small_files=300):
    """Sizes at the edges of a block and a slot, long and odd names, and links."""
    rng = random.Random(seed)
    entries = {f"edge/{size}": rng.randbytes(size) for size in EDGE_SIZES}
    for number in range(small_files):
        folder = "/".join(f"d{rng.randrange(4)}" for _ in range(rng.randrange(1, 5)))
        entries[f"{folder}/f{number}"] = rng.randbytes(rng.randrange(9000))
    entries.update({
        "empty": None,
        "long/" + "n" * 100: b"fills the name field",
        "long/" + "p" * 150 + "/" + "q" * 200: b"needs a record",
        "odd/sp ace\nnewline": b"odd",
        "odd/caf\u00e9": b"utf-8",
        "odd/" + "\u00fc" * 90: b"long utf-8",
        "odd/latin\udce9": b"not utf-8",
        "links/short": Symlink("../edge/1"),
        "links/dangling": Symlink("t" * 300),
        "links/first": b"one inode",
    })
    root = make_tree(root, entries)
    os.link(root / "links/first", root / "links/second")
    os.link(root / "edge/4097", root / "links/third")
    os.mkfifo(root / "fifo")
    return root


def evict(root):
    """Drops the data of a file, or of a tree's files, from the page cache."""
    paths = [os.path.join(folder, name) for folder, _, names in os.walk(root) for name in names]
    for path in [root, *paths]:
        if os.path.isfile(path) and not os.path.islink(path):
            fd = os.open(path, os.O_RDONLY)
            os.fdatasync(fd)
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
            os.close(fd)
