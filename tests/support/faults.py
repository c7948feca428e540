"""Runs a job again and again, failing one more call each time."""

import errno
import itertools
import os
import re
import signal

import pytest

from .needs import need_program
from .paths import RINGTAR, SANITIZERS, program
from .process import run

CALLS = ["open", "read", "write", "sync", "close", "rename", "alloc", "thread"]
NOTE = re.compile(rb"fault injected: (\w+) (\d+)( vital)?\n")


def kinds(among=(*CALLS, "short"), asan=(), tsan=(), release=None):
    """Gives a test its `kind`. Long are the faults that last, and all that are not listed for
    this build. The release build has all by default."""
    quick = tsan if "thread" in SANITIZERS else asan if SANITIZERS else release or among
    lasting = [f"{kind}+" for kind in among if kind != "short"]
    return pytest.mark.parametrize("kind", [
        pytest.param(kind, marks=[] if kind in quick else pytest.mark.long)
        for kind in (*among, *lasting)])


def faulty(fault, *args, command="ringtar_faulty", env=None, within=(), excuse=None, **options):
    """One run. It has leaked nothing, and if it failed, it has named the cause that it was given,
    unless it has printed `excuse`, the message of a job that fails without a fault too.

    The result's `struck` says whether a call was hit, `named_cause` whether the job said so, and
    `story` is for messages.
    """
    __tracebackhide__ = True
    done = run(*within, program(command), *args, env={"RINGTAR_FAULT": fault, **(env or {})},
               status=None, **options)
    notes = NOTE.findall(done.stderr)
    done.struck, done.story = bool(notes), (fault, done.stderr)
    done.stderr = NOTE.sub(b"", done.stderr)
    # These words stand in for a message that there was no memory for.
    said = done.stderr.replace(b"Out of memory", os.strerror(errno.ENOMEM).encode())
    done.named_cause = any(os.strerror(int(error)).encode() in said for _, error, _ in notes)
    assert b"leaked:" not in done.stderr, done.story
    if done.returncode == 0:
        assert not any(vital for _, _, vital in notes), done.story
    else:
        excused = excuse is not None and excuse in done.stderr
        assert done.returncode == 2, done.story
        assert excused or (done.named_cause and fault != "short"), done.story
    return done


def sweep(kind, prepare, *args, **options):
    """Yields each run, until one meets no fault."""
    for number in itertools.count(1):
        prepare()
        done = faulty(kind if kind == "short" else f"{kind}:{number}", *args, **options)
        assert done.struck or number > 1, f"no call of kind {kind} was made"
        yield done
        if not done.struck or kind == "short":
            return


def killed(calls, number, *args, env=None):
    """Kills a job before its main thread's nth call of these. False if it ends first."""
    done = run(need_program("strace"), "-o", os.devnull, "-e",
               f"inject=/^({calls})$:signal=KILL:when={number}", RINGTAR, *args, status=None,
               env={"ASAN_OPTIONS": "detect_leaks=0", **(env or {})})
    assert done.returncode in (0, -signal.SIGKILL), done.stderr
    return done.returncode != 0


def killed_runs(calls, prepare, *args, **options):
    """Yields after a kill before each such call in turn."""
    for number in itertools.count(1):
        prepare()
        if not killed(calls, number, *args, **options):
            assert number > 1
            return
        yield number
