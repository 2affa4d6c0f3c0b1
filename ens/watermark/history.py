"""Algorithm 1's rule for which steps are watermarked."""

import numpy as np


def fresh_contexts(generated: np.ndarray, width: int) -> np.ndarray:
    """Which rows of the tokens so far, int [B, T], end in a context that is complete and new: bool [B]."""
    rows, length = generated.shape
    if length < width:
        return np.zeros(rows, bool)
    repeats = np.ones((rows, length - width), bool)
    for offset in range(width):
        end = length - width + offset
        repeats &= generated[:, offset:end] == generated[:, end, None]
    return np.logical_not(repeats.any(1))
