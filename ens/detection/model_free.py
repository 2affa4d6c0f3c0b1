"""The tests that need only the key and the tokens: `paper`, `exact` and `mixture`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ens.detection.mixture import mixture_score
from ens.detection.result import Detection
from ens.detection.tokens import contexts_at, first_seen_positions
from ens.errors import require_choice

if TYPE_CHECKING:
    from ens.watermark.ensemble import Watermark
    from ens.watermark.stack import Stack

TESTS = ("paper", "exact", "mixture")
_CHUNK = 4096


@dataclass(frozen=True)
class SumTest:
    """A test that adds up one score a token."""

    name: str
    stack: Stack

    def __post_init__(self) -> None:
        require_choice("test", self.name, TESTS)

    def positions(self, tokens: np.ndarray, width: int) -> np.ndarray:
        return np.arange(width, len(tokens)) if self.name == "paper" else first_seen_positions(tokens, width)

    def scores(self, u: np.ndarray) -> np.ndarray:
        """float [T, n] -> [T]."""
        if self.name == "mixture":
            return mixture_score(self.stack)(self.stack.scheme.levels(u))
        return self.stack.scheme.score(u) @ np.ones(self.stack.n)

    def log10_p(self, totals: np.ndarray, tokens: int) -> np.ndarray:
        """For sums over `tokens` scored tokens: [N] -> float [N]."""
        scheme = self.stack.scheme
        if tokens == 0:
            return np.zeros(len(totals))
        if self.name == "mixture":
            return mixture_score(self.stack).law.log_tail(totals, tokens) / math.log(10)
        log_tail = scheme.paper_log_tail if self.name == "paper" else scheme.exact_log_tail
        return log_tail(totals, tokens * self.stack.n) / math.log(10) + 0.0


def uniforms_at(watermark: Watermark, tokens: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """u of the tokens at these positions: float [P, n]."""
    seeds = watermark.seeds(contexts_at(tokens, positions, watermark.context_width))
    return watermark.stack.uniforms(seeds, tokens[positions])


def score_tokens(watermark: Watermark, tokens: np.ndarray, test: SumTest) -> tuple[np.ndarray, np.ndarray]:
    """The positions that count and their scores, in chunks so that memory does not grow with length × layers."""
    positions = test.positions(tokens, watermark.context_width)
    scores = np.empty(len(positions))
    for start in range(0, len(positions), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        scores[chunk] = test.scores(uniforms_at(watermark, tokens, positions[chunk]))
    return positions, scores


def detect_prefixes(watermark: Watermark, tokens: np.ndarray, lengths: Sequence[int], name: str) -> list[Detection]:
    """The test of `tokens[:length]` for each length."""
    test = SumTest(name, watermark.stack)
    positions, scores = score_tokens(watermark, tokens, test)
    return [
        Detection(float(test.log10_p(scores[:count].sum(keepdims=True), count)[0]), count, name)
        for count in positions.searchsorted(lengths).tolist()
    ]


def token_evidence(watermark: Watermark, tokens: np.ndarray) -> np.ndarray:
    positions, scores = score_tokens(watermark, tokens, SumTest("mixture", watermark.stack))
    evidence = np.full(len(tokens), np.nan)
    evidence[positions] = mixture_score(watermark.stack).log_ratios(scores)
    return evidence


def best_possible_log10_p(watermark: Watermark, scored_tokens: int, name: str) -> float:
    """The p-value of a text whose every layer of every token is as marked as can be."""
    test = SumTest(name, watermark.stack)
    top = test.scores(np.full((1, watermark.stack.n), 1 - 2.0**-33))
    return float(test.log10_p(top * scored_tokens, scored_tokens)[0])
