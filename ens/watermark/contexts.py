"""Which steps are marked and scored: by Algorithm 1, those whose context is complete and new."""

import numpy as np
from numba import njit

from ens.watermark.keyed import token_word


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


@njit(cache=True, nogil=True)
def fresh_contexts(generated: np.ndarray, width: int) -> np.ndarray:
    """Which rows of the tokens so far, int [B, T], end in a context that is complete and new: bool [B]."""
    fresh = np.zeros(len(generated), np.bool_)
    start = generated.shape[1] - width
    for row in range(len(generated) if start >= 0 else 0):
        tokens, seen = generated[row], False
        for earlier in range(start):
            shared = 0
            while shared < width and tokens[earlier + shared] == tokens[start + shared]:
                shared += 1
            seen |= shared == width
        fresh[row] = not seen
    return fresh


def share_of_new_contexts(tokens: np.ndarray, width: int) -> float:
    return len(first_seen_positions(tokens, width)) / max(len(tokens) - width, 1)


@njit(cache=True, nogil=True)
def phrase_names(tokens: np.ndarray, positions: np.ndarray, width: int) -> np.ndarray:
    """A hash of each position's token with its context. Equal phrases have equal keyed numbers: uint64 [P]."""
    names = np.zeros(len(positions), np.uint64)
    for row in range(len(positions)):
        for at in range(positions[row] - width, positions[row] + 1):
            names[row] = token_word(names[row], tokens[at])
    return names
