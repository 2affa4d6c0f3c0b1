"""vLLM's top-k and top-p. Its CPU code sorts values with their indices, which costs a fifth of a small model's step."""

import numpy as np
import torch
from torch import Tensor
from vllm.v1.sample.ops import topk_topp_sampler as engine


def truncate(logits: Tensor, top_k: Tensor | None, top_p: Tensor | None) -> Tensor:
    """float32 [B, V], which may be overwritten, int [B] and float32 [B] -> the logits that the engine would keep."""
    if top_p is None or logits.device.type != "cpu" or engine.HAS_TRITON:
        return engine.apply_top_k_top_p(logits, top_k, top_p)
    sizes = [logits.shape[1]] * len(logits) if top_k is None else top_k.tolist()
    for row, k, p in zip(logits, sizes, top_p, strict=True):
        rising = np.sort(row.numpy())
        rising[: rising.searchsorted(rising[-k])] = -np.inf
        dropped = int((torch.from_numpy(rising).softmax(0).cumsum(0)[:-1] <= 1 - p).sum())
        if dropped and rising[dropped - 1] == rising[dropped]:
            # Logits from bfloat16 often tie at the edge. Only the engine's own sort can say which it drops.
            row[row.sort().indices[:dropped]] = -torch.inf
        else:
            row.masked_fill_(row < float(rising[dropped]), -torch.inf)
    return logits
