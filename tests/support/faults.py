"""Runs a job again and again, failing one more call each time."""

import itertools

from .paths import program
from .process import run

KINDS = ["open", "read", "write", "sync", "close", "rename", "alloc", "thread", "short"]
NOTE = b"fault injected\n"
CAUSES = (b"Input/output error", b"Bad file descriptor", b"memory", b"Resource temporarily")


def sweep(kind, prepare, *args, **options):
    """Yields each run. One that fails has named its cause; the last met no fault, and passed."""
    for number in itertools.count(1):
        prepare()
        fault = kind if kind == "short" else f"{kind}:{number}"
        done = run(program("ringtar_faulty"), *args, env={"RINGTAR_FAULT": fault}, status=(0, 2),
                   **options)
        struck = NOTE in done.stderr
        assert not done.returncode or (struck and any(c in done.stderr for c in CAUSES)), (
            fault, done.stderr)
        done.fault = fault
        yield done
        if not struck:
            assert number > 1 or kind == "short", f"no call of kind {kind} was made"
            return
