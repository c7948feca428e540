"""Tests that draw their input from a seed, and say how to repeat themselves when they fail."""

import os
import random
import shlex

import pytest

from .paths import SANITIZERS
from .process import run


def seeded(release, sanitized):
    """Gives a test a `seed`: that many by default, and each build its own.

    $RINGTAR_SEEDS, as N or FIRST-LAST, takes their place.
    """
    first = {"": 0, "thread": 2000}.get(SANITIZERS, 1000)
    last = first + (sanitized if SANITIZERS else release) - 1
    ends = (os.environ.get("RINGTAR_SEEDS") or f"{first}-{last}").split("-")
    return pytest.mark.parametrize("seed", range(int(ends[0]), int(ends[-1]) + 1))


def generator(seed):
    test = os.environ["PYTEST_CURRENT_TEST"].rpartition(" ")[0]
    print(f"Repeat with: RINGTAR_SEEDS={seed} /usr/bin/python3 -m pytest {shlex.quote(test)}")
    return random.Random(seed)


def show(words):
    """pytest keeps what is printed, and shows it if the test fails."""
    print(ascii(shlex.join(map(os.fsdecode, words)))[1:-1])


def run_shown(*words, **options):
    __tracebackhide__ = True
    show(words)
    return run(*words, **options)


def some(rng, *choices):
    """Each of `choices` is an option or a list of alternatives, and is taken half of the time."""
    return [rng.choice(choice) if isinstance(choice, list) else choice
            for choice in choices if rng.random() < 0.5]


def descriptor_limit(rng):
    """Words to go before a command. A job that is short of descriptors must only be slower."""
    return rng.choice([[], [], ["prlimit", "--nofile=64"]])


def tuning(rng):
    """Options that must not change any result."""
    return some(rng, ["--ring-size=2M", "--ring-size=3M", "--ring-size=8M"],
                ["--queue-depth=1", "--queue-depth=2", "--queue-depth=7", "--queue-depth=64"],
                ["--direct-io=on", "--direct-io=on", "--direct-io=off"])
