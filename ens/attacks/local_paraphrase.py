"""Paraphrase by a model on this machine: what a profile without an API key can really run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ens.attacks.base import Attack, Source, Tools
from ens.attacks.rewriting import PARAPHRASE, judge_reply
from ens.generation.settings import Sampling
from ens.models.settings import DEFAULT_MODEL, ModelConfig
from ens.models.sources import model_identity

_SPARE_TOKENS = 64


@dataclass
class LocalParaphrase(Attack):
    name = "local_paraphrase"
    model: str = DEFAULT_MODEL
    temperature: float = 0.7

    def __post_init__(self) -> None:
        self._config = ModelConfig(self.model, temperature=self.temperature)

    @property
    def label(self) -> str:
        return f"{self.name}({self._config.label})"

    def identity(self) -> dict[str, Any]:
        return {**super().identity(), "model": model_identity(self._config), "instruction": PARAPHRASE}

    def models(self) -> list[ModelConfig]:
        return [self._config]

    def run(self, sources: Sequence[Source], tools: Tools) -> None:
        from ens.generation.decode import Request, complete
        from ens.models.loading import load_model

        model, sampling = load_model(self._config), Sampling(tools.tokens + _SPARE_TOKENS, self.temperature)
        requests = [
            Request(model.encode_prompt(f"{PARAPHRASE}\n\n{source.text}", sampling.tokens)[0], source.seed)
            for source in sources
        ]
        for batch in complete(model, requests, sampling):
            tools.deliver(
                [
                    (at, judge_reply(model.codec.decode(reply.token_ids), sources[at].text, cut_off=not reply.ended))
                    for at, reply in batch
                ]
            )
