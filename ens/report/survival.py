"""What attacks left of the texts, and which texts they left unscored."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ens.report import formatting
from ens.report.paper import with_published
from ens.report.results import Results
from ens.store.manifest import CellEntry
from ens.store.records import usable
from ens.store.shelves import Record

_FAILURES = ("refused", "empty", "cut_off")


def _survival(results: Results, cell: CellEntry) -> Record:
    """Means over the texts that were scored, and counts of those that could not be."""
    if "attacked" not in cell.shelves:
        return dict.fromkeys([*formatting.SURVIVAL, *_FAILURES, "leaked_tags"], math.nan)
    records = results.records(cell, "attacked")
    similarity = results.records(cell, "survival") if "survival" in cell.shelves else {}
    sources = {"overlap": usable(records), "length_ratio": usable(records), "bertscore": similarity}
    statuses = Counter(record["status"] for record in records.values())
    return {
        **{key: np.mean([row[key] for row in rows.values()]) if rows else math.nan for key, rows in sources.items()},
        **{status: statuses[status] for status in _FAILURES},
        "leaked_tags": sum(record["leaked_tags"] for record in records.values()),
    }


def attacked_frame(results: Results, cells: Sequence[CellEntry]) -> pd.DataFrame:
    frames = [
        results.detection_frame([cell]).assign(**_survival(results, cell))
        for cell in cells
        if cell.not_run or any(results.lengths(cell, test) for test in cell.tests)
    ]
    return with_published(pd.concat(frames, ignore_index=True) if frames else results.detection_frame(cells))


def attack_notes(results: Results, cells: Sequence[CellEntry]) -> list[str]:
    """Everything about attacks that a table must not leave unsaid."""
    notes = [f"{cell.attack} was not run: {cell.not_run}" for cell in cells if cell.not_run]
    for cell in cells:
        counts, whose = _survival(results, cell), "all methods" if cell.replays else cell.method
        if failed := ", ".join(f"{counts[key]} {key.replace('_', ' ')}" for key in _FAILURES if counts[key] > 0):
            notes.append(f"Not scored for {whose} under {cell.attack}: {failed}.")
        attacked = results.records(cell, "attacked").values() if "attacked" in cell.shelves else []
        if cut := sum(bool(text.get("cut_windows")) for text in attacked):
            notes.append(
                f"In {cut} texts of {whose}, {cell.attack} ran on to a window's limit, and was scored as it stood."
            )
        if counts["leaked_tags"] > 0:
            notes.append(f"Control tags leaked into {counts['leaked_tags']} texts of {whose}, and were removed.")
    if any(note.startswith("Not scored") for note in notes):
        notes.append("retry_failed=true tries those again.")
    return list(dict.fromkeys(notes))
