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
_UNTRACED = "replayed records were not recomputed, as their traces are not here."
_WITH_A_MODEL = "records of the weighted and model tests need a model, so only their checksums were checked."
_OLDER_LAYOUT = (
    "files are not in this release's layout, so only their CSV data were compared. `ens render` renews them."
)
_BY_CHECKSUM = "Texts, attacks, quality scores and the records of other studies are checked by their checksums alone."


def verify(out: Path) -> str:
    """Every record file against its checksum, every model-free p-value against its tokens, every table against both."""
    experiments = load_experiments(out)
    files = next(iter(experiments.values())).store.check_all()
    checked: set[str] = set()
    skipped: dict[str, set[tuple[str, int]]] = {_UNTRACED: set(), _WITH_A_MODEL: set()}
    for results in experiments.values():
        for cell in results.cells:
            _check_label(results, cell)
            for test in (test for test in cell.tests if f"test:{test}" in cell.shelves):
                if test not in model_free.TESTS:
                    address = cell.shelves[f"test:{test}"]["address"]
                    skipped[_WITH_A_MODEL] |= {(address, index) for index in results.inputs(cell, f"test:{test}")}
                elif not cell.replays:
                    _check_p_values(results, cell, test, checked)
            if cell.replays and cell.shelves:
                skipped[_UNTRACED] |= _check_replay(results, cell, checked)
    tables, older = _check_tables(out, experiments)
    lines = [f"Verified {files:,} record files, {len(checked):,} records of p-values, and {tables} tables."]
    lines += [f"{len(records):,} {why}" for why, records in skipped.items() if records]
    return "\n".join([*lines, *([f"{older} {_OLDER_LAYOUT}"] if older else []), _BY_CHECKSUM])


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


def _check_replay(results: Results, cell: CellEntry, checked: set[str]) -> set[tuple[str, int]]:
    """Draws the keys again for each text whose trace is there. Gives the addresses and indices of the other records."""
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
    return {(cell.shelves[f"test:{test}"]["address"], i) for test, own in stored.items() for i in own.keys() - traced}


def _require_same(fresh: Record, stored: Record, test: str, notes: Record) -> None:
    ours, theirs = np.array(fresh["log10_p"], float), np.array(stored["log10_p"], float)
    alike = fresh["scored_tokens"] == stored["scored_tokens"] and ours.shape == theirs.shape
    if not (alike and np.allclose(ours, theirs, rtol=0, atol=_TOLERANCE)):
        raise EnsError(f"the stored {test} p-value of text {stored['index']} in {notes['address']} is not its tokens'")


def _check_tables(out: Path, experiments: Mapping[str, Results]) -> tuple[int, int]:
    """Counts the files that agree, and those that 0.1.0 may have laid out in its own way."""
    first_release = {name for name, results in experiments.items() if results.manifest.version == 1}
    first_release |= {"verdict"} if first_release == set(experiments) else set()
    agreeing, older, altered = 0, 0, []
    for name, document in render_all(experiments).items():
        # A run writes no verdict; only `ens render` does.
        for file, text in document.text_files().items() if (out / name).exists() else ():
            path = out / name / file
            if path.is_file() and path.read_text("utf-8", "replace") == text:
                agreeing += 1
            elif name in first_release and (path.suffix != ".csv" or (file == "intervals.csv" and not path.exists())):
                older += path.exists()
            else:
                altered.append(str(path))
    if altered:
        raise EnsError(f"these files are not what the records give: {', '.join(altered)}")
    return agreeing, older
