"""Each module here is a suite, found by itself: a docstring and `races(session)`.

A suite yields at most one race for each data set and cache state.
"""

import importlib
import pkgutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..race import Race
from ..session import Session


@dataclass(frozen=True)
class Suite:
    summary: str
    races: Callable[[Session], Iterator[Race]]


def discover() -> dict[str, Suite]:
    suites = {}
    for found in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{found.name}")
        suites[found.name.replace("_", "-")] = Suite(module.__doc__ or "", module.races)
    return suites
