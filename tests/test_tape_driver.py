"""The real st driver. One boot of a virtual machine runs every check in rig/checks."""

import fcntl
import os
import re
import shutil
from pathlib import Path

import pytest
from support import RINGTAR, ROOT, need_program, run

RIG = ROOT / "tests" / "rig"
CHECKS = re.findall(r"^check_(\w+)\(\)", (RIG / "checks").read_text(), re.M)

pytestmark = [pytest.mark.release_only, pytest.mark.timeout(600)]


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    """Parallel workers share the one boot."""
    need_program("qemu-system-x86_64")
    need_program("mt-st")
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "rig"
    folder.mkdir(exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "checks").exists():
            shutil.copy(RINGTAR, folder)
            shutil.copy(RIG / "checks", folder)
            env = {name: value for name, value in os.environ.items()
                   if name.lower().endswith("_proxy") or name.startswith(("XDG_", "WITH_TAPE_"))}
            run(RIG / "with-tape", "--drives", 2, "--size", 12, "--timeout", 400, "--", "./checks",
                cwd=folder, env={"HOME": Path.home(), **env}, timeout=580)
    return folder


@pytest.mark.parametrize("check", CHECKS)
def test_real_driver(results, check):
    log = (results / f"{check}.log").read_text(errors="replace")
    assert (results / f"{check}.status").read_text() == "0\n", log
