"""The study of each layer's hits, which explains the shape of Figure 2."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ens.api import Watermark
from ens.harness.agenda import Agenda
from ens.harness.cells import Cell
from ens.harness.keyed_work import Reading, compute_keyed, keyed_job
from ens.harness.work import Job
from ens.store.shelves import Record

_BLOCK = 1024


def jobs(agenda: Agenda) -> dict[str, Job]:
    cell = agenda.cell
    if "layer_hits" not in agenda.config.studies:
        return {}
    settings = {"detector": cell.detector.settings, "tokens": cell.tokens}
    return {"layer_hits": keyed_job(agenda, "layer_hits", settings, partial(_count, cell, agenda.texts.results), {})}


def run(wanted: Sequence[Job[Reading]]) -> None:
    compute_keyed("Counting each layer's hits", wanted, _BLOCK)


def _count(cell: Cell, texts: dict[int, Record], index: int, watermark: Watermark) -> Record:
    tokens = np.array(texts[index]["text_ids"][: cell.tokens], np.int64)
    positions, contexts = watermark.rule.steps(tokens)
    hits = watermark.stack.scheme.hits(watermark.step_uniforms(contexts, tokens[positions]))
    return {"hits": hits.sum(0).tolist(), "scored_tokens": len(positions)}
