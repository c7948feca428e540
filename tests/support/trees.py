"""Making directory trees, and comparing them."""

import hashlib
import os
import stat
from pathlib import Path

TYPES = {stat.S_IFREG: "file", stat.S_IFDIR: "dir", stat.S_IFLNK: "symlink", stat.S_IFIFO: "fifo",
         stat.S_IFCHR: "char", stat.S_IFBLK: "block", stat.S_IFSOCK: "socket"}


class Symlink(str):
    """A symlink's target, in make_tree()."""


def make_tree(root, entries):
    """Makes {name: bytes | str | Symlink | None (a directory)} with parents; returns the root."""
    root = Path(root)
    root.mkdir(parents=True, exist_ok=True)
    for name, content in entries.items():
        path = root / os.fsdecode(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        if content is None:
            path.mkdir(exist_ok=True)
        elif isinstance(content, Symlink):
            path.symlink_to(content)
        else:
            path.write_bytes(os.fsencode(content))
    return root


def _describe(name, dir_fd, st):
    kind = TYPES[stat.S_IFMT(st.st_mode)]
    facts = {"type": kind, "mode": oct(stat.S_IMODE(st.st_mode)), "owner": (st.st_uid, st.st_gid),
             "mtime": st.st_mtime_ns // 10**9}
    if kind == "file":
        with open(os.open(name, os.O_RDONLY, dir_fd=dir_fd), "rb") as file:
            facts["content"] = (st.st_size, hashlib.file_digest(file, "sha256").hexdigest())
    elif kind == "symlink":
        facts["target"] = os.readlink(name, dir_fd=dir_fd)
    elif kind in ("char", "block"):
        facts["device"] = (os.major(st.st_rdev), os.minor(st.st_rdev))
    return facts


def _xattrs(name, dir_fd):
    path = f"/proc/self/fd/{dir_fd}/{name}"
    return {key: os.getxattr(path, key, follow_symlinks=False)
            for key in os.listxattr(path, follow_symlinks=False)}


def snapshot(root, ignore=(), nanoseconds=False, xattrs=False):
    """Returns {relative path: facts} for everything below root, at any depth.

    The facts, any of which `ignore` may name: type, mode, owner, mtime, content, target, device,
    links (the names that share the inode) and, on request, xattrs (with ACLs).
    """
    tree, inodes = {}, {}
    for folder, dirs, files, dir_fd in os.fwalk(os.path.realpath(root), onerror=_raise):
        for name in dirs + files:
            path = os.path.relpath(os.path.join(folder, name), os.path.realpath(root))
            st = os.lstat(name, dir_fd=dir_fd)
            facts = _describe(name, dir_fd, st)
            facts["links"] = inodes.setdefault((st.st_dev, st.st_ino), set())
            facts["links"].add(path)
            if nanoseconds:
                facts["mtime"] = st.st_mtime_ns
            if xattrs:
                facts["xattrs"] = _xattrs(name, dir_fd)
            tree[path] = {key: value for key, value in facts.items() if key not in ignore}
    return tree


def _raise(error):
    raise error


def assert_same_tree(expected, actual, ignore=(), **options):
    """Compares two trees, each a path or a snapshot. The options are snapshot()'s."""
    __tracebackhide__ = True
    left, right = (tree if isinstance(tree, dict) else snapshot(tree, **options)
                   for tree in (expected, actual))
    problems = [f"missing: {path!r}" for path in sorted(left.keys() - right.keys())]
    problems += [f"extra: {path!r}" for path in sorted(right.keys() - left.keys())]
    for path in sorted(left.keys() & right.keys()):
        for fact in sorted((left[path].keys() | right[path].keys()) - set(ignore)):
            want, got = left[path].get(fact), right[path].get(fact)
            if want != got:
                problems.append(f"{path!r}: {fact} is {got!r}, expected {want!r}")
    if problems:
        raise AssertionError(f"{len(problems)} differences:\n" + "\n".join(problems[:20]))
