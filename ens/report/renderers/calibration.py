"""The temperature at which a model matches one published row."""

import numpy as np

from ens.report import formatting
from ens.report.document import Document
from ens.report.paper import with_published
from ens.report.results import Results
from ens.report.tables import Table


def matching_temperature(temperatures: np.ndarray, log10_p: np.ndarray, target: float) -> float | None:
    """log(-log10 p) is close to linear in the temperature. None unless the measurements straddle the target."""
    if not log10_p.min() < target < log10_p.max() < 0:
        return None
    slope, intercept = np.polyfit(temperatures, np.log(-log10_p), 1)
    return float((np.log(-target) - intercept) / slope)


def render(results: Results) -> Document:
    frame = with_published(results.detection_frame())
    known = frame.dropna(subset=["median_log10_p", "published_median_log10_p"])
    answer = "No temperature can be chosen: sweep temperatures on both sides of the published value, at 250 tokens."
    if len(known) and known[["model", "method", "length"]].drop_duplicates().shape[0] == 1:
        temperatures, log10_p = known["temperature"].to_numpy(), known["median_log10_p"].to_numpy()
        if found := matching_temperature(temperatures, log10_p, known["published_median_log10_p"].iloc[0]):
            answer = f"The published median p is matched at temperature {found:.2f}. Set it in the model's config."
    rows = [
        [f"{row['temperature']:g}", row["method"], *formatting.detection_cells(row), *formatting.published_cells(row)]
        for row in frame.to_dict("records")
    ]
    header = ["temperature", "method", *formatting.DETECTION_HEADER, *formatting.PUBLISHED_HEADER]
    notes = [answer, " ".join([*formatting.detection_notes(rows), *map(results.provenance, results.groups())])]
    return Document(results.manifest.experiment, frame, [Table("Calibration of the temperature", header, rows, notes)])
