"""The `model` test: an e-value from re-running the language model over the text.

With r = Q_watermarked(token) / Q(token), an unbiased watermark gives E[r] = 1 over keys for any Q and any token. At
distinct contexts the r are independent, so prod(eps + (1 - eps) r) has mean 1, as has its average over a grid of
eps and temperatures, and p = 1 / average is valid by Markov's inequality. A wrong Q costs only power.
"""

import inspect
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from scipy.special import logsumexp

from ens.detection.known import KnownPhrases
from ens.detection.result import Detection
from ens.errors import EnsError, require_number
from ens.models.penalty import penalize
from ens.watermark.contexts import contexts_at, first_seen_positions
from ens.watermark.marker import Marker

TEMPERATURES = (0.3, 0.5, 0.6, 0.7, 0.85, 1.0, 1.25)
# The share of tokens taken to carry no mark: edited, or mispredicted.
EDIT_RATES = np.array([0.003, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97])
_WINDOW = 1024
_ROWS = 64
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
    if temperature is not None:
        require_number("temperature", temperature, 0, math.inf, "()")
    for penalty in penalties:
        require_number("repetition_penalty", penalty, 0, math.inf, "()")
    temperatures = TEMPERATURES if temperature is None else (temperature,)
    positions = first_seen_positions(tokens, watermark.context_width)
    positions = known.others(tokens, positions) if known else positions
    passes = (logits_at(model, tokens, positions, prompt, penalty) for penalty in penalties)
    ratios = np.concatenate([ratios_of(watermark, tokens, chunks, temperatures) for chunks in passes])
    counts = positions.searchsorted(lengths).tolist()
    return [Detection(log10_p_of_ratios(ratios[:, :count]), count, "model") for count in counts]


def logits_at(
    model: Any, tokens: np.ndarray, positions: np.ndarray, prompt: np.ndarray | None, penalty: float = 1.0
) -> Iterator[tuple[np.ndarray, torch.Tensor]]:
    """Chunks of positions, int [P], with the logits that predict them, [P, V]. Long texts run in sliding windows."""
    if not hasattr(model, "get_input_embeddings") or model.config.is_encoder_decoder:
        raise EnsError("the model test needs model=, a causal transformers model")
    if model.training:
        raise EnsError("the model is in training mode, where dropout blurs its predictions: call model.eval()")
    sequence = tokens if prompt is None else np.concatenate([prompt, tokens])
    vocabulary = model.get_input_embeddings().num_embeddings
    if sequence.size and sequence.max() >= vocabulary:
        raise EnsError(f"token id {sequence.max()} is outside the model's vocabulary of {vocabulary}")
    context = getattr(model.config.get_text_config(), "max_position_embeddings", None) or 4 * _WINDOW
    context, offset = min(context, 4 * _WINDOW), len(sequence) - len(tokens)
    selects = "logits_to_keep" in inspect.signature(model.forward).parameters
    step = min(_WINDOW, context // 2)
    for first in range(0, len(tokens), step):
        chunk = positions[positions.searchsorted(first) : positions.searchsorted(first + step)]
        if not len(chunk):
            continue
        end = offset + int(chunk[-1])
        start = max(0, end - context)
        inputs = torch.from_numpy(sequence[None, start:end]).to(model.device)
        rows = torch.from_numpy(chunk + offset - start - 1).to(model.device)
        with torch.no_grad():
            logits = model(inputs, use_cache=False, **({"logits_to_keep": rows} if selects else {})).logits[0]
        for i in range(0, len(chunk), _ROWS):
            at, part = chunk[i : i + _ROWS], (logits[i : i + _ROWS] if selects else logits[rows[i : i + _ROWS]]).float()
            if penalty != 1:
                used = tokens[np.minimum(np.arange(at[-1]), at[:, None] - 1)]
                penalize(part, torch.from_numpy(used).to(part.device), penalty)
            yield at, part


def ratios_of(
    watermark: Marker,
    tokens: np.ndarray,
    chunks: Iterable[tuple[np.ndarray, torch.Tensor]],
    temperatures: Sequence[float],
) -> np.ndarray:
    """r at the positions of `logits_at`: float [temperatures, P]."""
    parts = [np.ones((len(temperatures), 0))]
    for positions, logits in chunks:
        seeds = watermark.seeds(contexts_at(tokens, positions, watermark.context_width))
        chosen, ratios = torch.from_numpy(tokens[positions])[:, None], []
        for temperature in temperatures:
            probs = (logits / temperature).softmax(-1).cpu()
            before = probs.gather(1, chosen)
            watermark.stack.reweight_rows(probs, np.arange(len(probs)), seeds)
            ratios.append((probs.gather(1, chosen) / before).where(before > _SMALLEST_PROBABILITY, 1.0)[:, 0])
        parts.append(torch.stack(ratios).numpy())
    return np.concatenate(parts, 1)


def log10_p_of_ratios(ratios: np.ndarray) -> float:
    """From r, float [temperatures, P]."""
    log_products = np.array([np.log(rate + (1 - rate) * ratios).sum(1) for rate in EDIT_RATES])
    log_mean = float(logsumexp(log_products)) - math.log(log_products.size)
    return min(0.0, -log_mean / math.log(10))
