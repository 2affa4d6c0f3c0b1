"""Gumbel-max: all mass goes to the token with the largest log(u) / p."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numba import njit, prange

from ens.watermark.keyed import DRAW_RANGE
from ens.watermark.schemes.base import Kernel, Scheme, exact_masses
from ens.watermark.support import fill_draws, open_support, total_mass
from ens.watermark.tails import gamma_log_tail

if TYPE_CHECKING:
    from torch import Tensor

_LEVELS_PER_NAT = 4
_TOP_LEVEL = 48


@dataclass(frozen=True)
class GumbelMax(Scheme):
    name = "gumbel"
    title = "Gumbel-max"

    def reference(self, p: np.ndarray, u: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            winners = (np.log(u) / p).argmax(-1)
        return (np.arange(p.shape[-1]) == winners[:, None]).astype(float)

    def layer(self, p: Tensor, draws: Tensor) -> Tensor:
        masses = exact_masses(p)
        # u - 1 keeps its precision near u = 1, where the winner is decided.
        log_u = (draws - DRAW_RANGE).to(masses.dtype).add_(0.5).div_(DRAW_RANGE).clamp_(min=-1 + 2**-24).log1p_()
        return p.new_zeros(p.shape).scatter_(1, (masses / log_u).argmin(-1, keepdim=True), 1.0)

    def kernel(self) -> Kernel:
        return _kernel

    def score(self, u: np.ndarray) -> np.ndarray:
        return -np.log1p(-u)

    def exact_log_tail(self, total: np.ndarray, count: int) -> np.ndarray:
        return gamma_log_tail(total, count)

    def levels(self, u: np.ndarray) -> np.ndarray:
        return np.minimum(self.score(u) * _LEVELS_PER_NAT, _TOP_LEVEL).astype(np.int64)

    def level_law(self) -> np.ndarray:
        return -np.diff(np.exp(-np.arange(_TOP_LEVEL + 1) / _LEVELS_PER_NAT), append=0)


@njit(cache=True, error_model="numpy")
def _reweight_row(row: np.ndarray, seeds: np.ndarray, strength: float) -> None:
    tokens, masses, draws = open_support(row)
    for seed in seeds:
        fill_draws(seed, tokens, len(row), draws)
        best, winner = 0.0, 0
        for token in range(len(row)):
            u = (draws[token] + 0.5) * (1 / DRAW_RANGE)
            # -log(u) >= 1 - u spares nearly every logarithm.
            if masses[token] > best * (1 - u) and masses[token] / -np.log(u) > best:
                best, winner = masses[token] / -np.log(u), token
        kept = np.float32((1 - strength) / total_mass(masses))
        for token in range(len(row)):
            masses[token] *= kept
        masses[winner] += strength


@njit(cache=True, parallel=True)
def _kernel(probs: np.ndarray, rows: np.ndarray, seeds: np.ndarray, n: int, strength: float) -> None:
    for i in prange(len(rows)):
        _reweight_row(probs[rows[i]], seeds[i], strength)
