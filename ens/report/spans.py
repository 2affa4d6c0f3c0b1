"""How often a marked passage is found inside human text: by the span search, and by the whole-text test."""

from collections.abc import Sequence

import pandas as pd

from ens.report import formatting, statistics
from ens.report.document import subject
from ens.report.results import Results, labels
from ens.report.tables import Table
from ens.store.manifest import CellEntry

_LOG10_FPR = -3


def span_frame(results: Results, cells: Sequence[CellEntry]) -> pd.DataFrame:
    rows = []
    for cell in cells:
        records = pd.DataFrame(
            results.records(cell, "span").values(), columns=["span_log10_p", "whole_log10_p", "overlap"]
        )
        row = {**labels(cell), **{key: cell.shelves["span"][key] for key in ("corpus", "marked", "human")}}
        for name in ("whole", "span"):
            found = records[f"{name}_log10_p"] <= _LOG10_FPR
            row |= statistics.proportion(int(found.sum()), len(records)).columns(f"{name}_tpr_1e-3")
        rows.append(row | {"texts": len(records), "median_overlap": records["overlap"][found].median()})
    return pd.DataFrame(rows)


def span_table(cells: Sequence[CellEntry], spans: pd.DataFrame) -> Table:
    rows = [
        [
            row["method"],
            str(row["texts"]),
            *(formatting.rate(row, f"{name}_tpr_1e-3") for name in ("whole", "span")),
            "" if pd.isna(row["median_overlap"]) else f"{row['median_overlap']:.2f}",
        ]
        for row in spans.to_dict("records")
    ]
    first = spans.iloc[0]
    title = f"{first['marked']} marked tokens inside {first['human']} human ones: {subject(cells)}"
    header = ["method", "texts", "found by the whole-text mixture test, %", "by the span search, %", "overlap"]
    note = (
        f"At FPR 0.1%, with Wilson's 95% intervals. Human text: {first['corpus']}. Overlap is the median intersection "
        "over union of the reported and the true passage, where one was found."
    )
    return Table(title, header, rows, [note])
