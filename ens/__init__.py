"""Ensembles of unbiased language-model watermarks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ens.version import __version__ as __version__

if TYPE_CHECKING:
    from ens.api import Watermark
    from ens.detection.result import Detection, SpanDetection, TextDetection
    from ens.models.sources import fetch_model
    from ens.report.export import results_dataset, results_frame

__all__ = [
    "Detection",
    "SpanDetection",
    "TextDetection",
    "Watermark",
    "fetch_model",
    "results_dataset",
    "results_frame",
]

_MODULES = {
    "Detection": "ens.detection.result",
    "SpanDetection": "ens.detection.result",
    "TextDetection": "ens.detection.result",
    "fetch_model": "ens.models.sources",
    "Watermark": "ens.api",
    "results_dataset": "ens.report.export",
    "results_frame": "ens.report.export",
}


def __getattr__(name: str) -> Any:
    # Lazy, so that `ens --help` loads no numerical library.
    if name in _MODULES:
        return getattr(import_module(_MODULES[name]), name)
    raise AttributeError(f"module 'ens' has no attribute {name!r}")
