"""Checking that nothing in a results folder was altered."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from ens.detection import model_free
from ens.errors import EnsError
from ens.report.folder import load_experiments, render_all
from ens.report.results import Results
from ens.store.manifest import CellEntry
from ens.store.records import UNMARKED, detection_record
from ens.store.shelves import Record

# Stored p-values are rounded to four decimals of their logarithm.
_TOLERANCE = 2e-4


def verify(out: Path) -> str:
    """Every record file against its checksum, every model-free p-value against its tokens, every table against both."""
    experiments = load_experiments(out)
    files = next(iter(experiments.values())).store.check_all()
    checked: set[str] = set()
    for results in experiments.values():
        for cell in results.cells:
            _check_label(results, cell)
            for test in model_free.TESTS:
                if f"test:{test}" in cell.shelves:
                    _check_p_values(results, cell, test, checked)
    tables = _check_tables(out, experiments)
    return f"Verified {files:,} record files, {len(checked):,} records of p-values, and {tables} tables."


def _check_label(results: Results, cell: CellEntry) -> None:
    if cell.method != (cell.detector.label if cell.watermark else UNMARKED):
        raise EnsError(f"the manifest of {results.manifest.experiment} gives {cell.method} another method's settings")


def _check_p_values(results: Results, cell: CellEntry, test: str, checked: set[str]) -> None:
    """Experiments share records. One counts as `checked` only for the same key and the same way of reading it."""
    notes, texts = cell.shelves[f"test:{test}"], results.texts(cell)
    reading = [cell.watermark, cell.conditions["seed"], test, notes["address"], notes["lengths"], notes["whole"]]
    detect = partial(model_free.detect_prefixes, cell.detector, name=test)
    for index, stored in results.records(cell, f"test:{test}").items():
        if (name := repr([*reading, index])) in checked:
            continue
        checked.add(name)
        if not _agree(detection_record(texts[index], notes, detect), stored):
            raise EnsError(f"the stored {test} p-value of text {index} in {notes['address']} is not its tokens'")


def _agree(fresh: Record, stored: Record) -> bool:
    if fresh["scored_tokens"] != stored["scored_tokens"] or len(fresh["log10_p"]) != len(stored["log10_p"]):
        return False
    return all(map(partial(math.isclose, abs_tol=_TOLERANCE), fresh["log10_p"], stored["log10_p"]))


def _check_tables(out: Path, experiments: Mapping[str, Results]) -> int:
    expected = {
        out / name / file: text
        for name, document in render_all(experiments).items()
        for file, text in document.text_files().items()
        if name in experiments or (out / name).exists()  # A run writes no verdict; only `ens render` does.
    }
    found = {path: path.read_text("utf-8", "replace") for path in expected if path.is_file()}
    if altered := [str(path) for path, text in expected.items() if found.get(path) != text]:
        raise EnsError(f"these files are not what the records give: {', '.join(altered)}")
    return len(expected)
