"""Token ids as callers give them."""

from typing import Any

import numpy as np

from ens.errors import EnsError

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
