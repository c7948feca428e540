"""Making a set of shards, and looking at it without ringtar."""

import json
import random

from .peers import members
from .process import ringtar
from .trees import make_tree


def make_dataset(root, samples=40, size=3000):
    """Samples of two files in three folders."""
    generator = random.Random(samples)
    entries = {}
    for n in range(samples):
        entries[f"d{n % 3}/{n:04}.jpg"] = generator.randbytes(generator.randint(size // 2, size))
        entries[f"d{n % 3}/{n:04}.cls"] = str(n)
    return make_tree(root, entries)


class ShardSet:
    def __init__(self, folder, suffix=".tar"):
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self.suffix = suffix
        self.pattern = folder / f"t-%03d{suffix}"
        self.list = folder / f"t-set{suffix}.json"
        self.index = folder / f"t-set{suffix}.rtidx"

    def pack(self, source, *options, **how):
        return ringtar("-cf", self.pattern, *options, "-C", source.parent, source.name, **how)

    def shard(self, number):
        return self.folder / f"t-{number:03}{self.suffix}"

    def shards(self):
        return sorted(self.folder.glob(f"t-[0-9]*{self.suffix}"))

    def listed(self):
        return json.loads(self.list.read_text())["shardlist"]

    def files(self):
        """The names of each plain shard's regular files."""
        return [[member.name for member in members(path) if member.isreg()]
                for path in self.shards()]

    def contents(self):
        return {path.name: path.read_bytes() for path in self.folder.iterdir()}
