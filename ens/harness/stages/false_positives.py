"""The study of false positives: every test on texts that no key marked, under many keys.

A record holds one block of keys against all the texts.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ens.api import Watermark
from ens.data.corpora import Corpus, source_code_corpus, templated_corpus
from ens.detection import VERSIONS, model_free, span
from ens.detection.mixture import ANY
from ens.harness.agenda import Agenda
from ens.harness.cells import Cell
from ens.harness.schema import MODEL_TESTS
from ens.harness.work import Job, compute_each
from ens.models.codec import load_codec
from ens.store.manifest import NULL_MODEL_STAGE, NULL_STAGE
from ens.store.records import NOMINAL_DECADES, QQ_LOG10_P, numbered
from ens.store.shelves import Record
from ens.watermark.contexts import contexts_at, first_seen_positions

_MOST_TEXTS, _SPAN_TEXTS, _KEYS = 512, 32, 256
_KEYS_IN_CACHE = 16
# The model test costs a reweighting of the vocabulary for each token, temperature and key.
_MODEL_TEXTS, _MODEL_TOKENS, _MODEL_KEYS = 12, 64, 16
_source_code, _templated = cache(source_code_corpus), cache(templated_corpus)


@dataclass(frozen=True)
class Trials:
    cell: Cell
    corpus: Corpus
    texts: int
    tokens: int
    keys_per_block: int

    def pieces(self) -> list[np.ndarray]:
        return self.corpus.pieces(load_codec(self.cell.model), self.tokens, self.texts)

    def watermarks(self, block: int) -> list[Watermark]:
        numbers = range(block * self.keys_per_block, (block + 1) * self.keys_per_block)
        names = (f"null key {self.cell.seed} {self.corpus.label} {number}" for number in numbers)
        return [Watermark(key=name, **self.cell.detector.settings) for name in names]


def jobs(agenda: Agenda) -> dict[str, Job]:
    store, config, cell = agenda.store, agenda.config, agenda.cell
    if "false_positives" not in config.studies:
        return {}
    unmarked, *looping = ([text["text"] for text in job.results.values()] for job in agenda.generation_jobs)
    label = f"unwatermarked {cell.model.label} on {cell.dataset.label}"
    corpora = {
        "model": Corpus(label, unmarked),
        **({"looping": Corpus(f"{label}, without its repetition penalty", looping[0])} if looping else {}),
        "human": config.human_corpus,
        "code": _source_code(),
        "templated": _templated(),
    }
    plans = [(NULL_STAGE, config.sizes.null_trials, _MOST_TEXTS, cell.tokens, _KEYS, _model_free_block)]
    if cell.detector.stack.scheme.unbiased and set(config.tests) & set(MODEL_TESTS):
        tokens = min(_MODEL_TOKENS, cell.tokens)
        plans.append(
            (NULL_MODEL_STAGE, config.sizes.null_model_trials, _MODEL_TEXTS, tokens, _MODEL_KEYS, _model_block)
        )
    found = {}
    for kind, corpus in corpora.items():
        for stage, wanted, most_texts, tokens, most_keys, compute in plans:
            texts = len(corpus.pieces(load_codec(cell.model), tokens, min(most_texts, max(1, wanted // 2))))
            trials = Trials(cell, corpus, texts, tokens, min(most_keys, -(-wanted // texts)))
            notes = {"corpus": corpus.label, "kind": kind, "tokens": tokens}
            settings = {
                "corpus": corpus.identity,
                "model": cell.generation_settings["model"],
                "detector": cell.detector.settings,
                "shape": [texts, tokens, trials.keys_per_block, cell.seed],
                "versions": VERSIONS,
            }
            blocks = numbered(-(-wanted // (texts * trials.keys_per_block)))
            found[f"{stage}:{kind}"] = Job(partial(compute, trials), store.shelf(stage, settings), blocks, notes)
    return found


def run(wanted: Sequence[Job[Callable[[int], Record]]]) -> None:
    compute_each("Testing unmarked text", wanted, block=1)


def _summarize(by_text: Sequence[dict[str, np.ndarray]]) -> Record:
    """From each text's log10 p under each key, to counts of flagged texts."""
    tests = list(by_text[0])
    tables = [np.stack([text[test] for text in by_text if test in text]) for test in tests]
    return {
        "tests": tests,
        "texts": [len(table) for table in tables],
        "flagged": [(table[..., None] <= QQ_LOG10_P).sum((0, 1)).tolist() for table in tables],
        "flagged_by_key": [[(table <= -decade).sum(0).tolist() for decade in NOMINAL_DECADES] for table in tables],
    }


def _model_free_block(trials: Trials, block: int) -> Record:
    watermarks = trials.watermarks(block)
    stack, width = watermarks[0].stack, watermarks[0].context_width

    def test_text(number: int, tokens: np.ndarray) -> dict[str, np.ndarray]:
        positions = np.arange(width, len(tokens))
        contexts, seen = contexts_at(tokens, positions, width), tokens[positions]
        tests = {name: model_free.SumTest(name, stack) for name in model_free.TESTS}
        kinds = {name: test.kinds(tokens, positions) for name, test in tests.items()}
        if number % max(1, trials.texts // _SPAN_TEXTS) == 0:
            tests["span"], kinds["span"] = tests["mixture"], np.full(len(positions), ANY)
        scores = {name: np.empty((len(watermarks), len(positions))) for name in tests}
        for first in range(0, len(watermarks), _KEYS_IN_CACHE):
            group = watermarks[first : first + _KEYS_IN_CACHE]
            u = stack.uniforms(np.concatenate([w.seeds(contexts) for w in group]), np.tile(seen, len(group)))
            for name, test in tests.items():
                flat = test.scores(u, np.tile(kinds[name], len(group)))
                scores[name][first : first + len(group)] = flat.reshape(len(group), -1)
        results = {}
        for name, test in tests.items():
            counted = test.positions(tokens, width) - width
            if name == "span":
                results[name] = span.search_log10_p(test, scores[name][:, counted])
            else:
                results[name] = test.log10_p(scores[name][:, counted].sum(1), kinds[name][counted])
        return results

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        return _summarize(list(pool.map(test_text, range(trials.texts), trials.pieces())))


def _model_block(trials: Trials, block: int) -> Record:
    from ens.detection import model_based
    from ens.models.loading import load_model

    network, watermarks, by_text = load_model(trials.cell.model).network, trials.watermarks(block), []
    width = watermarks[0].context_width
    for tokens in trials.pieces():
        chunks = list(model_based.logits_at(network, tokens, first_seen_positions(tokens, width), None))
        ratios = (
            model_based.ratios_of(watermark, tokens, chunks, model_based.TEMPERATURES) for watermark in watermarks
        )
        by_text.append({"model": np.array([model_based.log10_p_of_ratios(table) for table in ratios])})
    return _summarize(by_text)
