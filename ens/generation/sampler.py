"""From logits to a distribution, and from a distribution to a token."""

import torch
from transformers import TopKLogitsWarper, TopPLogitsWarper

from ens.generation.settings import Sampling

_BLOCK = 128


def distribution(logits: torch.Tensor, sampling: Sampling, banned: torch.Tensor) -> torch.Tensor:
    """What the watermark receives: [B, V], int [N] -> new float32 [B, V]."""
    scores = logits.to(torch.float32, copy=True).index_fill_(1, banned, -torch.inf)
    if sampling.temperature != 1:
        scores /= sampling.temperature
    if sampling.top_k:
        scores = TopKLogitsWarper(sampling.top_k)(None, scores)
    if sampling.top_p < 1:
        scores = TopPLogitsWarper(sampling.top_p)(None, scores)
    return scores.softmax(-1)


def draw(probs: torch.Tensor, uniforms: torch.Tensor) -> torch.Tensor:
    """float [B, V], float [B, 2] in [0, 1) -> int [B].

    Inverse CDF in two levels, a block and then a token in it. That reads the row once, and resolves tokens far
    rarer than a float32 running sum over the vocabulary could.
    """
    if spare := -probs.shape[1] % _BLOCK:
        probs = torch.nn.functional.pad(probs, (0, spare))
    blocks = probs.view(len(probs), -1, _BLOCK)
    block = _invert(blocks.sum(-1), uniforms[:, :1])
    return block * _BLOCK + _invert(blocks[torch.arange(len(probs), device=probs.device), block], uniforms[:, 1:])


def _invert(masses: torch.Tensor, uniforms: torch.Tensor) -> torch.Tensor:
    cumulative = masses.cumsum(-1)
    # Rounding must never select an entry without mass.
    passed = (cumulative > uniforms * cumulative[:, -1:]) & (masses > 0)
    return passed.byte().argmax(-1).where(passed.any(-1), masses.argmax(-1))
