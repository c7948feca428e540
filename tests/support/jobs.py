"""Long jobs: a tree that has a bit of everything, the journal, and mpirun."""

import contextlib
import fcntl
import hashlib
import os
import random
import signal
import struct
import tempfile

from .needs import need_program
from .paths import BUILD
from .process import eventually, ringtar, run
from .trees import Symlink, make_tree

MIB = 1 << 20
RESULT = 3


def mixed_tree(root, mib=40, seed=1):
    """Small files, files that span several units, links and an empty directory."""
    generator = random.Random(seed)
    entries = {f"d{n % 7}/s{n:03}.txt": generator.randbytes(generator.randrange(9000)).hex()
               for n in range(240)}
    for n in range(8):
        entries[f"d{n % 7}/big{n}"] = generator.randbytes(mib * MIB // 16 + n).hex()
    make_tree(root, {**entries, "d0/empty": b"", "d3/hollow": None, "d4/soft": Symlink("big4"),
                     "d5/" + "long" * 40: b"named at length"})
    os.link(root / "d0/big0", root / "d6/hard")
    return root


def records(journal):
    """(position, kind, live, next byte) for each whole record. See docs/internals/layouts.md."""
    try:
        data = journal.read_bytes()
    except FileNotFoundError:
        return []
    found, at = [], 12
    while at + 14 <= len(data):
        length, _, live = struct.unpack_from("<IQB", data, at)
        if at + 13 + length > len(data):
            break
        found.append((at, data[at + 13], live == 1, data[at + 14]))
        at += 13 + length
    return found


def results(journal, first_only=False):
    """Shards are packed side by side, so the first results need not be the first shard's."""
    return sum(kind == RESULT and live and not (first_only and archive)
               for _, kind, live, archive in records(journal))


@contextlib.contextmanager
def holding(path):
    """Whoever opens the file waits, so a job stops there and records what came before.

    For a tree, that is its last file.
    """
    if path.is_dir():
        path = max(file for file in path.rglob("*") if file.is_file() and file.stat().st_size)
    with open(path, "rb") as file:
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGWINCH)
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        yield file


def await_results(child, journal, count, first_only=False):
    """Returns once the journal has that many results, while the job still runs."""
    def arrived():
        assert child.poll() is None, f"the job ended first: {child.stderr.read()}"
        return results(journal, first_only) >= count

    eventually(arrived, f"{count} results")


def outputs(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def plain_run(tree, *options):
    """The folder and the listing of an ordinary run. It is made once, so the tree must stay as it
    is from the first call on."""
    folder = tree.with_name("plain-" + hashlib.sha256(repr(options).encode()).hexdigest()[:16])
    listing = folder.with_suffix(".listing")
    if not listing.exists():
        make_tree(folder, {})
        result = ringtar("-cv", "--no-sync", *options, "-C", tree, ".", cwd=folder)
        listing.write_bytes(result.stdout)
    return folder, listing.read_bytes()


def assert_same_outputs(expected, folder):
    __tracebackhide__ = True
    found = outputs(folder)
    assert sorted(found) == sorted(expected)
    assert [name for name in expected if found[name] != expected[name]] == []


# The library's own allocations are never all freed, and it is not built for ThreadSanitizer.
MPI_ENV = {"OMPI_ALLOW_RUN_AS_ROOT": 1, "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": 1,
           "ASAN_OPTIONS": "exitcode=99:detect_leaks=0",
           "TSAN_OPTIONS": "exitcode=99:halt_on_error=1:atexit_sleep_ms=0:detect_deadlocks=0:"
                           "ignore_noninstrumented_modules=1:report_thread_leaks=0"}


def mpirun():
    # By default all share one folder, which one that ends removes under one that starts.
    session = os.path.join(tempfile.gettempdir(), f"ringtar-mpirun-{os.getpid()}")
    return [need_program("mpirun"), "--mca", "oob_tcp_if_include", "lo", "--mca", "btl",
            "self,vader", "--mca", "pml", "ob1", "--mca", "mpi_yield_when_idle", 1, "--mca",
            "odls_base_sigkill_timeout", 0, "--mca", "orte_top_session_dir", session,
            "--oversubscribe", "--bind-to", "none"]


def mpi_command(ranks, *args):
    return [*mpirun(), "-n", ranks, BUILD / "ringtar-mpi", *args]


def ringtar_mpi(ranks, *args, **options):
    __tracebackhide__ = True
    return run(*mpi_command(ranks, *args), env=MPI_ENV, **options)
