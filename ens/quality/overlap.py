"""Word-overlap measures: ROUGE, BLEU, and how alike a prompt's answers are."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from sacrebleu.metrics import BLEU
from sacrebleu.metrics.helpers import extract_all_word_ngrams

ROUGE_TYPES = ("rouge1", "rouge2", "rougeL")
_ORDERS = 4
_SENTENCE_BLEU = BLEU(effective_order=True)


@cache
def _rouge_scorer(stemmer: bool) -> Any:
    from rouge_score.rouge_scorer import RougeScorer
    from rouge_score.tokenizers import DefaultTokenizer

    return RougeScorer(list(ROUGE_TYPES), tokenizer=DefaultTokenizer(use_stemmer=stemmer))


def rouge(candidate: str, reference: str, stemmer: bool = True) -> dict[str, float]:
    scores = _rouge_scorer(stemmer).score(reference, candidate)
    return {name: float(score.fmeasure) for name, score in scores.items()}


def bleu_counts(candidate: str, reference: str) -> list[int]:
    """Matches and totals of each order, and both lengths. They add up over a corpus, so BLEU can be resampled."""
    score = _SENTENCE_BLEU.sentence_score(candidate, [reference])
    return [*map(int, score.counts), *map(int, score.totals), score.sys_len, score.ref_len]


def corpus_bleu(summed_counts: Sequence[float]) -> float:
    counts = [int(count) for count in summed_counts]
    return BLEU.compute_bleu(counts[:_ORDERS], counts[_ORDERS:-2], counts[-2], counts[-1], smooth_method="exp").score


def bleu_signature() -> str:
    metric = BLEU()
    metric.corpus_score(["a"], [["a"]])  # The signature includes the number of references.
    return str(metric.get_signature())


def self_bleu(answers: Sequence[str]) -> float:
    """The mean BLEU of each answer against the others: 100 if they are all the same."""
    # sacreBLEU's `sentence_score` would count every answer's n-grams once for each of the others.
    counted = [extract_all_word_ngrams(_SENTENCE_BLEU.tokenizer(text.rstrip()), 1, _ORDERS) for text in answers]
    seen: dict[tuple[str, ...], list[int]] = {}
    for gram, count in (item for grams, _ in counted for item in grams.items()):
        seen.setdefault(gram, [0]).append(count)
    scores = []
    for number, (grams, length) in enumerate(counted):
        matches, totals = [0] * _ORDERS, [0] * _ORDERS
        for gram, count in grams.items():
            # This count is among them. So the second largest is either the others' largest, or at least this one.
            matches[len(gram) - 1] += min(count, sorted(seen[gram])[-2])
            totals[len(gram) - 1] += count
        others = sorted(size for at, (_, size) in enumerate(counted) if at != number)
        nearest = min(others, key=lambda size: abs(size - length))
        scores.append(BLEU.compute_bleu(matches, totals, length, nearest, "exp", effective_order=True).score)
    return float(np.mean(scores))


def token_overlap(source: Sequence[int], result: Sequence[int]) -> float:
    """The share of the source's tokens that are still there, in any order."""
    return (Counter(source) & Counter(result)).total() / max(len(source), 1)
