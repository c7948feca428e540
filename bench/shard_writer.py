"""Shards a tree with webdataset.ShardWriter, and prints the seconds without Python's start.

Usage: python shard_writer.py PATTERN SIZE TREE
"""

import importlib
import itertools
import os
import sys
import time
from pathlib import Path


def main(pattern: str, size: int, tree: Path) -> None:
    webdataset = importlib.import_module("webdataset")
    start = time.monotonic()
    with webdataset.ShardWriter(pattern, maxsize=size, maxcount=sys.maxsize, encoder=False,
                                verbose=0) as writer:
        for folder, folders, names in os.walk(tree):
            folders.sort()
            for stem, group in itertools.groupby(sorted(names), lambda name: name.split(".")[0]):
                sample = {name[len(stem) + 1:]: Path(folder, name).read_bytes() for name in group}
                key = os.path.join(os.path.relpath(folder, tree.parent), stem)
                writer.write(sample | {"__key__": key})
    for path in [*Path(pattern).parent.iterdir(), Path(pattern).parent]:
        fd = os.open(path, os.O_RDONLY)
        os.fsync(fd)
        os.close(fd)
    print(time.monotonic() - start)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]))
