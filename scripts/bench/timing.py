"""Timing in turns, so that a noisy machine slows every contestant alike."""

import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import torch


@dataclass(frozen=True)
class Comparison:
    """`ratio` is `value / reference`. A target bounds it from above or from below."""

    work: str
    subject: str
    value: float
    against: str
    reference: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def ratio(self) -> float:
        return self.value / self.reference

    @property
    def target(self) -> str:
        return f"at most {self.at_most:g}" if self.at_most else f"at least {self.at_least:g}" if self.at_least else ""

    @property
    def outcome(self) -> str:
        if not self.target:
            return ""
        return "met" if (self.at_least or 0) <= self.ratio <= (self.at_most or float("inf")) else "missed"


def now() -> float:
    if torch.cuda.is_available():
        torch.cuda.synchronize()
    return time.perf_counter()


def seconds(work: Callable[[], object]) -> float:
    start = now()
    work()
    return now() - start


def median_milliseconds(contestants: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each turn is an untimed call, which warms the caches, and a timed one. A slow contestant needs no warming."""
    slow = {name for name, work in contestants.items() if seconds(work) > 0.1}
    times: dict[str, list[float]] = {name: [] for name in contestants}
    for _ in range(rounds):
        for name, work in contestants.items():
            if name not in slow:
                work()
            times[name].append(seconds(work))
    return {name: 1000 * statistics.median(values) for name, values in times.items()}
