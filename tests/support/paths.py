"""Where the build under test is: $RINGTAR_BUILD, or else build/."""

import os
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("RINGTAR_BUILD") or ROOT / "build").resolve()
RINGTAR = BUILD / "ringtar"
SYSTEM_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"


def program(name):
    """The program built from tests/programs/NAME.c."""
    path = BUILD / name
    assert path.exists(), f"{path} is not built: configure with -DRINGTAR_TESTS=ON"
    return path


def _sanitizers():
    cache = BUILD / "CMakeCache.txt"
    found = cache.exists() and re.search(r"^RINGTAR_SANITIZE:\w+=(.*)$", cache.read_text(), re.M)
    return found[1] if found else ""


# "", "address,undefined" or "thread"
SANITIZERS = _sanitizers()
