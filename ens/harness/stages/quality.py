"""The stage that compares texts: outputs with their references, and attacked texts with their sources."""

import json
from collections.abc import Callable, Sequence
from functools import partial

from ens.data.datasets import load_examples
from ens.errors import EnsError
from ens.harness.agenda import Agenda
from ens.harness.attack_job import Target
from ens.harness.cells import Cell
from ens.harness.schema import QualityConfig
from ens.harness.work import Job, compute_blocks
from ens.quality import extra, overlap
from ens.quality.bertscore import BertScore
from ens.store.shelves import Record

_BLOCK = 256


def jobs(agenda: Agenda) -> dict[str, Job]:
    store, config, cell = agenda.store, agenda.config, agenda.cell
    bert_score, found = config.quality.bert_score, {}
    if "survival" in config.studies and cell.attack:
        attacked = agenda.texts
        texts = attacked.results
        shelf = store.shelf("survival", {"source": attacked.shelf.address, "bertscore": bert_score.identity})
        compare = partial(_survival, bert_score, attacked.subject, texts)
        found["survival"] = Job(compare, shelf, attacked.text_inputs, {"bertscore": bert_score.label})
    if "quality" in config.studies:
        if cell.attack:
            raise EnsError("quality is measured on untouched text: leave out attack=")
        generated, metrics = agenda.generated, config.quality.metrics
        texts, notes = generated.results, {"bertscore": bert_score.label, "bleu": overlap.bleu_signature()}
        notes |= {"rouge": "with the Porter stemmer"} if config.quality.stemmer else {}
        settings = {**notes, "source": generated.shelf.address, "encoder": bert_score.identity, "metrics": metrics}
        compare = partial(_quality, config.quality, cell, texts)
        found["quality"] = Job(compare, store.shelf("quality", settings), generated.text_inputs, notes)
    return found


def run(wanted: Sequence[Job[Callable[[list[int]], list[Record]]]]) -> None:
    compute_blocks("Comparing texts", wanted, _BLOCK)


def _survival(bert_score: BertScore, target: Target, texts: dict[int, Record], indices: list[int]) -> list[Record]:
    scores = bert_score([texts[i]["text"] for i in indices], [target.source(i).text for i in indices])
    return [{"bertscore": f1} for f1 in scores[:, 2].tolist()]


def _quality(settings: QualityConfig, cell: Cell, texts: dict[int, Record], indices: list[int]) -> list[Record]:
    bert_score, metrics = settings.bert_score, settings.metrics
    examples = load_examples(cell.dataset)
    outputs = [texts[index]["text"].strip() for index in indices]
    references = [examples[texts[index]["prompt_index"]].reference for index in indices]
    return [
        {
            **overlap.rouge(pair[0], pair[1], settings.stemmer),
            **dict(zip(("bertscore_precision", "bertscore_recall", "bertscore"), similarity, strict=True)),
            "bleu_counts": overlap.bleu_counts(*pair),
            "extra": json.dumps({key: x for name in metrics for key, x in extra.extra_scores(name, *pair).items()}),
        }
        for *pair, similarity in zip(outputs, references, bert_score(outputs, references).tolist(), strict=True)
    ]
