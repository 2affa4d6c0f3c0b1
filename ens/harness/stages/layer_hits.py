"""The study of each layer's hits, which explains the shape of Figure 2."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ens.detection.model_free import uniforms_at
from ens.harness.agenda import Agenda
from ens.harness.cells import Cell
from ens.harness.work import Job, compute_each
from ens.store.records import text_inputs
from ens.store.shelves import Record
from ens.watermark.contexts import first_seen_positions

_BLOCK = 1024


def jobs(agenda: Agenda) -> dict[str, Job]:
    store, config, cell = agenda.store, agenda.config, agenda.cell
    if "layer_hits" not in config.studies:
        return {}
    source = agenda.texts
    settings = {"source": source.shelf.address, "detector": cell.detector.settings, "tokens": cell.tokens}
    texts = source.results
    return {"layer_hits": Job(partial(_count, cell, texts), store.shelf("layer_hits", settings), text_inputs(texts))}


def run(wanted: Sequence[Job[Callable[[int], Record]]]) -> None:
    compute_each("Counting each layer's hits", wanted, _BLOCK)


def _count(cell: Cell, texts: dict[int, Record], index: int) -> Record:
    watermark, tokens = cell.detector, np.array(texts[index]["text_ids"][: cell.tokens], np.int64)
    positions = first_seen_positions(tokens, watermark.context_width)
    hits = watermark.stack.scheme.hits(uniforms_at(watermark, tokens, positions))
    return {"hits": hits.sum(0).tolist(), "scored_tokens": len(positions)}
