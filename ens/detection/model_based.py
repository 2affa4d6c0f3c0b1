"""The `model` test: an e-value from re-running the language model over the text.

With r = Q_watermarked(token) / Q(token), an unbiased watermark gives E[r] = 1 over keys for any Q and any token. At
distinct contexts the r are independent, so prod(eps + (1 - eps) r) has mean 1, as has its average over a grid of
eps and temperatures, and p = 1 / average is valid by Markov's inequality. A wrong Q costs only power.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from scipy.special import logsumexp

from ens.detection.forward import logits_at
from ens.detection.known import KnownPhrases
from ens.detection.result import Detection
from ens.detection.tally import phrases_to_score
from ens.errors import EnsError
from ens.watermark.marker import Marker

TEMPERATURES = (0.3, 0.5, 0.6, 0.7, 0.85, 1.0, 1.25)
# The share of tokens taken to carry no mark: edited, or mispredicted.
EDIT_RATES = np.array([0.003, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97])
# A noisy scheme's r is a mean over draws of its noise. That is costly, so Q is cut to its likeliest tokens.
_NOISE_DRAWS, _RIVALS = 32, 24
# Below this, float32 no longer holds a ratio. The choice does not depend on the key, so r = 1 is safe.
_SMALLEST_PROBABILITY = 1e-20


def detect_with_model(
    watermark: Marker,
    tokens: np.ndarray,
    lengths: Sequence[int],
    model: Any,
    prompt: np.ndarray | None = None,
    temperature: float | None = None,
    penalties: Sequence[float] = (1.0,),
    known: KnownPhrases | None = None,
) -> list[Detection]:
    """The test of `tokens[:length]` for each length. `penalties` are the repetition penalties to average over."""
    if not watermark.stack.scheme.unbiased:
        raise EnsError(f"the model test is valid only for unbiased schemes, and {watermark.label} is biased")
    temperatures = TEMPERATURES if temperature is None else (temperature,)
    positions, contexts = phrases_to_score(watermark.rule, tokens, known)
    by_penalty = []
    for penalty in penalties:
        parts = [np.ones((len(temperatures), 0))]
        for at, logits in logits_at(model, tokens, positions, prompt, penalty):
            own = contexts[positions.searchsorted(at)]
            parts.append(np.array([ratios_of([watermark], own, tokens[at], logits, t)[0] for t in temperatures]))
        by_penalty.append(np.concatenate(parts, 1))
    ratios, counts = np.concatenate(by_penalty), positions.searchsorted(lengths).tolist()
    return [Detection(log10_p_of_ratios(ratios[:, :count]), count, "model") for count in counts]


def ratios_of(
    watermarks: Iterable[Marker], contexts: np.ndarray, tokens: np.ndarray, logits: torch.Tensor, temperature: float
) -> np.ndarray:
    """r of tokens, int64 [P], with their contexts and their logits, [P, V], under each key: float [keys, P]."""
    probs, chosen, ratios = (logits / temperature).softmax(-1).cpu(), torch.from_numpy(tokens)[:, None], []
    before, marked = probs.gather(1, chosen), torch.empty_like(probs)
    for watermark in watermarks:
        if watermark.stack.scheme.noise:
            ratio = _noisy_ratios(watermark, contexts, chosen, probs)
        else:
            watermark.stack.reweight_rows(marked.copy_(probs), np.arange(len(probs)), watermark.step_seeds(contexts))
            ratio = marked.gather(1, chosen) / before
        ratios.append(ratio.where(before > _SMALLEST_PROBABILITY, 1.0)[:, 0].numpy())
    return np.array(ratios)


def _noisy_ratios(watermark: Marker, contexts: np.ndarray, chosen: torch.Tensor, probs: torch.Tensor) -> torch.Tensor:
    """The noise comes from the key here. So it is random over keys, as E[r] = 1 needs, and the result repeats."""
    rivals = probs.scatter(1, chosen, -1.0).topk(min(_RIVALS, probs.shape[1] - 1)).indices
    stack, support = watermark.stack, torch.cat([chosen, rivals], 1)
    p = probs.gather(1, support).double().numpy().clip(min=_SMALLEST_PROBABILITY)
    u = watermark.step_uniforms(contexts.repeat(p.shape[1], 0), support.numpy().ravel()).reshape(*p.shape, stack.n)
    sources = watermark.step_seeds(contexts)[:, 0]
    draws = (stack.reference(p, stack.blurred_rows(u, sources + np.uint64(m + 1))) for m in range(_NOISE_DRAWS))
    return torch.from_numpy(np.mean([q[:, :1] for q in draws], 0) * p.sum(1, keepdims=True) / p[:, :1])


def log10_p_of_ratios(ratios: np.ndarray) -> float:
    """From r, float [temperatures, P]."""
    log_products = np.array([np.log(rate + (1 - rate) * ratios).sum(1) for rate in EDIT_RATES])
    log_mean = float(logsumexp(log_products)) - math.log(log_products.size)
    return min(0.0, -log_mean / math.log(10))
