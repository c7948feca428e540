"""Running programs in a clean environment, with a timeout. Output is always bytes."""

import contextlib
import os
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest

from .paths import RINGTAR, SYSTEM_PATH, program

TIMEOUT = 60
KERNEL = os.environ.get("RINGTAR_KERNEL")
CLOCK_REALTIME_COARSE = 5
SANITIZER_STATUS = 99
SANITIZER_REPORT = re.compile(rb"(ERROR|WARNING|FATAL|SUMMARY): \w+Sanitizer|: runtime error: ")
# Without an endpoint, an S3 client turns to AWS. This one is no URL, so it sends nothing.
OFFLINE = {"AWS_ENDPOINT_URL": "none", "AWS_EC2_METADATA_DISABLED": "true", "no_proxy": "*"}
LOOPBACK_URL = re.compile(r"https?://127\.0\.0\.1:\d+/?")


def assert_offline(env):
    for name, value in {"AWS_ENDPOINT_URL": "", "no_proxy": "", **env}.items():
        if name.startswith("AWS_ENDPOINT_URL"):
            assert value == "none" or LOOPBACK_URL.fullmatch(value), f"{name} must be loopback"
        elif name.lower().endswith("_proxy"):
            assert (name, value) == ("no_proxy", "*"), "a test may use no proxy"
    assert env.get("AWS_EC2_METADATA_DISABLED") == "true"


def old_kernel(version):
    """The variables with which a program finds only what Linux 4.18 or 5.14 has."""
    return {"LD_PRELOAD": program("old_kernel.so"), "RINGTAR_KERNEL": version}


def clean_env(extra=None):
    """The environment of every child. In `extra`, a value of None removes the variable."""
    env = {
        "PATH": SYSTEM_PATH,
        "LC_ALL": "C",
        "TZ": "UTC",
        "ASAN_OPTIONS": f"exitcode={SANITIZER_STATUS}",
        "UBSAN_OPTIONS": f"exitcode={SANITIZER_STATUS}:print_stacktrace=1",
        "TSAN_OPTIONS": f"exitcode={SANITIZER_STATUS}:halt_on_error=1:atexit_sleep_ms=0",
        **OFFLINE,
        **(old_kernel(KERNEL) if KERNEL else {}),
        **(extra or {}),
    }
    env = {name: _word(value) for name, value in env.items() if value is not None}
    assert_offline(env)
    return env


def _word(value):
    return os.fsdecode(value) if isinstance(value, (bytes, os.PathLike)) else str(value)


@contextlib.contextmanager
def started(*args, env=None, **popen_options):
    """Yields a Popen for finish(). If it still runs when the block ends, its group is killed."""
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE,
               "start_new_session": True, **popen_options}
    words = [_word(arg) for arg in args]
    if any(os.path.basename(word) == "strace" for word in words):
        env = {"ASAN_OPTIONS": f"exitcode={SANITIZER_STATUS}:detect_leaks=0", **(env or {})}
    with subprocess.Popen(words, env=clean_env(env), **options) as child:
        try:
            yield child
        finally:
            if child.poll() is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(child.pid, signal.SIGKILL)
                child.kill()


def finish(child, status=0, input=None, timeout=TIMEOUT):
    """Waits for a child. `status` is its exit status, a tuple of allowed ones, or None for any."""
    __tracebackhide__ = True
    stdout, stderr = child.communicate(input, timeout)
    code = child.returncode
    allowed = (status,) if isinstance(status, int) else status
    story = (f"{child.args} exited with {code}\nstdout ends: {(stdout or b'')[-600:]!r}\n"
             + (stderr or b"").decode(errors="backslashreplace"))
    if code == SANITIZER_STATUS or SANITIZER_REPORT.search(stderr or b""):
        pytest.fail(f"sanitizer report: {story}")
    if code in (-signal.SIGSEGV, -signal.SIGBUS, -signal.SIGABRT) and allowed is None:
        pytest.fail(f"crash: {story}")
    if allowed is not None and code not in allowed:
        pytest.fail(f"expected exit status {status}: {story}")
    return subprocess.CompletedProcess(child.args, code, stdout, stderr)


def run(*args, status=0, input=None, timeout=TIMEOUT, **options):
    """Runs a command (str, bytes, Path or number words) and checks its status as finish() does.

    `env` adds to the clean environment; other options (cwd, stdin, stdout...) go to Popen.
    """
    __tracebackhide__ = True
    if input is not None:
        options["stdin"] = subprocess.PIPE
    with started(*args, **options) as child:
        return finish(child, status, input, timeout)


def ringtar(*args, **options):
    """run() for the program under test."""
    __tracebackhide__ = True
    return run(RINGTAR, *args, **options)


def await_tick():
    """Whatever changes after this has a later stamp than any clock has shown so far.

    Files get their times from a clock that moves in ticks, and lags behind the fine one.
    """
    now = time.time_ns()
    while time.clock_gettime_ns(CLOCK_REALTIME_COARSE) <= now:
        time.sleep(0.001)


def eventually(condition, what):
    """Waits until `condition()` holds."""
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline, f"never: {what}"
        time.sleep(0.01)


def await_idle(pid):
    """Waits until a process can get no further: no thread is running or waits for a disk."""
    def states():
        return {(path / "stat").read_text().rpartition(") ")[2][0]
                for path in Path(f"/proc/{pid}/task").iterdir()}

    # A thread may wake another between two looks.
    eventually(lambda: all(states() == {"S"} for _ in range(20)), "an idle process")
