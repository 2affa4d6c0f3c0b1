"""KGW: add `delta` to the logits of green tokens. It is biased: the control that unbiasedness checks must catch."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numba import njit, prange

from ens.errors import require_number
from ens.watermark.keyed import DRAW_RANGE
from ens.watermark.schemes.base import Kernel, Scheme
from ens.watermark.support import fill_draws, open_support

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class KGW(Scheme):
    name = "kgw"
    title = "KGW"
    unbiased = False
    gamma: float = 0.5
    delta: float = 2.0

    def __post_init__(self) -> None:
        require_number("gamma", self.gamma, 0, 1, "()")
        require_number("delta", self.delta, 0, 50, "(]")

    def reference(self, p: np.ndarray, u: np.ndarray) -> np.ndarray:
        q = p * np.exp(self.delta * (u > 1 - self.gamma))
        return q / q.sum(-1, keepdims=True)

    def layer(self, p: Tensor, draws: Tensor) -> Tensor:
        q = p.where(draws <= self._last_red_draw, p * math.exp(self.delta))
        return q / q.sum(-1, keepdim=True)

    def kernel(self) -> Kernel:
        return partial(_kernel, last_red=self._last_red_draw, boost=math.exp(self.delta))

    @property
    def hit_rate(self) -> float:
        return self.gamma

    @property
    def _last_red_draw(self) -> int:
        return math.floor((1 - self.gamma) * DRAW_RANGE - 0.5)


@njit(cache=True, fastmath={"reassoc"}, error_model="numpy")
def _reweight_row(row: np.ndarray, seeds: np.ndarray, strength: float, last_red: int, boost: float) -> None:
    tokens, masses, draws = open_support(row)
    for seed in seeds:
        fill_draws(seed, tokens, len(row), draws)
        total = boosted = 0.0
        for token in range(len(row)):
            total += masses[token]
            boosted += masses[token] * (boost if draws[token] > last_red else 1.0)
        red, green = strength / boosted + (1 - strength) / total, strength * boost / boosted + (1 - strength) / total
        for token in range(len(row)):
            masses[token] *= green if draws[token] > last_red else red


@njit(cache=True, parallel=True)
def _kernel(
    probs: np.ndarray, rows: np.ndarray, seeds: np.ndarray, n: int, strength: float, last_red: int, boost: float
) -> None:
    for i in prange(len(rows)):
        _reweight_row(probs[rows[i]], seeds[i], strength, last_red, boost)
