"""The change between two sets of times, and its uncertainty.

This is Yuen's test on the logarithms: Welch's test with the fastest and the slowest fifth of the
runs trimmed, so that one stall of the disk neither makes a change nor hides one.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

RISK = 0.05
STEPS = 4000


@dataclass(frozen=True)
class Change:
    log_ratio: float
    margin: float  # of the logarithm; infinite if there are too few runs to tell

    @property
    def percent(self) -> float:
        return 100 * math.expm1(self.log_ratio)

    @property
    def beyond_noise(self) -> bool:
        return abs(self.log_ratio) > self.margin

    def __str__(self) -> str:
        if self.margin > math.log(1000):
            return f"{self.percent:+.1f}% (too few runs)"
        low, high = (100 * math.expm1(self.log_ratio + side * self.margin) for side in (-1, 1))
        return f"{self.percent:+.1f}% ({low:+.1f}% to {high:+.1f}%)"


def student(freedom: float, risk: float) -> float:
    """The t that is exceeded, on either side, with a probability of `risk`."""
    # With t = sqrt(freedom) / tan(angle), the density is sin(angle) ** (freedom - 1).
    step = math.pi / 2 / STEPS
    weights = [math.sin((n + 0.5) * step) ** (freedom - 1) for n in range(STEPS)]
    tail = risk * sum(weights)
    for n, weight in enumerate(weights):
        if weight >= tail:
            return math.sqrt(freedom) / math.tan((n + tail / weight) * step)
        tail -= weight
    return 0


def _summary(times: Sequence[float]) -> tuple[float, float, int]:
    """The trimmed mean, its variance and its degrees of freedom."""
    logs, cut = sorted(map(math.log, times)), len(times) // 5
    kept = logs[cut:len(logs) - cut]
    if len(kept) < 2:
        return kept[0], math.inf, 0
    squares = statistics.variance([kept[0]] * cut + kept + [kept[-1]] * cut) * (len(logs) - 1)
    return statistics.fmean(kept), squares / (len(kept) * (len(kept) - 1)), len(kept) - 1


def change(old: Sequence[float], new: Sequence[float], comparisons: int = 1) -> Change:
    """The margins of that many `comparisons` all hold at once with a confidence of 95%."""
    (before, first, first_freedom), (after, second, second_freedom) = _summary(old), _summary(new)
    variance = first + second
    if variance in (0, math.inf):
        return Change(after - before, variance)
    freedom = variance ** 2 / (first ** 2 / first_freedom + second ** 2 / second_freedom)
    return Change(after - before, student(freedom, RISK / comparisons) * math.sqrt(variance))
