"""The scoring stage: each text's p-value under each test, at each length."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ens.api import Watermark
from ens.detection import VERSIONS, model_free
from ens.detection.tally import Tally
from ens.harness.agenda import Agenda
from ens.harness.cells import Cell
from ens.harness.keyed_work import Reading, compute_keyed, keyed_job
from ens.harness.schema import MODEL_TESTS, WEIGHTED_TESTS, Config
from ens.harness.scorer import Scorer
from ens.harness.work import Job
from ens.replay.keys import ReplayedKeys
from ens.store.records import detection_record, replayed_record, tally_record
from ens.store.shelves import Record

_BLOCK, _MODEL_BLOCK = 1024, 16


def scored_lengths(config: Config, cell: Cell, test: str) -> list[int]:
    longest = min(cell.tokens, config.sizes.model_test_tokens) if test in MODEL_TESTS else cell.tokens
    shorter = [cell.tokens // 2] if config.lengths is None else config.lengths
    return [cell.tokens] if cell.attack else sorted({length for length in shorter if 0 < length < longest} | {longest})


def jobs(agenda: Agenda) -> dict[str, Job]:
    config, cell = agenda.config, agenda.cell
    if not config.tests or "false_positives" in config.studies:
        return {}
    texts, found = agenda.texts.results, {}
    for test in config.tests:
        if test in MODEL_TESTS and not cell.detector.stack.scheme.unbiased:
            continue
        # An attack changes a text's length, so its result is scored whole.
        notes = {"lengths": scored_lengths(config, cell, test), "whole": cell.attack is not None}
        scorer = Scorer.of(config, cell) if test in WEIGHTED_TESTS else None
        settings = {"detector": cell.detector.settings, "test": test, "version": VERSIONS[test], **notes}
        if scorer and scorer.label:
            settings, notes = settings | {"scorer": scorer.identity}, notes | {"scorer": scorer.label}
        job = partial(keyed_job, agenda, "scores", settings, notes=notes)
        if scorer:
            # Replayed methods share their texts, and so their forward passes.
            make = partial(_weighted, cell, scorer, texts, test == "weighted_with_prompt", notes)
            found[f"test:{test}"] = job(
                make, texts=None if cell.replays else config.sizes.model_test_texts, every_key=True
            )
        elif test in MODEL_TESTS:
            make = partial(_with_model, cell, texts, test == "model_with_prompt", notes)
            found[f"test:{test}"] = job(make, texts=config.sizes.model_test_texts)
        elif cell.replays:
            found[f"test:{test}"] = job(partial(_replayed, cell, texts, test, notes), every_key=True, shareable=True)
        else:
            found[f"test:{test}"] = job(partial(_model_free, texts, test, notes))
    return found


def run(wanted: Sequence[Job[Reading]]) -> None:
    slow = [job for job in wanted if job.shelf.settings and job.shelf.settings.get("test") not in model_free.TESTS]
    compute_keyed("Scoring", [job for job in wanted if job not in slow], _BLOCK)
    compute_keyed("Scoring with the model", slow, _MODEL_BLOCK)


def _model_free(texts: dict[int, Record], test: str, notes: Record, index: int, watermark: Watermark) -> Record:
    return detection_record(texts[index], notes, partial(model_free.detect_prefixes, watermark, name=test))


def _replayed(cell: Cell, texts: dict[int, Record], test: str, notes: Record, index: int, keys: ReplayedKeys) -> Record:
    return replayed_record(texts[index], notes, keys, cell.detector, test)


def _weighted(
    cell: Cell,
    scorer: Scorer,
    texts: dict[int, Record],
    with_prompt: bool,
    notes: Record,
    index: int,
    keys: Watermark | ReplayedKeys,
) -> Record:
    ids = texts[index]["text_ids"] if notes["whole"] else texts[index]["text_ids"][: cell.tokens]
    surprisals = scorer.surprisals(tuple(ids), tuple(cell.prompt(scorer.load(), index)[0]) if with_prompt else None)

    def tally(start: np.ndarray) -> Tally:
        return surprisals.tally(cell.detector, len(start))

    if isinstance(keys, ReplayedKeys):
        return tally_record(texts[index], notes, partial(keys.uniforms, cell.detector.stack), tally, refit=True)
    return tally_record(texts[index], notes, keys.step_uniforms, tally, refit=True)


def _with_model(
    cell: Cell, texts: dict[int, Record], with_prompt: bool, notes: Record, index: int, watermark: Watermark
) -> Record:
    from ens.detection.model_based import detect_with_model
    from ens.models.loading import load_model

    model, penalties = load_model(cell.model), [cell.sampling.repetition_penalty]
    prompt = np.array(cell.prompt(model, index)[0]) if with_prompt else None
    # The temperature is withheld, as it would be from a real detector. The penalty counts as part of the model.
    detect = partial(detect_with_model, watermark, model=model.network, prompt=prompt, penalties=penalties)
    return detection_record(texts[index], notes, detect)
