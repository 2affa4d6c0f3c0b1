"""Methods against tests, on the same texts; and the search for marked passages."""

import math
from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from ens.report import plots, statistics
from ens.report.comparisons import median_gap, median_ratio
from ens.report.document import Document, by_attack, group_suffix, subject
from ens.report.needed import BASELINE, WANTED_TPR, share_of_baseline, tokens_needed
from ens.report.results import Results, find
from ens.report.spans import span_frame, span_table
from ens.report.tables import Table
from ens.store.manifest import CellEntry

_CONTRASTS = (
    ("ENS-DiPmark(alpha=0.3,n=10)", "ENS-DiPmark(alpha=0.3,n=5)"),
    ("ENS-gamma-reweight(n=10)", "ENS-gamma-reweight(n=5)"),
    ("ENS-MCMark(l=20,n=5)", "ENS-MCMark(l=20,n=3)"),
    ("ENS-MCMark(l=20,n=3)", "SynthID(m=30)"),
    ("ENS-MCMark(l=20,n=3)", "Gumbel-max"),
    ("ENS-gamma-reweight(n=10,strength=0.7)", "ENS-gamma-reweight(n=10)"),
    ("ENS-MCMark(l=20,n=5,strength=0.8)", "ENS-MCMark(l=20,n=5)"),
)


def render(results: Results) -> Document:
    document = Document(results.manifest.experiment, results.detection_frame())
    for attack, cells in by_attack(results):
        suffix, frame = group_suffix(results, cells) + attack, results.detection_frame(cells)
        summary = _summary(results, cells, frame)
        document.more_data[f"tokens_needed{suffix}"] = summary
        document.tables += [*_summary_tables(results, cells, summary), *_contrasts(results, cells, summary)]
        if "span" in cells[0].shelves:
            document.more_data[f"spans{suffix}"] = spans = span_frame(results, cells)
            document.tables.append(span_table(cells, spans))
        caption = f"Each test on the same texts: {subject(cells)}. Bands: 95% intervals."
        height = 1.3 + 2 * math.ceil(len(cells) / 4)
        document.plots.append(plots.Plot(f"tpr_vs_length{suffix}", caption, frame, _draw, (10.5, height)))
    return document


def _summary(results: Results, cells: Sequence[CellEntry], frame: pd.DataFrame) -> pd.DataFrame:
    length, rows = frame.groupby("test")["length"].max().min(), []
    baseline = find(cells, BASELINE, cells[0].attack) if "paper" in cells[0].tests else None
    for cell in cells:
        for test, curve in frame[frame["method"] == cell.method].groupby("test", sort=False):
            at = curve["length"].to_numpy()
            # The rate's upper bound gives the length's lower one.
            needed = tokens_needed(at, curve[["tpr_1e-5", "tpr_1e-5_high", "tpr_1e-5_low"]].to_numpy().T).tolist()
            ratio = statistics.UNKNOWN
            if length in results.lengths(cell, "paper") and length in at and test != "paper":
                ratio = median_ratio(results.log10_p(cell, test, length), results.log10_p(cell, "paper", length))
            row = results.detection_row(cell, test, length if length in at else at[-1]) | {"longest": at[-1]}
            if baseline:
                row |= share_of_baseline(results, cell, test, baseline).columns("share_of_baseline")
            rows.append(row | statistics.Estimate(*needed).columns("tokens_needed") | ratio.columns("ratio_to_paper"))
    return pd.DataFrame(rows)


def _summary_tables(results: Results, cells: Sequence[CellEntry], summary: pd.DataFrame) -> list[Table]:
    def needed(row: pd.Series) -> str:
        ends = statistics.Estimate.of(row, "tokens_needed")
        value, low, high = (f">{row['longest']}" if math.isnan(x) else f"{x:.0f}" for x in ends)
        return value if value == low == high else f"{value} [{low}, {high}]"

    def strength(row: pd.Series) -> str:
        ratio = statistics.Estimate.of(row, "ratio_to_paper")
        return f"{row['median_log10_p']:.1f}" + ("" if math.isnan(ratio.value) else f", ×{ratio.text('.2f')}")

    def share(row: pd.Series) -> str:
        ends = statistics.Estimate.of(row, "share_of_baseline")
        return "not reached" if math.isnan(ends.value) else ends.text(".2f").replace("nan", "?")

    counts = ", ".join(f"{test} {count}" for test, count in summary.groupby("test", sort=False)["texts"].max().items())
    knows = " They know the repetition penalty." if cells[0].conditions.get("repetition_penalty", 1) != 1 else ""
    knows += " They and the span search use each text's first key." if cells[0].replays else ""
    knows += " The weighted tests fit temperature and penalty." if "weighted" in cells[0].tests else ""
    common = (
        f"Texts a method: {counts}. The model tests are not told the temperature.{knows} {results.provenance(cells)}"
    )
    views = [
        ("Tokens needed for 90% TPR at FPR 0.001%", needed, "Brackets: where the rate's 95% interval reaches 90%."),
        (
            f"Median log10 p at {summary['length'].min()} tokens",
            strength,
            "× is its ratio to the paper test's on the same texts, with a 95% paired bootstrap interval.",
        ),
    ]
    if "share_of_baseline" in summary and summary["share_of_baseline"].notna().any():
        title = f"Tokens needed, as a share of those that {BASELINE} needs under the paper test"
        views.insert(1, (title, share, "On the same texts. Brackets are 95% paired bootstrap intervals."))
    tests, tables = list(summary["test"].unique()), []
    for title, describe, note in views:
        text = {(row["method"], row["test"]): describe(row) for _, row in summary.iterrows()}
        rows = [[cell.method, *(text.get((cell.method, test), "not valid") for test in tests)] for cell in cells]
        tables.append(Table(f"{title}: {subject(cells)}", ["method", *tests], rows, [f"{note} {common}"]))
    return tables


def _contrasts(results: Results, cells: Sequence[CellEntry], summary: pd.DataFrame) -> list[Table]:
    tests, rows = summary.groupby("test", sort=False)["length"].first(), []
    for names in _CONTRASTS:
        first, second = (find(cells, name, cells[0].attack) for name in names)
        if first and second:
            pairs = ([[results.log10_p(cell, *test)] for cell in (first, second)] for test in tests.items())
            rows.append([" less ".join(names), *(median_gap(*pair).text("+.1f") for pair in pairs)])
    title = f"Differences in median log10 p at {tests.min()} tokens: {subject(cells)}"
    note = "Negative means that the first is detected better. Brackets are 95% bootstrap intervals, paired by prompt."
    return [Table(title, ["methods", *tests.index], rows, [note])] if rows else []


def _draw(figure: Figure, frame: pd.DataFrame) -> None:
    methods, tests = frame["method"].unique(), list(frame["test"].unique())
    for axes, method in zip(plots.panels(figure, len(methods), 4, sharey=True), methods, strict=True):
        plots.draw_curves(axes, frame[frame["method"] == method], "length", "tpr_1e-5", "test", tests)
        axes.axhline(WANTED_TPR, color="0.45", linewidth=0.7)
        plots.title_panel(axes, method)
        if not axes.get_subplotspec().is_first_col():
            axes.set_ylabel("")
    plots.add_legend(figure, 5)
