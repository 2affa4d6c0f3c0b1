"""Each cell's first text, split into its tokens, so that a report can shade it without a tokenizer."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice

from ens.generation.quick_tokenizer import load_quick_tokenizer, split_at
from ens.harness.cells import Cell
from ens.harness.records import text_inputs
from ens.harness.schema import Config
from ens.harness.stages.attack import texts_job
from ens.harness.store import Record, Store
from ens.harness.work import Job, compute_each


def jobs(store: Store, config: Config, cell: Cell) -> dict[str, Job]:
    if "samples" not in config.studies:
        return {}
    source = texts_job(store, cell)
    texts, shelf = source.records(), store.shelf("samples", {"source": source.shelf.address})
    return {"samples": Job(partial(_split, cell, texts), shelf, dict(islice(text_inputs(texts).items(), 1)))}


def run(wanted: Sequence[Job[Callable[[int], Record]]]) -> None:
    compute_each("Splitting samples", wanted, block=1)


def _split(cell: Cell, texts: dict[int, Record], index: int) -> Record:
    text = texts[index]["text"]
    return {"pieces": split_at(text, load_quick_tokenizer(cell.model).encode(text)[1])}
