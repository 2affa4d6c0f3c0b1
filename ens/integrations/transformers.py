"""The watermark inside transformers' `generate`."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
import torch
from transformers import GenerationConfig, LogitsProcessor
from transformers.generation.configuration_utils import BaseWatermarkingConfig

from ens.errors import EnsError
from ens.watermark.marker import Marker


class WatermarkProcessor(LogitsProcessor):
    """Serves one call of `generate`. Its only state is where the prompt ends."""

    def __init__(self, watermark: Marker) -> None:
        self._watermark = watermark
        self._prompt_length: int | None = None

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> torch.Tensor:
        """int [B, T], logits [B, V] -> log-probabilities [B, V]."""
        if self._prompt_length is None:
            self._prompt_length = input_ids.shape[1]
        generated = input_ids[:, self._prompt_length :].cpu().numpy()
        probs = scores.softmax(-1, dtype=torch.promote_types(scores.dtype, torch.float32))
        self._watermark.mark_step(probs, np.arange(len(probs)), generated)
        return _log_in_place(probs)


def _log_in_place(probs: torch.Tensor) -> torch.Tensor:
    # The CPU's logarithm is many times slower on zeros, and most of a reweighted row is zero.
    zeros = probs == 0
    return probs.clamp_(min=torch.finfo(probs.dtype).tiny).log_().masked_fill_(zeros, -torch.inf)


class WatermarkingConfig(BaseWatermarkingConfig):
    """What `generate(watermarking_config=...)` takes. It prints and serializes without its key."""

    # transformers serializes `__dict__`, which a slot stays out of.
    __slots__ = ("_watermark",)

    def __init__(self, watermark: Marker) -> None:
        self._watermark = watermark
        self.__dict__.update(method=watermark.label)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WatermarkingConfig) and self._watermark == other._watermark

    def __deepcopy__(self, memo: dict[int, Any]) -> WatermarkingConfig:
        return WatermarkingConfig(self._watermark)

    def validate(self) -> None:
        """A `Watermark` is checked when it is made."""

    def construct_processor(self, vocab_size: int, device: object = None) -> WatermarkProcessor:
        _require_plain_sampling()
        return WatermarkProcessor(self._watermark)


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
