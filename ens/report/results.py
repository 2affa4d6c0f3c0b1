"""An experiment's stored records, read through its manifest."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from ens.errors import EnsError
from ens.report import statistics
from ens.store.manifest import REPLAY_SUFFIX, CellEntry, Manifest
from ens.store.records import numbered, reaching, replay_inputs, text_inputs
from ens.store.shelves import Record, Store

FPRS = {"1e-3": -3, "1e-4": -4, "1e-5": -5}
Made = TypeVar("Made")

_REPLAYED = (
    "Replayed: all methods share these texts, and their keys were drawn afterwards, from their exact posterior. "
    "Intervals allow for the keys that share a text."
)


class Results:
    def __init__(self, out: Path | str, manifest: Manifest) -> None:
        self.manifest, self.cells, self.store = manifest, manifest.cells, Store(Path(out))
        self._cache: dict[object, Any] = {}

    @classmethod
    def load(cls, out: Path | str, experiment: str) -> "Results":
        return cls(out, Manifest.read(Path(out) / experiment))

    def records(self, cell: CellEntry, name: str) -> dict[int, Record]:
        """All that the manifest promises on one shelf, or an error: a table never stands on part of its records."""
        if name.startswith("test:"):  # There are many of these, and `log10_p` keeps what matters of them.
            return self._read(cell, name)
        return self._once((name, repr(cell.shelves[name])), lambda: self._read(cell, name))

    def _once(self, key: object, make: Callable[[], Made]) -> Made:
        """The cells of a replay share their texts."""
        if key not in self._cache:
            self._cache[key] = make()
        return cast(Made, self._cache[key])

    def _read(self, cell: CellEntry, name: str) -> dict[int, Record]:
        address, inputs = cell.shelves[name]["address"], self.inputs(cell, name)
        found = self.store.at(address).records(inputs)
        if len(found) != len(inputs):
            raise EnsError(
                f"{self.store.root / address} lacks {len(inputs) - len(found)} of its {len(inputs)} records: run "
                f"experiment={self.manifest.experiment.removesuffix(REPLAY_SUFFIX)}"
                f"{' mode=replay' if self.manifest.experiment.endswith(REPLAY_SUFFIX) else ''} again to compute them"
            )
        return found

    def inputs(self, cell: CellEntry, name: str) -> dict[int, str]:
        """For each record that the manifest promises on one shelf, what it must have been made from."""
        shelf = cell.shelves[name]
        if "inputs" in shelf:
            return dict(enumerate(shelf["inputs"]))
        if name in ("generations", "new_contexts") or name in cell.null_shelves:
            return numbered(shelf["indices"])
        source = "attacked" if "attacked" in cell.shelves and name != "attacked" else "generations"
        inputs = self._once(("inputs", repr(cell.shelves[source])), lambda: text_inputs(self.records(cell, source)))
        if "least_tokens" in shelf:
            inputs = {index: inputs[index] for index in reaching(self.records(cell, source), shelf["least_tokens"])}
        if "replayed_keys" in shelf:
            inputs = replay_inputs(inputs, self.records(cell, "generations"))
        return {index: made_from for index, made_from in inputs.items() if index < shelf["indices"]}

    def texts(self, cell: CellEntry) -> dict[int, Record]:
        """As the detector saw them."""
        return self.records(cell, "attacked" if "attacked" in cell.shelves else "generations")

    def lengths(self, cell: CellEntry, test: str) -> list[int]:
        return list(cell.shelves.get(f"test:{test}", {}).get("lengths", []))

    def log10_p(self, cell: CellEntry, test: str, length: int) -> pd.DataFrame:
        """A row for each text that reached this length, and a column for each of its keys: one, unless replayed."""

        def by_length() -> list[pd.DataFrame]:
            records, keys = self.records(cell, f"test:{test}"), cell.shelves[f"test:{test}"].get("replayed_keys", 1)
            reached = (
                {index: row["log10_p"][at] for index, row in records.items() if at < len(row["log10_p"])}
                for at in range(len(self.lengths(cell, test)))
            )
            return [pd.DataFrame(np.array([*x.values()], float).reshape(-1, keys), list(x)) for x in reached]

        return self._once((id(cell), test), by_length)[self.lengths(cell, test).index(length)]

    def detection_row(self, cell: CellEntry, test: str, length: int) -> Record:
        values = np.empty((0, 1)) if cell.not_run else self.log10_p(cell, test, length).to_numpy()
        row = {**labels(cell), "test": test, "length": length, "texts": len(values)}
        for name, level in FPRS.items():
            row |= statistics.rate_by_text(values <= level).columns(f"tpr_{name}")
        row |= statistics.median_by_text(values).columns("median_log10_p")
        return row | {"status": "not run" if cell.not_run else "ok", "generated": cell.texts, **settings_of(cell)}

    def detection_frame(self, cells: Sequence[CellEntry] | None = None) -> pd.DataFrame:
        """One row for each cell, test and length."""
        rows = [
            self.detection_row(cell, test, length)
            for cell in (self.cells if cells is None else cells)
            for test in cell.tests
            for length in ([cell.tokens] if cell.not_run else self.lengths(cell, test))
        ]
        if not rows:
            raise EnsError("there is nothing to report: no test was run on any cell")
        return pd.DataFrame(rows)

    def groups(self) -> list[list[CellEntry]]:
        """Cells that differ only in method and attack, and so belong in one table."""
        groups: dict[str, list[CellEntry]] = {}
        for cell in self.cells:
            shared = repr([cell.model, cell.dataset, cell.conditions, cell.texts, cell.tokens])
            groups.setdefault(shared, []).append(cell)
        return list(groups.values())

    def provenance(self, cells: Sequence[CellEntry]) -> str:
        """What made a group's texts."""
        cell, conditions, run = cells[0], cells[0].conditions, [cell for cell in cells if cell.shelves]
        marked = not cell.null_shelves
        texts = f"{cell.texts} texts a method" if marked and not cell.replays else f"{cell.texts} unwatermarked texts"
        if 0 < (prompts := max(cell.prompts for cell in cells)) < cell.texts:
            texts += f" from {prompts} prompts, each sampled several times"
        settings = [
            texts,
            sampling_of(cell),
            f"top-k {conditions['top_k']}" if conditions["top_k"] else "",
            f"top-p {conditions['top_p']:g}" if conditions["top_p"] < 1 else "",
            "the checkpoint's own rules on length, repeats and top-p" if conditions.get("checkpoint_rules") else "",
            _shortlist(cells),
            f"seed {conditions['seed']}",
            _keys(cell) if marked else "",
        ]
        cut = max((sum(t["prompt_cut"] for t in self.records(c, "generations").values()) for c in run), default=0)
        engine = f", engine {conditions['engine']}" if "engine" in conditions else ""
        limit = conditions.get("max_prompt_tokens")
        sentences = [
            f"Made by {cell.model} ({conditions['dtype']} on {conditions['device']}{engine}) on {cell.dataset}, "
            f"profile {self.manifest.profile}: {', '.join(filter(None, settings))}.",
            _scorer(cells),
            _REPLAYED if cell.replays else "",
            f"{cut} prompts were cut to fit {f'{limit} tokens' if limit else 'the model'}." if cut else "",
            "End-of-text was suppressed." if conditions["suppress_end"] else "Texts could end early.",
            f"Software: {self._software(run) or 'none run'}.",
        ]
        return " ".join(filter(None, sentences))

    def _software(self, cells: Sequence[CellEntry]) -> str:
        shelves = [self.store.at(cell.shelves["generations"]["address"]) for cell in cells]
        distinct = sorted({tuple(versions.items()) for shelf in shelves for versions in shelf.software()})
        return "; ".join(", ".join(f"{name} {version}" for name, version in entry) for entry in distinct)


def sampling_of(cell: CellEntry) -> str:
    penalty = cell.conditions.get("repetition_penalty", 1)
    return f"temperature {cell.conditions['temperature']:g}" + (
        f", repetition penalty {penalty:g}" if penalty != 1 else ""
    )


def _scorer(cells: Sequence[CellEntry]) -> str:
    scorers = sorted({shelf["scorer"] for cell in cells for shelf in cell.shelves.values() if "scorer" in shelf})
    return f"The weighted tests ran {', '.join(scorers)}." if scorers else ""


def _keys(cell: CellEntry) -> str:
    if cell.replays:
        return f"{cell.replays} replayed {'key' if cell.replays == 1 else 'keys'} for each text"
    return "a key for each text" if cell.conditions.get("key_per_text") else "one key"


def _shortlist(cells: Sequence[CellEntry]) -> str:
    """A manifest from 0.1.0 names none, and its tables must stay as they are."""
    if "shortlist" not in cells[0].conditions:
        return ""
    if not (points := cells[0].conditions["shortlist"]):
        return "no shortlist"
    biased = any(not cell.detector.stack.scheme.unbiased for cell in cells)
    return f"shortlists of {points} points{' (none for biased schemes)' if biased else ''}"


def labels(cell: CellEntry) -> Record:
    return {"model": cell.model, "dataset": cell.dataset, "method": cell.method, "attack": cell.attack}


def settings_of(cell: CellEntry) -> Record:
    watermark = cell.watermark or {}
    return {"scheme": watermark.get("scheme"), "n": watermark.get("n"), "prompts": cell.prompts, **cell.conditions}


def find(cells: Sequence[CellEntry], method: str, attack: str = "none") -> CellEntry | None:
    return next((c for c in cells if (c.method, c.attack) == (method, attack) and not c.not_run), None)
