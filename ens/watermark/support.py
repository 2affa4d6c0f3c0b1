"""Pieces of the CPU kernels. They work on a row's support: the tokens that still have mass, and their masses."""

import numpy as np
from numba import njit

from ens.simd import LANES, pack
from ens.watermark.keyed import token_word


@njit(cache=True)
def open_support(row: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tokens, masses and room for draws. The masses are the row itself, to be compacted in place."""
    tokens = np.empty(len(row), np.uint32)
    for token in range(len(row)):
        tokens[token] = token
    return tokens, row, np.empty(len(row), np.uint32)


@njit(cache=True)
def fill_draws(seed: np.uint64, tokens: np.ndarray, size: int, draws: np.ndarray) -> None:
    for i in range(size):
        draws[i] = token_word(seed, tokens[i]) >> np.uint64(32)


@njit(cache=True)
def select(
    tested: np.ndarray, low: int, high: int, carried: np.ndarray, to_tested: np.ndarray, to_carried: np.ndarray
) -> int:
    """Copy the entries with low <= tested <= high, in order, and count them. The targets may be the sources."""
    kept, whole = 0, len(tested) - len(tested) % LANES
    for start in range(0, whole, LANES):
        kept += pack(tested, np.uint32(low), np.uint32(high - low), carried, start, to_tested, to_carried, kept)
    for i in range(whole, len(tested)):
        if low <= tested[i] <= high:
            to_tested[kept], to_carried[kept] = tested[i], carried[i]
            kept += 1
    return kept


@njit(cache=True)
def drop_zeros(tokens: np.ndarray, masses: np.ndarray, size: int) -> int:
    """Move the tokens with mass to the front, and count them."""
    bits = masses[:size].view(np.uint32)
    return select(bits, 1, 2**31 - 1, tokens, bits, tokens)


@njit(cache=True)
def close_support(row: np.ndarray, tokens: np.ndarray, size: int) -> None:
    """Undo `drop_zeros`: put each mass back at its token."""
    if size < len(row):
        masses = row[:size].copy()
        row[:] = 0
        for i in range(size):
            row[tokens[i]] = masses[i]


@njit(cache=True, fastmath={"reassoc"})
def total_mass(masses: np.ndarray) -> float:
    total = 0.0
    for i in range(len(masses)):
        total += masses[i]
    return total


@njit(cache=True, nogil=True)
def are_distributions(probs: np.ndarray) -> bool:
    """Whether every row of float [B, V] is finite, non-negative and not all zero."""
    for index in range(len(probs)):
        row, negative = probs[index], 0
        for i in range(len(row)):
            negative += row[i] < 0
        if negative or not 0 < total_mass(row) < np.inf:
            return False
    return True
