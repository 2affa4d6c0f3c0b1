"""MCMark: split tokens into `channels` segments, and give the last one, the channel, all the mass it can take."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numba import njit, prange

from ens.errors import require_integer
from ens.watermark.keyed import token_word
from ens.watermark.schemes.base import Kernel, Scheme, exact_masses
from ens.watermark.support import close_support, drop_zeros, open_support

if TYPE_CHECKING:
    from torch import Tensor

_TINY = 1e-37
# Separate running sums, so that an addition need not wait for the one before.
_LANES = 8


@dataclass(frozen=True)
class MCMark(Scheme):
    name = "mcmark"
    title = "MCMark"
    channels: int = 20

    def __post_init__(self) -> None:
        require_integer("channels", self.channels, 2, 65536)

    def reference(self, p: np.ndarray, u: np.ndarray) -> np.ndarray:
        rows, segments = np.arange(len(p))[:, None], np.floor(self.channels * u).astype(int)
        mass = np.zeros((len(p), self.channels))
        np.add.at(mass, (rows, segments), p)
        channel = np.minimum(1, self.channels * mass[:, -1:])
        excess = np.maximum(self.channels * mass[:, :-1] - 1, 0)
        others = (1 - channel) * excess / np.maximum(excess.sum(-1, keepdims=True), _TINY)
        return p / np.maximum(mass, _TINY)[rows, segments] * np.hstack([others, channel])[rows, segments]

    def layer(self, p: Tensor, draws: Tensor) -> Tensor:
        segments = (draws * (2 * self.channels)).add_(self.channels) >> 33
        masses = exact_masses(p)
        mass = masses.new_zeros(len(p), self.channels).scatter_add_(1, segments, masses)
        channel = (self.channels * mass[:, -1:]).clamp(max=1)
        given = (self.channels * mass - 1).clamp(min=0)
        given *= (1 - channel) / given[:, :-1].sum(-1, keepdim=True).clamp(min=_TINY)
        given[:, -1:] = channel
        return p * (given / mass.clamp(min=_TINY)).to(p.dtype).gather(1, segments)

    def kernel(self) -> Kernel:
        return partial(_kernel, channels=int(self.channels))

    @property
    def hit_rate(self) -> float:
        return 1 / self.channels

    def label_parts(self, n: int) -> tuple[str, dict[str, Any]]:
        title, arguments = super().label_parts(n)
        return title, {"l": arguments.pop("channels"), **arguments}


@njit(cache=True, error_model="numpy")
def _segment_factors(sums: np.ndarray, channels: int, strength: float) -> np.ndarray:
    mass = np.zeros(channels)
    for i in range(len(sums)):
        mass[i // _LANES] += sums[i]
    total, excess = mass.sum(), 0.0
    for segment in range(channels - 1):
        excess += max(channels * mass[segment] / total - 1, 0)
    channel = min(1, channels * mass[-1] / total)
    factors = np.empty(channels, np.float32)
    for segment in range(channels):
        share = max(channels * mass[segment] / total - 1, 0) / max(excess, _TINY)
        given = channel if segment == channels - 1 else (1 - channel) * share
        factors[segment] = strength * given / max(mass[segment], _TINY) + (1 - strength) / total
    return factors


@njit(cache=True, error_model="numpy")
def _reweight_row(row: np.ndarray, seeds: np.ndarray, strength: float, channels: int) -> None:
    tokens, masses, slots = open_support(row)
    size = len(row)
    for seed in seeds:
        for i in range(size):
            draw = token_word(seed, tokens[i]) >> np.uint64(32)
            segment = (draw * np.uint32(channels) + np.uint32(channels // 2)) >> np.uint64(32)
            slots[i] = np.uint32(segment) * _LANES + (tokens[i] & (_LANES - 1))
        sums = np.zeros(channels * _LANES)
        for i in range(size):
            sums[slots[i]] += masses[i]
        factors = _segment_factors(sums, channels, strength).repeat(_LANES)
        for i in range(size):
            masses[i] *= factors[slots[i]]
        if strength == 1 and len(seeds) > 1:
            size = drop_zeros(tokens, masses, size)
    close_support(row, tokens, size)


@njit(cache=True, parallel=True)
def _kernel(probs: np.ndarray, rows: np.ndarray, seeds: np.ndarray, n: int, strength: float, channels: int) -> None:
    for i in prange(len(rows)):
        _reweight_row(probs[rows[i]], seeds[i], strength, channels)
