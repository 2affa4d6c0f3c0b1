"""A cell: one model, dataset, method and attack, with all that decides its texts."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ens.api import Watermark
from ens.attacks import Attack
from ens.data.datasets import DatasetConfig, load_examples
from ens.generation.settings import Sampling
from ens.models.settings import ModelConfig
from ens.models.sources import model_identity
from ens.store.records import UNMARKED, experiment_detector, experiment_watermark
from ens.watermark import keyed

if TYPE_CHECKING:
    from ens.models.loading import LanguageModel

# Raise this when the same settings would give other texts.
DECODING_VERSION = 1
# Sampling settings that 0.1.0 lacked, with the values that it had in effect. Those stay out of a shelf's address.
_IMPLIED = {("shortlist", None)}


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
            "sampling": {key: x for key, x in asdict(self.sampling).items() if (key, x) not in _IMPLIED},
            "seed": self.seed,
        }

    def prompt(self, model: "LanguageModel", index: int) -> tuple[list[int], bool]:
        """Text `index` answers prompt `index`, cycling through a set that is too small. Also says if it was cut."""
        examples = load_examples(self.dataset)
        example = examples[index % len(examples)]
        text = example.source if model.network.config.is_encoder_decoder else example.prompt
        return model.encode_prompt(text, self.sampling.tokens)
