"""SynthID: each layer is one round of a tournament between two samples, in closed form."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numba import njit, prange

from ens.watermark.keyed import token_word, word_top_bits
from ens.watermark.schemes.base import Kernel, Scheme

if TYPE_CHECKING:
    from torch import Tensor

_BLOCK = 1024
_SMALLEST_NORMAL = 2.0**-126


@dataclass(frozen=True)
class SynthID(Scheme):
    name = "synthid"
    title = "SynthID"
    layers_per_word = 64

    def reference(self, p: np.ndarray, u: np.ndarray) -> np.ndarray:
        g = u > 0.5
        return p * (1 + g - (p * g).sum(-1, keepdims=True))

    def draws(self, words: Tensor) -> Iterator[Tensor]:
        return word_top_bits(words)

    def layer(self, p: Tensor, draws: Tensor) -> Tensor:
        winners = p * draws
        # 1 - sum(p g) would cancel to rounding noise, of either sign.
        return winners.addcmul_(p, (p - winners).sum(-1, keepdim=True))

    def kernel(self) -> Kernel:
        return _kernel

    def label_parts(self, n: int) -> tuple[str, dict[str, Any]]:
        return self.title, {"m": n}


@njit(cache=True, error_model="numpy")
def _g_bytes(seeds: np.ndarray, n: int, vocabulary: int) -> np.ndarray:
    """Each token's g-values, eight layers a byte with the first on top: uint8 [ceil(n / 8), V]."""
    planes = np.empty((-(-n // 8), vocabulary), np.uint8)
    words = np.empty(_BLOCK, np.uint64)
    for start in range(0, vocabulary, _BLOCK):
        for plane in range(len(planes)):
            block = planes[plane, start : start + _BLOCK]
            if plane % 8 == 0:
                seed = seeds[plane // 8]
                for i in range(len(block)):
                    words[i] = token_word(seed, start + i)
            shift = np.uint64(56 - 8 * (plane % 8))
            for i in range(len(block)):
                block[i] = words[i] >> shift
    return planes


@njit(cache=True, fastmath={"reassoc", "nsz"}, error_model="numpy")
def _play_round(
    row: np.ndarray, planes: np.ndarray, layer: int, following: int, loser: np.float32, winner: np.float32
) -> tuple[float, float]:
    """Apply one layer's factors, and return the total mass and the mass that loses the following layer."""
    g, bit = planes[layer // 8], np.uint8(128 >> layer % 8)
    next_g, next_bit = planes[following // 8], np.uint8(128 >> following % 8)
    total = losing = zero = np.float32(0)
    # What would underflow becomes zero at once: subnormal floats stall many CPUs.
    floor = np.float32(_SMALLEST_NORMAL / max(float(loser), _SMALLEST_NORMAL))
    for token in range(len(row)):
        before = row[token]
        mass = before * (winner if np.uint8(g[token] & bit) else loser if before > floor else zero)
        row[token] = mass
        total += mass
        losing += zero if np.uint8(next_g[token] & next_bit) else mass
    return float(total), float(losing)


@njit(cache=True, error_model="numpy")
def _reweight_row(row: np.ndarray, seeds: np.ndarray, n: int, strength: float) -> None:
    planes = _g_bytes(seeds, n, len(row))
    total, losing = _play_round(row, planes, 0, 0, np.float32(1), np.float32(1))
    for layer in range(n):
        loser = (strength * losing / total + 1 - strength) / total
        winner = loser + strength / total
        total, losing = _play_round(row, planes, layer, min(layer + 1, n - 1), np.float32(loser), np.float32(winner))


@njit(cache=True, parallel=True)
def _kernel(probs: np.ndarray, rows: np.ndarray, seeds: np.ndarray, n: int, strength: float) -> None:
    for i in prange(len(rows)):
        _reweight_row(probs[rows[i]], seeds[i], n, strength)
