"""Tables 2 and 3: detectability after each attack, beside how much of the text survives it."""

import pandas as pd
from matplotlib.figure import Figure

from ens.report import formatting, plots
from ens.report.document import Document, group_suffix, replay_mark, subject
from ens.report.paper import TABLE_3_WARNING
from ens.report.results import Results
from ens.report.survival import attack_notes, attacked_frame
from ens.report.tables import Table
from ens.store.manifest import CellEntry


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
                *(formatting.published_cells(row) if published else []),
            ]
            for row in part.to_dict("records")
        ]
        notes = attack_notes(results, cells)
        if published and cell.attack in ("back_translation", "random_replacement"):
            notes.append(TABLE_3_WARNING)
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
        title = f"Attack {cell.attack}, {test} test: {cell.model} on {cell.dataset}{replay_mark(cells)}"
        header += formatting.PUBLISHED_HEADER if published else []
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
