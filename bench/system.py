"""Running the helper programs that prepare and check a race."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

Word = str | Path
SYSTEM_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
# Variables that would change what a contestant does.
UNWANTED = ("TAR_OPTIONS", "TAR_READER_OPTIONS", "TAR_WRITER_OPTIONS", "TAPE", "POSIXLY_CORRECT",
            "ZSTD_CLEVEL", "ZSTD_NBTHREADS")


class BenchError(Exception):
    """A failure to report in one line, without a traceback."""


class Unavailable(BenchError):
    """This machine cannot run a suite, which is named and left out."""


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(message: str) -> None:
    progress("")
    print(printable(message), file=sys.stderr, flush=True)


def progress(message: str) -> None:
    """A terminal shows only the latest message, and an empty one clears it."""
    if sys.stderr.isatty():
        width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        print(f"\r\033[K{printable(message)[:width - 1]}", end="", file=sys.stderr, flush=True)
    elif message:
        print(printable(message), file=sys.stderr, flush=True)


def environment() -> dict[str, str]:
    env = {name: value for name, value in os.environ.items() if name not in UNWANTED}
    # System programs come first, so that a link from tar to ringtar is not raced as GNU tar.
    return env | {"LC_ALL": "C.UTF-8", "PATH": f"{SYSTEM_PATH}:{env.get('PATH', '')}"}


def installed(program: Word) -> bool:
    return shutil.which(program, path=environment()["PATH"]) is not None


def conda_program(name: str) -> Path:
    """Where the scripts install a program from conda-forge."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("RINGTAR_CONDA") or cache / "ringtar" / "conda", "bin", name)


def failure(command: list[Word], status: int, stderr: bytes) -> BenchError:
    words = shlex.join(map(str, command))
    complaint = " ".join(stderr[-500:].decode(errors="replace").split())
    return BenchError(f"{words} exited with {status}: {complaint}")


def call(*command: Word, allowed: tuple[int, ...] = (0,), cwd: Path | None = None) -> bytes:
    """Runs a command and returns its output."""
    result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True,
                            env=environment(), cwd=cwd)
    if result.returncode not in allowed:
        raise failure(list(command), result.returncode, result.stderr)
    return result.stdout


def pipeline(script: str, *arguments: Word) -> list[Word]:
    """A shell pipeline that fails if any part does. Paths go in as $1, $2..., never as text."""
    return ["bash", "-o", "pipefail", "-c", script, "bash", *arguments]


def remove(path: Path) -> None:
    """Removes a tree, even one with read-only directories."""
    if subprocess.run(["rm", "-rf", "--", path], stderr=subprocess.DEVNULL).returncode != 0:
        call("chmod", "-R", "u+rwX", "--", path)
        call("rm", "-rf", "--", path)


def filesystem_type(path: Path) -> str:
    return call("findmnt", "-no", "FSTYPE", "--target", path).decode().split()[-1]
