"""Finding a watermarked passage inside a longer text.

Windows of several lengths slide over the `mixture` scores. The windows depend on the text but not on the key, and
each has an exact p-value, so Bonferroni's correction over them is valid. All tokens are scored as one kind, so that
windows of one length share a null law.
"""

import math

import numpy as np

from ens.detection.known import KnownPhrases
from ens.detection.mixture import ANY, mixture_score
from ens.detection.model_free import SumTest, score_tokens
from ens.detection.result import SpanDetection
from ens.watermark.marker import Marker

_SHORTEST_WINDOW = 24
_GROWTH = 1.5
_STARTS_PER_WINDOW = 6


def window_lengths(count: int) -> list[int]:
    lengths, length = [], float(_SHORTEST_WINDOW)
    while round(length) < count:
        lengths.append(round(length))
        length *= _GROWTH
    return [*lengths, count]


def search_log10_p(test: SumTest, scores: np.ndarray) -> np.ndarray:
    """The corrected p-value of the best window of each row: [N, T] -> float [N]."""
    count = scores.shape[1]
    sums = np.pad(scores.cumsum(1), ((0, 0), (1, 0)))
    lengths = window_lengths(count)
    best = np.zeros(len(scores))
    for length in lengths:
        starts = np.append(np.arange(0, count - length, max(1, length // _STARTS_PER_WINDOW)), count - length)
        highest = (sums[:, starts + length] - sums[:, starts]).max(1)
        log10_p = test.log10_p(highest, np.full(length, ANY))
        best = np.minimum(best, log10_p + math.log10(len(starts) * len(lengths)))
    return best


def find_span(watermark: Marker, tokens: np.ndarray, known: KnownPhrases | None = None) -> SpanDetection:
    test = SumTest("mixture", watermark.stack, known)
    positions = test.positions(tokens, watermark.context_width)
    kinds = np.full(len(positions), ANY)
    scores = score_tokens(watermark, tokens, test, positions, kinds)
    if not len(positions):
        return SpanDetection(0.0, 0, "span", 0, 0)
    # The p-value comes from the fixed windows; the position is the run with the largest likelihood ratio.
    sums = np.pad(mixture_score(watermark.stack).log_ratios(scores, kinds).cumsum(), (1, 0))
    last = int((sums[1:] - np.minimum.accumulate(sums[:-1])).argmax())
    first = int(sums[: last + 1].argmin())
    start, end = int(positions[first]) - watermark.context_width, int(positions[last]) + 1
    return SpanDetection(float(search_log10_p(test, scores[None])[0]), len(positions), "span", start, end)
