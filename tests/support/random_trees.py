"""Trees drawn from a seed, crowded around the limits of headers, blocks, records and slots."""

import os
import stat
from dataclasses import dataclass

from .samples import MIB

BLOCK, PAGE = 512, 4096
ASCII = [bytes([byte]) for byte in b"abcXYZ019._-"]
AWKWARD = [bytes([byte]) for byte in b" \t\n\r\x01\x1b\x7f\\\"'*?[]%=:,#$"]
# All are in composed form, to which bsdtar converts the names in pax records.
UTF8 = [letter.encode() for letter in "\u00e9\u00df\u0416\u65e5\U0001f600"]
NOT_UTF8 = [b"\xe9", b"\xff", b"\xc0"]
PATH_EDGES = [99, 100, 101, 155, 156, 255, 256, 257, 511, 512, 513]
TIMES = [0, 1, 10**9, 2**31 - 1, 2**31, 2**32, 8**11 - 1]
WIDE_TIMES = [-1, -2**31 + 1, 8**11]
IDS = [0, 1, 1000, 65534, 8**6 - 1, 8**7 - 1]
WIDE_IDS = [8**7, 2**31 - 1, 2**32 - 2]


@dataclass
class Traits:
    """What the format under test can hold, and where its records end."""
    long_names: bool
    special: bool  # FIFOs and devices
    record: int
    ids: list
    times: list
    binary_names: bool = True


class _Grower:
    def __init__(self, root, rng, traits):
        self.root, self.rng, self.traits = os.fsencode(root), rng, traits
        self.folders, self.others = [b"."], []
        self.as_root = os.geteuid() == 0

    def word(self, length):
        anything = AWKWARD + UTF8 + self.traits.binary_names * NOT_UTF8
        extra = self.rng.choice([[], [], AWKWARD, UTF8, anything])
        word = b""
        while len(word) < length:
            letter = self.rng.choice(ASCII + extra)
            word += letter if len(word + letter) <= length else b"x"
        return word

    def new_name(self):
        """As a member's name, with its "./". Narrow names leave room for a directory's slash."""
        longest = 1500 if self.traits.long_names else 98
        while True:
            folder = self.rng.choice(self.folders)
            to_edge = self.rng.choice(PATH_EDGES) - self.rng.randrange(3) - len(folder)
            length = self.rng.choice([self.rng.randint(1, 12), min(to_edge, 255)])
            name = folder + b"/" + self.word(length)
            if len(name) <= longest and not os.path.lexists(self.at(name)):
                return name

    def at(self, name):
        return self.root + b"/" + name

    def size(self):
        unit = self.rng.choices([0, BLOCK, PAGE, self.traits.record, MIB], [2, 8, 3, 3, 1])[0]
        if unit > PAGE:
            # Headers come before the data, so its end meets the edge some blocks earlier.
            unit -= BLOCK * self.rng.choice([0, self.rng.randrange(6)])
        return max(0, unit * self.rng.choice([1, 1, 2]) + self.rng.choice([-1, 0, 0, 1]))

    def data(self, size):
        period = self.rng.choice([size, 1021]) or 1
        return (self.rng.randbytes(period) * (size // period + 1))[:size]

    def file(self, path, size=None):
        with open(path, "wb") as file:
            file.write(self.data(self.size() if size is None else size))

    def holed_file(self, path):
        # An old GNU header holds 4 extents, and each of its extensions 21.
        # GNU tar overlooks a hole that is no larger than the blocks of its file's metadata.
        with open(path, "wb") as file:
            for _ in range(self.rng.choice([0, 1, 2, 3, 4, 5, 24, 25, 26, 50])):
                file.write(self.data(self.rng.choice([0, 1, PAGE, PAGE, PAGE + 1])))
                file.seek(self.rng.randint(4, 6) * PAGE, os.SEEK_CUR)
            file.seek(self.rng.choice([0, 0, MIB, MIB + 1]), os.SEEK_CUR)
            file.write(self.data(self.rng.choice([0, 0, 1, BLOCK, PAGE])))
            file.truncate()

    def symlink(self, path):
        lengths = [1, 7, 98, 99] + self.traits.long_names * [100, 101, 511, 512, 1000]
        odd = self.word(self.rng.choice(lengths))
        os.symlink(self.rng.choice([odd, odd, b"../up", b"/no/such/place", b"a//b/"]), path)

    def hard_link(self, path):
        # bsdtar packs each name of a FIFO or a device by itself, and GNU tar of a FIFO.
        modes = {name: os.lstat(self.at(name)).st_mode for name in self.others}
        targets = [name for name, mode in modes.items() if stat.S_ISREG(mode) or stat.S_ISLNK(mode)]
        os.link(self.at(self.rng.choice(targets)), path, follow_symlinks=False)

    def special(self, path):
        kind = self.rng.choice([stat.S_IFIFO] + self.as_root * [stat.S_IFCHR, stat.S_IFBLK])
        # Major number 60 is reserved for local use, so no driver answers to it.
        os.mknod(path, kind | 0o600, os.makedev(60, self.rng.choice([0, 255, 256, 8**6 - 1])))

    def grow(self):
        makers = [os.mkdir, self.file, self.holed_file, self.symlink, self.hard_link, self.special]
        make = self.rng.choices(makers, [5, 10, 2, 3, 2, self.traits.special])[0]
        name = self.new_name()
        make(self.at(name))
        (self.folders if make is os.mkdir else self.others).append(name)

    def add_xattrs(self, path):
        for _ in range(self.rng.choice([0, 0, 1, 3])):
            key = b"user." + b"".join(self.rng.choices(ASCII, k=self.rng.choice([1, 8, 120])))
            os.setxattr(path, key, self.rng.randbytes(self.rng.choice([1, 2, 70, 75, 80, 480])))

    def decorate(self, path):
        rng, mode = self.rng, os.lstat(path).st_mode
        if (stat.S_ISREG(mode) or stat.S_ISDIR(mode)) and not os.listxattr(path):
            self.add_xattrs(path)
        if self.as_root:
            os.lchown(path, *rng.choices(self.traits.ids, k=2))
        if not stat.S_ISLNK(mode):
            os.chmod(path, rng.randrange(0o10000) if self.as_root else rng.randrange(0o100) | 0o700)
        seconds = rng.choice(self.traits.times + [rng.randrange(2**31)] * 8)
        # Other tars disagree on the meaning of a fraction before 1970.
        fraction = rng.choice([0, 1, 5 * 10**8, 10**9 - 1]) if seconds >= 0 else 0
        os.utime(path, ns=(0, seconds * 10**9 + fraction), follow_symlinks=False)


def random_tree(root, rng, traits):
    os.mkdir(root)
    grower = _Grower(root, rng, traits)
    # This one sorts first, and leaves the headers after it to straddle the first slot's end.
    grower.others.append(b"./\x01")
    grower.file(grower.at(b"\x01"), rng.choice([0, MIB - BLOCK * rng.randrange(24)]))
    for _ in range(rng.choice([3, 20, 40, 70])):
        grower.grow()
    for name in grower.others + grower.folders[1:]:
        grower.decorate(grower.at(name))
    return root
