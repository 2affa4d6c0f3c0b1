"""SynthID: each layer is one round of a tournament between two samples, in closed form."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numba import njit, prange

from ens.watermark.keyed import DRAW_RANGE, token_word
from ens.watermark.schemes.base import Kernel, Scheme

if TYPE_CHECKING:
    from torch import Tensor

_LAYERS_PER_PASS = 10


@dataclass(frozen=True)
class SynthID(Scheme):
    name = "synthid"
    title = "SynthID"
    layers_per_word = 64

    def reference(self, p: np.ndarray, u: np.ndarray) -> np.ndarray:
        g = u > 0.5
        return p * (1 + g - (p * g).sum(-1, keepdims=True))

    def layer(self, p: Tensor, draws: Tensor) -> Tensor:
        winners = p * (draws >= DRAW_RANGE // 2)
        # 1 - sum(p g) would cancel to rounding noise, of either sign.
        return winners.addcmul_(p, (p - winners).sum(-1, keepdim=True))

    def kernel(self) -> Kernel:
        return _kernel

    def label_parts(self, n: int) -> tuple[str, dict[str, Any]]:
        return self.title, {"m": n}


@njit(cache=True)
def _class_factors(masses: np.ndarray, layers: int, strength: float) -> np.ndarray:
    """Play `layers` rounds between classes of tokens that share their g-values. The top bit plays first."""
    factors = np.ones(len(masses))
    for layer in range(layers):
        bit = 1 << (layers - 1 - layer)
        total = losing = 0.0
        for code in range(len(masses)):
            mass = masses[code] * factors[code]
            total += mass
            losing += mass * (code & bit == 0)
        loser, bonus = (strength * losing / total + 1 - strength) / total, strength / total
        for code in range(len(masses)):
            factors[code] *= loser + bonus * (code & bit != 0)
    return factors.astype(np.float32)


@njit(cache=True)
def _reweight_row(row: np.ndarray, seeds: np.ndarray, n: int, strength: float) -> None:
    codes, earlier_codes = np.zeros(len(row), np.uint16), np.zeros(len(row), np.uint16)
    factors = np.ones(1, np.float32)
    done = 0
    while done < n:
        seed, position = seeds[done // 64], done % 64
        layers = min(_LAYERS_PER_PASS, n - done, 64 - position)
        codes, earlier_codes = earlier_codes, codes
        for token in range(len(row)):
            codes[token] = (token_word(seed, token) << np.uint64(position)) >> np.uint64(64 - layers)
        masses = np.zeros(1 << layers)
        for token in range(len(row)):
            mass = row[token] * factors[earlier_codes[token]]
            row[token] = mass
            masses[codes[token]] += mass
        factors = _class_factors(masses, layers, strength)
        done += layers
    for token in range(len(row)):
        row[token] *= factors[codes[token]]


@njit(cache=True, parallel=True)
def _kernel(probs: np.ndarray, rows: np.ndarray, seeds: np.ndarray, n: int, strength: float) -> None:
    for i in prange(len(rows)):
        _reweight_row(probs[rows[i]], seeds[i], n, strength)
