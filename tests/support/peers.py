"""The other tars, which judge our output."""

import io
import os
import sys
import tarfile

from .needs import need_program
from .process import run

PEERS = ("gnu", "bsd", "python")

# tarfile never sets a symlink's time; doing it here lets all peers be compared alike.
PYTHON_EXTRACT = """
import os, sys, tarfile
with tarfile.open(sys.argv[1], errorlevel=2) as archive:
    archive.extraction_filter = lambda member, path: member
    archive.extractall(sys.argv[2])
    for member in {member.name: member for member in archive}.values():
        if member.issym():
            path = os.path.join(sys.argv[2], member.name)
            os.utime(path, (member.mtime, member.mtime), follow_symlinks=False)
"""


def gnu_tar(*args, **options):
    __tracebackhide__ = True
    need_program("tar")
    return run("tar", *args, **options)


def bsdtar(*args, **options):
    __tracebackhide__ = True
    need_program("bsdtar")
    return run("bsdtar", *args, **options)


def restore(peer, archive, destination, *flags, silent=True, **options):
    """Extracts with one of PEERS, which must succeed without a word. Returns the destination."""
    __tracebackhide__ = True
    os.makedirs(destination, exist_ok=True)
    if peer == "python":
        assert not flags, "tarfile takes no flags"
        result = run(sys.executable, "-I", "-c", PYTHON_EXTRACT, archive, destination, **options)
    else:
        tool = {"gnu": gnu_tar, "bsd": bsdtar}[peer]
        result = tool("-xpf", archive, "-C", destination, *flags, **options)
    if silent:
        assert result.stderr == b"", f"{peer} complained"
    return destination


def _opened(archive):
    where = {"fileobj": io.BytesIO(archive)} if isinstance(archive, bytes) else {"name": archive}
    return tarfile.open(**where, encoding="utf-8")


def members(archive):
    """tarfile's view of an archive, given as a path or as bytes."""
    with _opened(archive) as opened:
        return opened.getmembers()


def contents(archive):
    """The same for its regular files, as {name: bytes}."""
    with _opened(archive) as opened:
        return {m.name: opened.extractfile(m).read() for m in opened if m.isfile()}
