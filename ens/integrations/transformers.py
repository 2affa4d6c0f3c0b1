"""The watermark inside transformers' `generate`."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
import torch
from transformers import GenerationConfig, LogitsProcessor
from transformers.generation.configuration_utils import BaseWatermarkingConfig

from ens.errors import EnsError
from ens.watermark.device import beside
from ens.watermark.marker import Marker
from ens.watermark.points import DEFAULT_POINTS, require_points
from ens.watermark.shortlist import shortlists


class WatermarkProcessor(LogitsProcessor):
    """Serves one call of `generate`. Its only state is where the prompt ends."""

    def __init__(self, watermark: Marker, shortlist: int | None = DEFAULT_POINTS) -> None:
        self._watermark = watermark
        self._points = shortlist if watermark.stack.scheme.unbiased else None
        self._prompt_length: int | None = None

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> torch.Tensor:
        """int [B, T], logits [B, V] -> log-probabilities [B, V].

        This is `Watermark.sample` without its draw. `generate` draws, so the scores that it reports stay meaningful.
        """
        if self._prompt_length is None:
            self._prompt_length = input_ids.shape[1]
        generated, rows = input_ids[:, self._prompt_length :], np.arange(len(scores))
        probs = scores.softmax(-1, dtype=torch.promote_types(scores.dtype, torch.float32))
        if self._points is None:
            self._watermark.mark_step(probs, rows, generated.cpu().numpy())
            return _log_in_place(probs)
        offsets = torch.rand(len(rows), dtype=torch.float64, device="cpu")
        supports, (history,) = shortlists(probs.float(), offsets, self._points, along=[generated])
        marked = self._watermark.mark_supports(supports, rows, history)
        owners, _, at = supports.entries(rows[marked])
        with np.errstate(divide="ignore"):
            log_masses = beside(probs, np.log(supports.masses[at])).to(probs.dtype)
        places = beside(probs, rows[marked][owners] * probs.shape[1] + supports.tokens[at])
        result = probs.fill_(-torch.inf).put_(places, log_masses)
        if not marked.all():
            plain = beside(probs, rows[~marked])
            result[plain] = scores[plain].log_softmax(-1, dtype=probs.dtype)
        return result


def _log_in_place(probs: torch.Tensor) -> torch.Tensor:
    # The CPU's logarithm is many times slower on zeros, and most of a reweighted row is zero.
    zeros = probs == 0
    return probs.clamp_(min=torch.finfo(probs.dtype).tiny).log_().masked_fill_(zeros, -torch.inf)


class WatermarkingConfig(BaseWatermarkingConfig):
    """What `generate(watermarking_config=...)` takes. It prints and serializes without its key."""

    # transformers serializes `__dict__`, which a slot stays out of.
    __slots__ = ("_watermark",)

    shortlist: int | None = DEFAULT_POINTS  # A pickle from 0.1.0 has none of its own.

    def __init__(self, watermark: Marker, shortlist: int | None = DEFAULT_POINTS) -> None:
        require_points(shortlist)
        self._watermark = watermark
        self.__dict__.update(method=watermark.label, shortlist=shortlist)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, WatermarkingConfig):
            return False
        return (self._watermark, self.shortlist) == (other._watermark, other.shortlist)

    def __deepcopy__(self, memo: dict[int, Any]) -> WatermarkingConfig:
        return WatermarkingConfig(self._watermark, self.shortlist)

    def validate(self) -> None:
        """A `Watermark` is checked when it is made."""

    def construct_processor(self, vocab_size: int, device: object = None) -> WatermarkProcessor:
        _require_plain_sampling()
        return WatermarkProcessor(self._watermark, self.shortlist)


def _require_plain_sampling() -> None:
    # transformers tells a watermark nothing about the decoding mode, so read it from the callers.
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        settings = frame.f_locals.get("generation_config")
        if not isinstance(settings, GenerationConfig):
            continue
        mode = frame.f_locals.get("generation_mode") or settings.get_generation_mode()
        if mode != "sample":
            raise EnsError(
                f"the watermark needs plain sampling, but generate() would run {mode.value}: "
                "pass do_sample=True and num_beams=1, with no assistant model or prompt lookup"
            )
        if frame.f_code.co_name == "generate":
            return
