"""One renderer for each value of an experiment's `report` key."""

from collections.abc import Callable

from ens.errors import require_choice
from ens.report.document import Document
from ens.report.renderers import (
    calibration,
    curves,
    detectability,
    detectors,
    distortion,
    false_positives,
    quality,
    robustness,
    sweep,
)
from ens.report.results import Results

# Each with the studies that it reads.
RENDERERS: dict[str, tuple[Callable[[Results], Document], tuple[str, ...]]] = {
    "calibration": (calibration.render, ()),
    "detectability": (detectability.render, ()),
    "detectors": (detectors.render, ()),
    "distortion": (distortion.render, ("distortion",)),
    "false_positives": (false_positives.render, ("false_positives",)),
    "length_curves": (curves.against_length, ()),
    "quality": (quality.render, ("quality",)),
    "robustness": (robustness.render, ()),
    "size_curves": (curves.against_size, ()),
    "sweep": (sweep.render, ()),
}


def render(results: Results) -> Document:
    require_choice("report", results.manifest.report, RENDERERS)
    return RENDERERS[results.manifest.report][0](results)
