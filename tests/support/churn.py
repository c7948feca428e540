"""A tree that keeps changing, beside a look-alike that its symlinks lead to."""

import collections
import contextlib
import ctypes
import os

from .samples import MIB
from .trees import make_tree

SECRET = b"outside the tree"
FOLDERS = ["a", "a/b", "a/b/c", "d", "d/e", "f"]
SIZES = [1, 700, 5000, 20000] * 5
FILES = {f"{folder}/{number}.x": size for folder in FOLDERS for number, size in enumerate(SIZES)}
FILES.update({"a/b/large.x": 2 * MIB + 1, "d/large.x": MIB})
# Nothing touches these, so they must be packed whole whatever happens to the rest.
BYSTANDERS = {"0.x": 3000, "c/0.x": 70000, "z.x": 513}
# Each file repeats a byte of its own, which tells where any piece of data has come from.
FILLING = {name: bytes([number]) for number, name in enumerate([*FILES, *BYSTANDERS], 1)}
AT_ONCE = 6


def exchange(folder, name, other_folder, other_name):
    rename_exchange = 2
    libc = ctypes.CDLL(None, use_errno=True)
    if libc.renameat2(folder, name.encode(), other_folder, other_name.encode(), rename_exchange):
        raise OSError(ctypes.get_errno(), "renameat2", name)


class Churn(contextlib.ExitStack):
    """Each step disturbs one name, and puts right the one that has been disturbed the longest.

    It goes through descriptors of the true directories, so it never follows its own symlinks.
    """

    def __init__(self, root, rng, swaps_folders=True):
        super().__init__()
        self.victims = [*[FOLDERS] * swaps_folders, list(FILES), list(FILES)[-2:]]
        self.rng, self.disturbed = rng, collections.OrderedDict()
        self.tree = make_tree(root / "tree", {name: FILLING[name] * size
                                              for name, size in (FILES | BYSTANDERS).items()})
        self.outside = make_tree(root / "outside", {
            **{name: SECRET for name in FILES},
            **{f"{folder}/{SECRET.decode()}": b"" for folder in FOLDERS}})
        for name in [*FILES, *FOLDERS]:
            os.setxattr(self.outside / name, "user.note", SECRET)
        self.wings = self._open(make_tree(root / "wings", {}))
        self.folders = {name: self._open(self.tree / name) for name in ["", *FOLDERS]}

    def _open(self, folder):
        fd = os.open(folder, os.O_RDONLY)
        self.callback(os.close, fd)
        return fd

    def step(self):
        name = self.rng.choice(self.rng.choice(self.victims))
        if name in self.disturbed or len(self.disturbed) == AT_ONCE:
            next(self.disturbed.popitem(last=False)[1], None)
            return
        ways = [self._swap] if name in FOLDERS else [self._swap, self._resize, self._delete]
        folder, leaf = os.path.split(name)
        self.disturbed[name] = self.rng.choice(ways)(name, self.folders[folder], leaf)
        next(self.disturbed[name])

    def _swap(self, name, folder, leaf):
        spare = name.replace("/", "-")
        kind = self.rng.choice(["symlink", "symlink", "symlink", "fifo", "folder", "file"])
        if kind == "symlink":
            os.symlink(self.outside / name, spare, dir_fd=self.wings)
        elif kind == "folder":
            os.mkdir(spare, dir_fd=self.wings)
        else:
            (os.mkfifo if kind == "fifo" else os.mknod)(spare, dir_fd=self.wings)
        exchange(folder, leaf, self.wings, spare)
        yield
        exchange(folder, leaf, self.wings, spare)
        (os.rmdir if kind == "folder" else os.unlink)(spare, dir_fd=self.wings)

    def _resize(self, name, folder, leaf):
        fd = os.open(leaf, os.O_WRONLY, dir_fd=folder)
        os.ftruncate(fd, self.rng.choice([0, self.rng.randrange(2 * FILES[name])]))
        os.close(fd)
        yield
        self._write(name, folder, leaf)

    def _delete(self, name, folder, leaf):
        os.unlink(leaf, dir_fd=folder)
        yield
        self._write(name, folder, leaf)

    def _write(self, name, folder, leaf):
        """Writes one stretch, which leaves holes in a file that was cut or deleted."""
        fd = os.open(leaf, os.O_WRONLY | os.O_CREAT, 0o644, dir_fd=folder)
        os.ftruncate(fd, FILES[name])
        os.pwrite(fd, FILLING[name] * min(FILES[name], 100_000), self.rng.randrange(FILES[name]))
        os.close(fd)
