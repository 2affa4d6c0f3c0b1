"""The settings at which a model matches one published row, and repeats itself as much as human text does."""

import numpy as np
import pandas as pd
from scipy.special import logit

from ens.report import formatting
from ens.report.agreement import mean_new_contexts
from ens.report.document import Document
from ens.report.paper import with_published
from ens.report.results import Results
from ens.report.tables import Table


def matching_temperature(temperatures: np.ndarray, log10_p: np.ndarray, target: float) -> float | None:
    """log(-log10 p) is close to linear in the temperature. None unless the measurements straddle the target."""
    if not log10_p.min() < target < log10_p.max() < 0:
        return None
    return _fitted_temperature(temperatures, log10_p, target)


def _fitted_temperature(temperatures: np.ndarray, log10_p: np.ndarray, target: float) -> float:
    slope, intercept = np.polyfit(temperatures, np.log(-log10_p), 1)
    return float((np.log(-target) - intercept) / slope)


def matching_penalty(grid: pd.DataFrame, target: float, share: float) -> tuple[float, float] | None:
    """The penalty that gives this share of new contexts, each at its own matching temperature; and that temperature.

    None unless the grid's rows enclose both.
    """
    matched = []
    for penalty, rows in grid.groupby("repetition_penalty"):
        if rows["temperature"].nunique() < 2 or not (rows["median_log10_p"] < 0).all():
            return None
        temperature = _fitted_temperature(rows["temperature"].to_numpy(), rows["median_log10_p"].to_numpy(), target)
        odds = np.polyfit(rows["temperature"], logit(rows["new_contexts"].clip(1e-3, 1 - 1e-3)), 1)
        matched.append((penalty, temperature, np.polyval(odds, temperature)))
    penalties, temperatures, log_odds = np.array(matched).T
    if not ((np.diff(log_odds) > 0).all() and log_odds[0] <= logit(share) <= log_odds[-1]):
        return None
    # The temperature is found for the penalty as it will be written down.
    chosen = round(float(np.interp(logit(share), log_odds, penalties)), 2)
    found = float(np.interp(chosen, penalties, temperatures))
    return (chosen, found) if grid["temperature"].min() <= found <= grid["temperature"].max() else None


def _human_share(results: Results) -> tuple[float, str] | None:
    cell = results.cells[0]
    if "new_contexts" in cell.shelves:
        shares = [record["share"] for record in results.records(cell, "new_contexts").values()]
        return float(np.mean(shares)), f"measured on {len(shares)} texts of {cell.shelves['new_contexts']['corpus']}"
    share = cell.conditions.get("human_new_contexts")
    return (share, "the setting human_new_contexts") if share else None


def _render_both(results: Results, share: float, source: str) -> Document:
    parts = (
        results.detection_frame([cell]).head(1).assign(new_contexts=mean_new_contexts(results, [cell], cell.tokens))
        for cell in results.cells
    )
    frame, found = with_published(pd.concat(parts, ignore_index=True)), None
    known = frame.dropna(subset=["median_log10_p", "published_median_log10_p", "new_contexts"])
    if len(known) and known[["model", "method", "length"]].drop_duplicates().shape[0] == 1:
        found = matching_penalty(known, known["published_median_log10_p"].iloc[0], share)
    answer = (
        "No settings can be chosen: sweep penalties and temperatures on both sides of each target, with 250 tokens."
    )
    if found:
        answer = f"Both are matched at penalty {found[0]:.2f} and temperature {found[1]:.2f}. Configure the model so."
    rows = [
        [
            *(f"{row[key]:g}" for key in ("repetition_penalty", "temperature")),
            f"{row['new_contexts']:.1%}",
            *(formatting.detection_cells(row)[at] for at in (0, -1)),
            formatting.published_cells(row)[-1],
        ]
        for row in frame.to_dict("records")
    ]
    header = ["repetition penalty", "temperature", "new contexts", "texts", "median p", "published p"]
    targets = (
        f"In {results.cells[0].tokens} tokens of human text, {share:.1%} of contexts are new ({source}). Median p is "
        f"that of {frame['method'].iloc[0]} at {frame['length'].iloc[0]} tokens."
    )
    notes = [targets, answer, *formatting.detection_notes(rows), *map(results.provenance, results.groups())]
    return Document(
        results.manifest.experiment,
        frame,
        [Table("Calibration of the penalty and the temperature", header, rows, notes)],
    )


def render(results: Results) -> Document:
    if len({cell.conditions.get("repetition_penalty") for cell in results.cells}) > 1 and (
        human := _human_share(results)
    ):
        return _render_both(results, *human)
    frame = with_published(results.detection_frame())
    known = frame.dropna(subset=["median_log10_p", "published_median_log10_p"])
    known = known[known["length"] == known["length"].min()]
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
