"""One step of Algorithm 1 for ENS's own decoding loops. Nothing is checked here: `Marker`'s methods do that.

Both take rows, int64 [R], and those rows' tokens so far, int64 [R, T], and say which rows they marked: bool [R].
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ens.watermark.contexts import fresh_contexts
from ens.watermark.keyed import context_seeds
from ens.watermark.supports import Supports

if TYPE_CHECKING:
    from torch import Tensor

    from ens.watermark.marker import Marker


def _seeds(marker: Marker, generated: np.ndarray) -> np.ndarray:
    contexts = np.ascontiguousarray(generated[:, -marker.context_width :])
    return context_seeds(marker._key, contexts, marker.stack.streams)


def mark_rows(marker: Marker, probs: Tensor, rows: np.ndarray, generated: np.ndarray) -> np.ndarray:
    if (fresh := fresh_contexts(generated, marker.context_width)).any():
        marker.stack.reweight_rows(probs, rows[fresh], _seeds(marker, generated[fresh]))
    return fresh


def mark_supports(marker: Marker, supports: Supports, rows: np.ndarray, generated: np.ndarray) -> np.ndarray:
    if (fresh := fresh_contexts(generated, marker.context_width)).any():
        marker.stack.reweight_supports(supports, rows[fresh], _seeds(marker, generated[fresh]))
    return fresh
