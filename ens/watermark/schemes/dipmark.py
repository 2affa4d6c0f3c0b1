"""DiPmark and gamma-reweight: order tokens by u, and move the first `alpha` of the mass to the last."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numba import njit, prange

from ens.errors import require_number
from ens.watermark.schemes.base import Kernel, Scheme, exact_masses
from ens.watermark.support import close_support, drop_zeros, fill_draws, open_support, select
from ens.watermark.tails import hoeffding_log_tail

if TYPE_CHECKING:
    from torch import Tensor

_LEVELS = 16
_BUCKET_BITS = 11
_BUCKETS = 1 << _BUCKET_BITS
_BUCKET_SHIFT = 32 - _BUCKET_BITS


@dataclass(frozen=True)
class DiPmark(Scheme):
    name = "dipmark"
    title = "DiPmark"
    alpha: float = 0.3

    def __post_init__(self) -> None:
        require_number("alpha", self.alpha, 0, 0.5, "(]")

    def reference(self, p: np.ndarray, u: np.ndarray) -> np.ndarray:
        order = u.argsort(-1)
        c = np.take_along_axis(p, order, -1).cumsum(-1)
        moved = np.maximum(c - self.alpha, 0) + np.maximum(c - 1 + self.alpha, 0)
        q = np.empty_like(p)
        np.put_along_axis(q, order, np.diff(moved, prepend=0), -1)
        return q

    def layer(self, p: Tensor, draws: Tensor) -> Tensor:
        shares = _shares_above(p, draws, {self.alpha, 1 - self.alpha})
        return shares[0].add_(shares[-1]).mul_(p)

    def kernel(self) -> Kernel:
        return partial(_kernel, alpha=float(self.alpha))

    def paper_log_tail(self, total: np.ndarray, count: int) -> np.ndarray:
        return hoeffding_log_tail(total, count, self.hit_rate)

    def levels(self, u: np.ndarray) -> np.ndarray:
        return (u * _LEVELS).astype(np.int64)

    def level_law(self) -> np.ndarray:
        return np.full(_LEVELS, 1 / _LEVELS)


@dataclass(frozen=True)
class GammaReweight(DiPmark):
    name = "gamma"
    title = "gamma-reweight"
    alpha: float = field(default=0.5, init=False)


def _shares_above(p: Tensor, draws: Tensor, cuts: Iterable[float]) -> list[Tensor]:
    """For each cut, the share of each token's mass that lies above that quantile of the draws: [B, V].

    Radix selection: each digit of the quantile comes from a histogram of the tokens that match the digits before it.
    """
    import torch

    widths = (16, 16) if p.shape[1] >= 1 << 16 else (11, 11, 10)  # No histogram is larger than a large vocabulary.
    digits: list[Tensor] = []
    rest = draws
    for width in widths[:0:-1]:
        digits.insert(0, rest & ((1 << width) - 1))
        rest = rest >> width
    digits.insert(0, rest)
    masses = exact_masses(p)
    leading, shares = _cumulative_masses(masses, digits[0], widths[0]), []
    for cut in cuts:
        cumulative, members, below = leading, masses, cut * leading[:, -1:]
        boundary = draws.new_zeros(len(draws), 1)
        for level, width in enumerate(widths):
            digit = (torch.searchsorted(cumulative, below, right=True) - 1).clamp_(0, (1 << width) - 1)
            start, end = cumulative.gather(1, digit), cumulative.gather(1, digit + 1)
            below, boundary = below - start, (boundary << width) + digit
            if level + 1 < len(widths):
                members = members.where(digits[level] == digit, 0)
                cumulative = _cumulative_masses(members, digits[level + 1], widths[level + 1])
        share = (1 - below / (end - start)).nan_to_num_(0.0).clamp_(0, 1).to(p.dtype)
        shares.append(share.where(draws == boundary, draws > boundary))
    return shares


def _cumulative_masses(masses: Tensor, digits: Tensor, width: int) -> Tensor:
    """The mass below each digit, and then the total: [B, V], int64 [B, V] -> [B, 2^width + 1]."""
    buckets = masses.new_zeros(len(masses), (1 << width) + 1)
    buckets[:, 1:].scatter_add_(1, digits, masses)
    return buckets.cumsum_(-1)


@njit(cache=True, error_model="numpy")
def _quantile(
    masses: np.ndarray, draws: np.ndarray, size: int, buckets: np.ndarray, below: float
) -> tuple[np.uint32, float]:
    """The draw at which the cumulative mass passes `below`, and the share of that draw's mass above it."""
    bucket = 0
    while bucket < _BUCKETS - 1 and buckets[bucket] <= below:
        below -= buckets[bucket]
        bucket += 1
    low, high = np.int64(bucket) << _BUCKET_SHIFT, (np.int64(bucket + 1) << _BUCKET_SHIFT) - 1
    member_draws, member_masses = np.empty(size, np.uint32), np.empty(size, np.float32)
    members = select(draws[:size], low, high, masses, member_draws, member_masses)
    while low < high:
        middle, mass = (low + high) // 2, 0.0
        for i in range(members):
            mass += member_masses[i] * (member_draws[i] <= middle)
        low, high = (low, middle) if mass > below else (middle + 1, high)
    at = 0.0
    for i in range(members):
        below -= member_masses[i] * (member_draws[i] < low)
        at += member_masses[i] * (member_draws[i] == low)
    return np.uint32(low), min(max(1 - below / at, 0.0), 1.0) if at > 0 else 0.0


@njit(cache=True, error_model="numpy")
def _reweight_row(row: np.ndarray, seeds: np.ndarray, strength: float, alpha: float) -> None:
    tokens, masses, draws = open_support(row)
    size = len(row)
    for seed in seeds:
        fill_draws(seed, tokens, size, draws)
        buckets = np.zeros(_BUCKETS)
        for i in range(size):
            buckets[np.uint32(draws[i] >> _BUCKET_SHIFT)] += masses[i]
        total = buckets.sum()
        low, low_share = _quantile(masses, draws, size, buckets, alpha * total)
        high, high_share = low, low_share
        if alpha < 0.5:
            high, high_share = _quantile(masses, draws, size, buckets, (1 - alpha) * total)
        kept, moved, zero = np.float32((1 - strength) / total), np.float32(strength / total), np.float32(0)
        at_low, at_high = np.float32(moved * low_share), np.float32(moved * high_share)
        for i in range(size):
            first = moved if draws[i] > low else at_low if draws[i] == low else zero
            second = moved if draws[i] > high else at_high if draws[i] == high else zero
            masses[i] *= kept + first + second
        if strength == 1 and len(seeds) > 1:
            size = drop_zeros(tokens, masses, size)
    close_support(row, tokens, size)


@njit(cache=True, parallel=True)
def _kernel(probs: np.ndarray, rows: np.ndarray, seeds: np.ndarray, n: int, strength: float, alpha: float) -> None:
    for i in prange(len(rows)):
        _reweight_row(probs[rows[i]], seeds[i], strength, alpha)
