"""The tests that need only the key and the tokens: `paper`, `exact` and `mixture`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ens.detection.known import KnownPhrases
from ens.detection.mixture import ANY, mixture_score, token_kinds
from ens.detection.result import Detection
from ens.errors import require_choice
from ens.watermark.contexts import contexts_at, first_seen_positions
from ens.watermark.marker import Marker
from ens.watermark.stack import Stack

TESTS = ("paper", "exact", "mixture")
_CHUNK = 4096


@dataclass(frozen=True)
class SumTest:
    """A test that adds up one score a token."""

    name: str
    stack: Stack
    known: KnownPhrases | None = None

    def __post_init__(self) -> None:
        require_choice("test", self.name, TESTS)

    def positions(self, tokens: np.ndarray, width: int) -> np.ndarray:
        positions = np.arange(width, len(tokens)) if self.name == "paper" else first_seen_positions(tokens, width)
        return self.known.others(tokens, positions) if self.known else positions

    def kinds(self, tokens: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The kind of token at each position, which only `mixture` tells apart: int [P]."""
        return token_kinds(tokens, positions) if self.name == "mixture" else np.full(len(positions), ANY)

    def scores(self, u: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """float [T, n], int [T] -> [T]."""
        if self.name == "mixture":
            return mixture_score(self.stack)(self.stack.scheme.levels(u), kinds)
        return self.stack.scheme.score(u) @ np.ones(self.stack.n)

    def log10_p(self, totals: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """For sums over tokens of these kinds: [N], int [T] -> float [N]."""
        scheme = self.stack.scheme
        if not len(kinds):
            return np.zeros(len(totals))
        if self.name == "mixture":
            return mixture_score(self.stack).log_tail(totals, kinds) / math.log(10)
        log_tail = scheme.paper_log_tail if self.name == "paper" else scheme.exact_log_tail
        return log_tail(totals, len(kinds) * self.stack.n) / math.log(10) + 0.0


def uniforms_at(watermark: Marker, tokens: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """u of the tokens at these positions: float [P, n]."""
    seeds = watermark.seeds(contexts_at(tokens, positions, watermark.context_width))
    return watermark.stack.uniforms(seeds, tokens[positions])


def score_tokens(
    watermark: Marker, tokens: np.ndarray, test: SumTest, positions: np.ndarray, kinds: np.ndarray
) -> np.ndarray:
    """In chunks, so that memory does not grow with length × layers: float [P]."""
    scores = np.empty(len(positions))
    for start in range(0, len(positions), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        scores[chunk] = test.scores(uniforms_at(watermark, tokens, positions[chunk]), kinds[chunk])
    return scores


def _score_text(watermark: Marker, tokens: np.ndarray, test: SumTest) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions that count, their kinds and their scores."""
    positions = test.positions(tokens, watermark.context_width)
    kinds = test.kinds(tokens, positions)
    return positions, kinds, score_tokens(watermark, tokens, test, positions, kinds)


def detect_prefixes(
    watermark: Marker, tokens: np.ndarray, lengths: Sequence[int], name: str, known: KnownPhrases | None = None
) -> list[Detection]:
    """The test of `tokens[:length]` for each length."""
    test = SumTest(name, watermark.stack, known)
    positions, kinds, scores = _score_text(watermark, tokens, test)
    return [
        Detection(float(test.log10_p(scores[:count].sum(keepdims=True), kinds[:count])[0]), count, name)
        for count in positions.searchsorted(lengths).tolist()
    ]


def token_evidence(watermark: Marker, tokens: np.ndarray, known: KnownPhrases | None = None) -> np.ndarray:
    positions, kinds, scores = _score_text(watermark, tokens, SumTest("mixture", watermark.stack, known))
    evidence = np.full(len(tokens), np.nan)
    evidence[positions] = mixture_score(watermark.stack).log_ratios(scores, kinds)
    return evidence


def best_possible_log10_p(watermark: Marker, scored_tokens: int, name: str) -> float:
    """The p-value of a text whose every layer of every token is as marked as can be."""
    test, kinds = SumTest(name, watermark.stack), np.full(scored_tokens, ANY)
    top = test.scores(np.full((1, watermark.stack.n), 1 - 2.0**-33), np.array([ANY]))
    return float(test.log10_p(top * scored_tokens, kinds)[0])
