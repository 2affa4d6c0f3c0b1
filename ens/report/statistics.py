"""95% intervals. Resampling is seeded, so that the same records always give the same tables."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

_Z = 1.959964
_RESAMPLES = 2000


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    @classmethod
    def of(cls, row: Any, name: str) -> "Estimate":
        """The inverse of `columns`."""
        return cls(row[name], row[f"{name}_low"], row[f"{name}_high"])

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}

    def text(self, pattern: str = ".1f") -> str:
        return f"{self.value:{pattern}} [{self.low:{pattern}}, {self.high:{pattern}}]"


UNKNOWN = Estimate(math.nan, math.nan, math.nan)


def proportion(hits: float, trials: int) -> Estimate:
    """With Wilson's interval."""
    if not trials:
        return UNKNOWN
    centre = (hits + _Z**2 / 2) / (trials + _Z**2)
    half = _Z * math.sqrt(hits * (trials - hits) / trials + _Z**2 / 4) / (trials + _Z**2)
    return Estimate(hits / trials, 0.0 if hits == 0 else centre - half, 1.0 if hits == trials else centre + half)


def clustered_proportion(hits: np.ndarray, trials_each: int) -> Estimate:
    """Trials under one key are not independent, but keys are: the wider of Wilson's interval and the one over keys."""
    plain = proportion(float(hits.sum()), trials_each * len(hits))
    half = _Z * hits.std(ddof=1) / trials_each / math.sqrt(len(hits)) if len(hits) > 1 else 0
    return Estimate(
        plain.value, max(0, min(plain.low, plain.value - half)), min(1, max(plain.high, plain.value + half))
    )


def median(values: np.ndarray) -> Estimate:
    """With the distribution-free interval between order statistics. Below six values, that is their range."""
    if not len(values):
        return UNKNOWN
    ordered = np.sort(values)
    rank = max(0, int((special.bdtr(np.arange(len(values)), len(values), 0.5) <= 0.025).sum()) - 1)
    return Estimate(float(np.median(ordered)), float(ordered[rank]), float(ordered[-1 - rank]))


def bootstrap(statistic: Callable[..., np.ndarray], *paired: np.ndarray) -> Estimate:
    """Resamples the rows of all arrays together. `statistic` maps arrays [R, N, ...] to [R]."""
    count = len(paired[0])
    if not count:
        return UNKNOWN
    random, resampled = np.random.default_rng(0), []
    for _ in range(_RESAMPLES // 100):
        rows = random.integers(count, size=(100, count))
        resampled.append(statistic(*(values[rows] for values in paired)))
    low, high = np.quantile(np.concatenate(resampled), [0.025, 0.975])
    return Estimate(float(statistic(*(values[None] for values in paired))[0]), float(low), float(high))
