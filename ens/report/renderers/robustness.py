"""Tables 2 and 3: detectability after each attack, beside how much of the text survives it."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ens.harness.manifest import CellEntry
from ens.harness.records import usable
from ens.harness.store import Record
from ens.report import formatting, plots
from ens.report.document import Document, group_suffix, subject
from ens.report.paper import TABLE_3_WARNING, with_published
from ens.report.results import Results
from ens.report.tables import Table

FAILURES = ("refused", "empty", "cut_off")


def survival(results: Results, cell: CellEntry) -> Record:
    """Means over the texts that were scored, and counts of those that could not be."""
    if "attacked" not in cell.shelves:
        return dict.fromkeys([*formatting.SURVIVAL, *FAILURES, "leaked_tags"], math.nan)
    records = results.records(cell, "attacked")
    similarity = results.records(cell, "survival") if "survival" in cell.shelves else {}
    sources = {"overlap": usable(records), "length_ratio": usable(records), "bertscore": similarity}
    statuses = Counter(record["status"] for record in records.values())
    return {
        **{key: np.mean([row[key] for row in rows.values()]) if rows else math.nan for key, rows in sources.items()},
        **{status: statuses[status] for status in FAILURES},
        "leaked_tags": sum(record["leaked_tags"] for record in records.values()),
    }


def attacked_frame(results: Results, cells: Sequence[CellEntry]) -> pd.DataFrame:
    frames = [
        results.detection_frame([cell]).assign(**survival(results, cell))
        for cell in cells
        if cell.not_run or any(results.lengths(cell, test) for test in cell.tests)
    ]
    return with_published(pd.concat(frames, ignore_index=True) if frames else results.detection_frame(cells))


def attack_notes(results: Results, cells: Sequence[CellEntry]) -> list[str]:
    """Everything about attacks that a table must not leave unsaid."""
    notes = [f"{cell.attack} was not run: {cell.not_run}" for cell in cells if cell.not_run]
    for cell in cells:
        counts = survival(results, cell)
        if failed := ", ".join(f"{counts[key]} {key.replace('_', ' ')}" for key in FAILURES if counts[key] > 0):
            notes.append(f"Not scored for {cell.method} under {cell.attack}: {failed}.")
        if counts["leaked_tags"] > 0:
            notes.append(f"Control tags leaked into {counts['leaked_tags']} texts of {cell.method}, and were removed.")
    if any(note.startswith("Not scored") for note in notes):
        notes.append("retry_failed=true tries those again.")
    return list(dict.fromkeys(notes))


def render(results: Results) -> Document:
    document = Document(results.manifest.experiment, attacked_frame(results, results.cells))
    for group in results.groups():
        for attack in dict.fromkeys(cell.attack for cell in group):
            document.tables += _tables(results, [cell for cell in group if cell.attack == attack])
        if plot := _rate_plot(results, group):
            document.plots.append(plot)
    return document


def _tables(results: Results, cells: list[CellEntry]) -> list[Table]:
    cell, tables = cells[0], []
    for (test, length), part in attacked_frame(results, cells).groupby(["test", "length"], sort=False):
        if cell.not_run and test != cell.tests[0]:
            continue
        published = cell.attack != "none" and bool(part["published_median_log10_p"].notna().any())
        measures = [key for key in formatting.SURVIVAL if part[key].notna().any()]
        rows = [
            [
                row["method"],
                *formatting.detection_cells(row),
                *formatting.survival_cells(row, measures),
                *formatting.published_cells(row) * published,
            ]
            for row in part.to_dict("records")
        ]
        notes = attack_notes(results, cells)
        notes += [TABLE_3_WARNING] * (published and cell.attack in ("back_translation", "random_replacement"))
        if measures:
            notes.append(
                f"Each text's first {length} tokens were attacked, and the result was scored whole. Token overlap is "
                "the share of the original tokens that remain."
            )
        if "bertscore" in measures:
            notes.append(f"BERTScore against the original: {cell.shelves['survival']['bertscore']}.")
        if not cell.not_run:
            notes += [*formatting.detection_notes(rows), results.provenance(cells)]
        header = ["method", *formatting.DETECTION_HEADER, *map(formatting.SURVIVAL.__getitem__, measures)]
        title = f"Attack {cell.attack}, {test} test: {cell.model} on {cell.dataset}"
        header += formatting.PUBLISHED_HEADER * published
        tables.append(Table(title, header, rows, [" ".join(notes)], primary=test == cell.tests[0]))
    return tables


def _rate_plot(results: Results, group: list[CellEntry]) -> plots.Plot | None:
    replaced = [cell for cell in group if cell.attack_settings.get("name") == "random_replacement"]
    if not replaced:
        return None
    cells = [cell for cell in group if cell.attack == "none"] + replaced
    frames = [results.detection_frame([cell]).assign(rate=cell.attack_settings.get("rate", 0.0)) for cell in cells]
    data = pd.concat(frames, ignore_index=True).query(f"length == {group[0].tokens}")

    def draw(figure: Figure, frame: pd.DataFrame) -> None:
        tests = frame["test"].unique()
        for axes, test in zip(plots.panels(figure, len(tests), 3, sharey=True), tests, strict=True):
            plots.draw_curves(axes, frame[frame["test"] == test], "rate", "tpr_1e-4", "method")
            axes.set(title=f"{test} test", xlabel="share of tokens replaced")
        plots.add_legend(figure)

    caption = f"Random token replacement in {group[0].tokens}-token texts: {subject(group)}. Bands: 95% intervals."
    return plots.Plot(f"tpr_vs_replacement_rate{group_suffix(results, group)}", caption, data, draw, (9, 3.8))
