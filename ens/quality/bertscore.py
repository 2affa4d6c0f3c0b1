"""BERTScore, through the `bert-score` package."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ens.errors import EnsError
from ens.models.settings import ModelConfig
from ens.models.sources import content_id, local_folder

_MINILM_LAYERS = 6


@dataclass(frozen=True)
class BertScore:
    encoder: str
    layers: int | None = None
    baseline_language: str | None = None

    @property
    def label(self) -> str:
        scale = f"rescaled with the '{self.baseline_language}' baseline" if self.baseline_language else "not rescaled"
        return f"{ModelConfig(self.encoder).label}, {scale}"

    @property
    def identity(self) -> dict[str, Any]:
        return {"encoder": content_id(ModelConfig(self.encoder)), "layers": self.layers, "label": self.label}

    def __call__(self, candidates: Sequence[str], references: Sequence[str]) -> np.ndarray:
        """Precision, recall and F1: float [N, 3]. An empty text, on which the package raises, scores zero."""
        scores = np.zeros((len(candidates), 3))
        filled = [i for i, pair in enumerate(zip(candidates, references, strict=True)) if all(map(str.strip, pair))]
        if filled:
            parts = _scorer(self).score([candidates[i] for i in filled], [references[i] for i in filled], batch_size=8)
            scores[filled] = np.nan_to_num(np.stack([part.numpy() for part in parts], 1))
        return scores

    def preflight(self) -> None:
        _scorer(self)


@lru_cache(maxsize=1)
def _scorer(settings: BertScore) -> Any:
    from bert_score import BERTScorer

    try:
        scorer = BERTScorer(
            model_type=str(local_folder(settings.encoder) or settings.encoder),
            num_layers=settings.layers or (_MINILM_LAYERS if settings.encoder == "minilm" else None),
            lang=settings.baseline_language,
            rescale_with_baseline=settings.baseline_language is not None,
            use_fast_tokenizer=True,
        )
        if settings.baseline_language:
            _ = scorer.baseline_vals
    except KeyError:
        raise EnsError(f"bert-score has no default layer for {settings.encoder}: set quality.encoder_layers") from None
    except (OSError, ValueError, AssertionError) as error:
        raise EnsError(f"cannot load BERTScore's encoder {settings.encoder}: {error}") from None
    return scorer
