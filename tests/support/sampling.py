"""CI has no time to run every case three times, so its sanitizer builds take a few of each test."""

import zlib
from collections import defaultdict


def cases_per_test(sanitizers):
    return 1 if "thread" in sanitizers else 3


def sample(names, most):
    """Spreads the choice over a test's cases, from a start that differs between tests."""
    tests = defaultdict(list)
    for name in names:
        tests[name.partition("[")[0]].append(name)
    return {cases[(zlib.crc32(test.encode()) + n * len(cases) // most) % len(cases)]
            for test, cases in tests.items() for n in range(most)}
