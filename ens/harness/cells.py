"""A cell: one model, dataset, method and attack, with all that decides its texts."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from ens.attacks import Attack
from ens.data.datasets import DatasetConfig
from ens.generation.settings import ModelConfig, Sampling
from ens.generation.sources import model_identity
from ens.harness.records import UNMARKED, experiment_detector, experiment_watermark
from ens.watermark import keyed
from ens.watermark.ensemble import Watermark

# Raise this when the same settings would give other texts.
DECODING_VERSION = 1


@dataclass(frozen=True, eq=False)
class Cell:
    model: ModelConfig
    dataset: DatasetConfig
    method: dict[str, Any] | None  # `Watermark.settings`, or None for no watermark.
    attack: Attack | None
    sampling: Sampling
    seed: int
    texts: int
    tokens: int  # The longest length that is scored; `sampling.tokens` adds the spare ones.
    not_run: str | None = None  # Why the attack is left out, and how to run it.

    @cached_property
    def watermark(self) -> Watermark | None:
        return experiment_watermark(self.method, self.seed) if self.method else None

    @cached_property
    def detector(self) -> Watermark:
        return experiment_detector(self.method, self.seed)

    @cached_property
    def unmarked(self) -> "Cell":
        return replace(self, method=None, attack=None)

    @property
    def method_label(self) -> str:
        return self.watermark.label if self.watermark else UNMARKED

    @property
    def attack_label(self) -> str:
        return self.attack.label if self.attack else "none"

    @cached_property
    def generation_settings(self) -> dict[str, Any]:
        return {
            "decoding": DECODING_VERSION,
            "keyed_function": keyed.VERSION,
            "model": model_identity(self.model),
            "dataset": self.dataset.identity,
            "method": self.method,
            "sampling": asdict(self.sampling),
            "seed": self.seed,
        }
