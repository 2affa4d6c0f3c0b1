"""The `bert-score` package, made to use a given folder and no kernel that must be compiled."""

from pathlib import Path
from typing import Any

import bert_score
import torch
from bert_score.utils import model2layers
from torch.overrides import TorchFunctionMode

from ens.errors import EnsError


class _Folder(str):
    """The package loads an encoder as T5 if its path holds "t5" anywhere. Only the encoder's name may decide that."""

    name = ""

    def __contains__(self, part: object) -> bool:
        return "t5" in self.name if part == "t5" else super().__contains__(str(part))


def load_scorer(name: str, folder: Path, layers: int | None, baseline_language: str | None) -> Any:
    """The package knows its default layers and its baselines by the encoder's hub name."""
    if not (layers := layers or model2layers.get(name)):
        raise EnsError(f"bert-score has no default layer for {name}: set quality.encoder_layers")
    source = _Folder(folder)
    source.name = Path(name).name
    baseline = Path(bert_score.__file__).parent / "rescale_baseline" / str(baseline_language) / f"{name}.tsv"
    try:
        scorer = bert_score.BERTScorer(
            model_type=source,
            num_layers=layers,
            lang=baseline_language,
            rescale_with_baseline=baseline_language is not None,
            baseline_path=str(baseline),
            use_fast_tokenizer=True,
        )
        if baseline_language:
            _ = scorer.baseline_vals
    except (OSError, ValueError, AssertionError) as error:
        raise EnsError(f"cannot load BERTScore's encoder {name}: {error}") from None
    return scorer


class _PlainOuterProducts(TorchFunctionMode):
    """On CUDA, torch gives these to a Triton kernel that needs gcc and Python.h (pytorch issue 196977)."""

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function is torch.bmm and args[0].shape[2] == 1 and not kwargs:
            return args[0] * args[1]
        return function(*args, **(kwargs or {}))


def score_pairs(scorer: Any, candidates: list[str], references: list[str]) -> Any:
    with _PlainOuterProducts():
        return scorer.score(candidates, references, batch_size=8)
