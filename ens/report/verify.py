"""Checking that nothing in a results folder was altered."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from ens.detection import model_free
from ens.errors import EnsError
from ens.replay.trace import Trace
from ens.report.folder import load_experiments, render_all
from ens.report.results import Results
from ens.store.manifest import CellEntry
from ens.store.records import UNMARKED, detection_record, experiment_replay, replayed_record, trace_inputs
from ens.store.shelves import Record

# Stored p-values are rounded to four decimals of their logarithm.
_TOLERANCE = 2e-4
_TRACES_AT_ONCE = 64


def verify(out: Path) -> str:
    """Every record file against its checksum, every model-free p-value against its tokens, every table against both."""
    experiments = load_experiments(out)
    files = next(iter(experiments.values())).store.check_all()
    checked: set[str] = set()
    untraced = 0
    for results in experiments.values():
        for cell in results.cells:
            _check_label(results, cell)
            for test in model_free.TESTS:
                if f"test:{test}" in cell.shelves and not cell.replays:
                    _check_p_values(results, cell, test, checked)
            if cell.replays and cell.shelves:
                untraced += _check_replay(results, cell, checked)
    tables = _check_tables(out, experiments)
    summary = f"Verified {files:,} record files, {len(checked):,} records of p-values, and {tables} tables."
    return summary + (
        f" {untraced:,} replayed records were not recomputed, as their traces are not here." if untraced else ""
    )


def _check_label(results: Results, cell: CellEntry) -> None:
    if cell.method != (cell.detector.label if cell.watermark else UNMARKED):
        raise EnsError(f"the manifest of {results.manifest.experiment} gives {cell.method} another method's settings")


def _unchecked(cell: CellEntry, test: str, indices: Iterable[int], checked: set[str]) -> list[int]:
    """Experiments share records. One counts as `checked` only for the same key and the same way of reading it."""
    notes, keys = (
        cell.shelves[f"test:{test}"],
        [cell.conditions.get(key) for key in ("seed", "key_per_text", "replays")],
    )
    reading = [cell.watermark, keys, test, notes["address"], notes["lengths"], notes["whole"]]
    names = {index: name for index in indices if (name := repr([*reading, index])) not in checked}
    checked.update(names.values())
    return list(names)


def _check_p_values(results: Results, cell: CellEntry, test: str, checked: set[str]) -> None:
    notes, texts, stored = cell.shelves[f"test:{test}"], results.texts(cell), results.records(cell, f"test:{test}")
    for index in _unchecked(cell, test, stored, checked):
        detect = partial(model_free.detect_prefixes, cell.detector_of(index), name=test)
        _require_same(detection_record(texts[index], notes, detect), stored[index], test, notes)


def _check_replay(results: Results, cell: CellEntry, checked: set[str]) -> int:
    """Draws the keys again for each text whose trace is there. Counts the records of the others."""
    stored = {
        test: results.records(cell, f"test:{test}") for test in model_free.TESTS if f"test:{test}" in cell.shelves
    }
    shelf, names = (
        results.store.at(cell.shelves["generations"]["traces"]),
        trace_inputs(results.records(cell, "generations")),
    )
    traced, texts = shelf.indices(names), results.texts(cell)
    wanted = {test: set(_unchecked(cell, test, traced & records.keys(), checked)) for test, records in stored.items()}
    indices = sorted(set().union(*wanted.values()))
    for start in range(0, len(indices), _TRACES_AT_ONCE):
        for index, record in shelf.records({i: names[i] for i in indices[start : start + _TRACES_AT_ONCE]}).items():
            trace = Trace.of(record) if cell.watermark else None
            keys = experiment_replay(cell.detector, trace, cell.replays, cell.conditions["seed"], index)
            for test in (test for test in stored if index in wanted[test]):
                notes = cell.shelves[f"test:{test}"]
                _require_same(
                    replayed_record(texts[index], notes, keys, cell.detector, test), stored[test][index], test, notes
                )
    return sum(len(records.keys() - traced) for records in stored.values())


def _require_same(fresh: Record, stored: Record, test: str, notes: Record) -> None:
    ours, theirs = np.array(fresh["log10_p"], float), np.array(stored["log10_p"], float)
    alike = fresh["scored_tokens"] == stored["scored_tokens"] and ours.shape == theirs.shape
    if not (alike and np.allclose(ours, theirs, rtol=0, atol=_TOLERANCE)):
        raise EnsError(f"the stored {test} p-value of text {stored['index']} in {notes['address']} is not its tokens'")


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
