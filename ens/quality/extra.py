"""Further metrics, by their name or script in Hugging Face's `evaluate`."""

from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

from ens.errors import EnsError


@cache
def load_metric(name: str) -> Any:
    import evaluate

    try:
        return evaluate.load(name)
    except (OSError, ImportError, ValueError) as error:
        raise EnsError(f"cannot load the metric {name} (one given by name needs the hub): {error}") from None


def extra_scores(name: str, candidate: str, reference: str) -> dict[str, float]:
    """Every number that the metric gives for one example. An empty output gives none, and counts as zero."""
    if not candidate.strip():
        return {}
    result = load_metric(name).compute(predictions=[candidate], references=[reference])
    return {f"{Path(name).stem}.{key}": float(value) for key, value in result.items() if isinstance(value, Real)}
