"""Token ids as the tests take them, and the positions that count."""

from typing import Any

import numpy as np
from numba import njit

from ens.errors import EnsError
from ens.watermark.keyed import token_word

# A list, a numpy array or a torch tensor.
TokenIds = Any


def as_token_array(ids: TokenIds, name: str = "token_ids", dimensions: int = 1) -> np.ndarray:
    if isinstance(ids, str | bytes):
        raise EnsError(f"{name} must be token ids, not text: tokenize it first")
    array = np.asarray(ids.detach().cpu() if hasattr(ids, "detach") else ids)
    if array.ndim != dimensions:
        raise EnsError(f"{name} must have {dimensions} dimension(s), not shape {list(array.shape)}")
    if array.size and (array.dtype.kind not in "iu" or array.min() < 0):
        raise EnsError(f"{name} must be non-negative integers")
    return np.require(array, np.int64, ["C", "W"])


@njit(cache=True, nogil=True)
def contexts_at(tokens: np.ndarray, positions: np.ndarray, width: int) -> np.ndarray:
    """The `width` tokens before each position: int64 [P, width]."""
    contexts = np.empty((len(positions), width), np.int64)
    for row in range(len(positions)):
        for column in range(width):
            contexts[row, column] = tokens[positions[row] - width + column]
    return contexts


@njit(cache=True, nogil=True)
def first_seen_positions(tokens: np.ndarray, width: int) -> np.ndarray:
    """Positions whose context is new. A repeated one reuses its random numbers, so it is no fresh evidence."""
    slots = 2 * len(tokens) + 1
    table = np.zeros(slots, np.int64)  # Open addressing; 0 is free, as no position is below `width`.
    positions = np.empty(len(tokens), np.int64)
    count = 0
    for position in range(width, len(tokens)):
        code = np.uint64(0)
        for back in range(1, width + 1):
            code = token_word(code, tokens[position - back])
        slot = np.int64(code % np.uint64(slots))
        seen = False
        while table[slot] and not seen:
            seen = True
            for back in range(1, width + 1):
                seen &= tokens[table[slot] - back] == tokens[position - back]
            slot = (slot + 1) % slots
        if not seen:
            table[slot] = positions[count] = position
            count += 1
    return positions[:count]
