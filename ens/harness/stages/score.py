"""The scoring stage: each text's p-value under each test, at each length."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ens.detection import VERSIONS, model_free
from ens.harness.agenda import Agenda
from ens.harness.cells import Cell
from ens.harness.schema import MODEL_TESTS, Config
from ens.harness.work import Job, compute_each
from ens.store.records import detection_record, text_inputs
from ens.store.shelves import Record

_BLOCK, _MODEL_BLOCK = 1024, 16


def scored_lengths(config: Config, cell: Cell, test: str) -> list[int]:
    longest = min(cell.tokens, config.sizes.model_test_tokens) if test in MODEL_TESTS else cell.tokens
    shorter = [cell.tokens // 2] if config.lengths is None else config.lengths
    return [cell.tokens] if cell.attack else sorted({length for length in shorter if 0 < length < longest} | {longest})


def jobs(agenda: Agenda) -> dict[str, Job]:
    store, config, cell = agenda.store, agenda.config, agenda.cell
    if not config.tests or "false_positives" in config.studies:
        return {}
    source = agenda.texts
    texts, found = source.results, {}
    inputs = text_inputs(texts)
    common = {"source": source.shelf.address, "detector": cell.detector.settings}
    for test in config.tests:
        if test in MODEL_TESTS and not cell.detector.stack.scheme.unbiased:
            continue
        # An attack changes a text's length, so its result is scored whole.
        notes = {"lengths": scored_lengths(config, cell, test), "whole": cell.attack is not None}
        if test in MODEL_TESTS:
            wanted = {index: value for index, value in inputs.items() if index < config.sizes.model_test_texts}
            scorer = partial(_with_model, cell, texts, test == "model_with_prompt", notes)
        else:
            wanted, scorer = inputs, partial(_model_free, cell, texts, test, notes)
        shelf = store.shelf("scores", {**common, "test": test, "version": VERSIONS[test], **notes})
        found[f"test:{test}"] = Job(scorer, shelf, wanted, notes)
    return found


def run(wanted: Sequence[Job[Callable[[int], Record]]]) -> None:
    slow = [job for job in wanted if job.shelf.settings and job.shelf.settings.get("test") in MODEL_TESTS]
    compute_each("Scoring", [job for job in wanted if job not in slow], _BLOCK)
    compute_each("Scoring with the model", slow, _MODEL_BLOCK)


def _model_free(cell: Cell, texts: dict[int, Record], test: str, notes: Record, index: int) -> Record:
    return detection_record(texts[index], notes, partial(model_free.detect_prefixes, cell.detector, name=test))


def _with_model(cell: Cell, texts: dict[int, Record], with_prompt: bool, notes: Record, index: int) -> Record:
    from ens.detection.model_based import detect_with_model
    from ens.models.loading import load_model

    model = load_model(cell.model)
    prompt = np.array(cell.prompt(model, index)[0]) if with_prompt else None
    # The temperature is withheld, as it would be from a real detector.
    detect = partial(detect_with_model, cell.detector, model=model.network, prompt=prompt)
    return detection_record(texts[index], notes, detect)
