"""Each cell's first text, split into its tokens, so that a report can shade it without a tokenizer."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice

from ens.harness.agenda import Agenda
from ens.harness.cells import Cell
from ens.harness.work import Job, compute_each
from ens.models.quick_tokenizer import load_quick_tokenizer, split_at
from ens.store.shelves import Record


def jobs(agenda: Agenda) -> dict[str, Job]:
    store, config, cell = agenda.store, agenda.config, agenda.cell
    if "samples" not in config.studies or cell.replays:  # A replayed text has no one key to shade it by.
        return {}
    source = agenda.texts
    texts, shelf = source.results, store.shelf("samples", {"source": source.shelf.address})
    return {"samples": Job(partial(_split, cell, texts), shelf, dict(islice(source.text_inputs.items(), 1)))}


def run(wanted: Sequence[Job[Callable[[int], Record]]]) -> None:
    compute_each("Splitting samples", wanted, block=1)


def _split(cell: Cell, texts: dict[int, Record], index: int) -> Record:
    text = texts[index]["text"]
    return {"pieces": split_at(text, load_quick_tokenizer(cell.model).encode(text)[1])}
