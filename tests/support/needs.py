"""Skips that name what is missing. With CI=true, only the corpus and the kernel may be."""

import ctypes
import functools
import os
import shutil
from pathlib import Path

import pytest

from .paths import ROOT, SYSTEM_PATH

NO_KERNEL_FEATURE = "missing kernel feature: "
NO_CORPUS = "missing corpus: "


def need_program(name):
    """Returns the path of a system program, whose package is listed in scripts/packages/."""
    path = shutil.which(name, path=SYSTEM_PATH)
    if not path:
        pytest.skip(f"missing program: {name}")
    return Path(path)


def conda_prefix():
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("RINGTAR_CONDA") or cache / "ringtar" / "conda")


def need_conda_program(name):
    """Returns the path of a program from the conda-forge packages in scripts/packages/."""
    path = conda_prefix() / "bin" / name
    if not path.exists():
        pytest.skip(f"missing program: {name} (scripts/test installs it if micromamba is present)")
    return path


def need_root():
    if os.geteuid() != 0:
        pytest.skip("needs root")


def need_kernel(present, feature):
    """Skips unless `present`, the result of the caller's own probe for `feature`."""
    if not present:
        pytest.skip(NO_KERNEL_FEATURE + feature)


def need_corpus():
    """Returns the folder of other tools' archives: $RINGTAR_CORPUS, or ../shared/corpus."""
    path = Path(os.environ.get("RINGTAR_CORPUS") or ROOT.parent / "shared" / "corpus")
    if not path.is_dir():
        pytest.skip(f"{NO_CORPUS}{path}")
    return path


@functools.cache
def has_io_uring():
    if os.environ.get("RINGTAR_KERNEL") == "4.18":
        return False
    io_uring_setup = 425
    params = ctypes.create_string_buffer(120)
    fd = ctypes.CDLL(None).syscall(io_uring_setup, 1, params)
    if fd >= 0:
        os.close(fd)
    return fd >= 0


def apply_ci_rule(report):
    """Turns a pytest report of a skip into a failure, where CI must not skip."""
    if os.environ.get("CI") != "true" or not report.skipped or hasattr(report, "wasxfail"):
        return
    reason = report.longrepr[2].removeprefix("Skipped: ")
    if not reason.startswith((NO_KERNEL_FEATURE, NO_CORPUS)):
        report.outcome = "failed"
        report.longrepr = f"CI may not skip this test: {reason}"
