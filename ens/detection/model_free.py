"""The tests that need only the key and the tokens: `paper`, `exact` and `mixture`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ens.detection.known import KnownPhrases
from ens.detection.likelihood import LikelihoodScore
from ens.detection.mixture import ANY, mixture_score, token_kinds
from ens.detection.result import Detection
from ens.detection.surprisal import Kind, surprisal_score
from ens.detection.tally import Score, Tally, phrases_to_score
from ens.errors import require_choice
from ens.watermark.contexts import FIXED
from ens.watermark.marker import Marker
from ens.watermark.stack import Stack

TESTS = ("paper", "exact", "mixture")
# The kinds of `mixture`, in its order, as they were on the calibration texts.
_KINDS = (Kind(0.64, 0.4, 0.1), Kind(1.04, 0.5, 0.1), Kind(1.45, 0.75, 0.1), Kind(1.0, 0.5, 0.1))


@dataclass(frozen=True)
class _Count:
    """The scheme's own score, added over the layers."""

    stack: Stack
    name: str

    def __call__(self, u: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        return self.stack.scheme.score(u) @ np.ones(self.stack.n)

    def log_tail(self, totals: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        log_tail = self.stack.scheme.paper_log_tail if self.name == "paper" else self.stack.scheme.exact_log_tail
        return log_tail(totals, len(kinds) * self.stack.n)


def mixture_of(watermark: Marker) -> LikelihoodScore:
    """A watermark that 0.1.0 could make keeps the score that it had there."""
    released = watermark.context == FIXED and not watermark.stack.scheme.noise
    return mixture_score(watermark.stack) if released else surprisal_score(watermark.stack, _KINDS)


def score_of(watermark: Marker, name: str) -> Score:
    require_choice("test", name, TESTS)
    return mixture_of(watermark) if name == "mixture" else _Count(watermark.stack, name)


def tally(watermark: Marker, tokens: np.ndarray, name: str, known: KnownPhrases | None = None) -> Tally:
    score = score_of(watermark, name)
    at, contexts = phrases_to_score(watermark.rule, tokens, known, repeats=name == "paper")
    kinds = token_kinds(tokens, at) if name == "mixture" else np.full(len(at), ANY)
    return Tally(name, score, at, contexts, tokens[at], kinds)


def detect_prefixes(
    watermark: Marker, tokens: np.ndarray, lengths: Sequence[int], name: str, known: KnownPhrases | None = None
) -> list[Detection]:
    """The test of `tokens[:length]` for each length."""
    return tally(watermark, tokens, name, known).detections(watermark, lengths)


def token_evidence(watermark: Marker, tokens: np.ndarray, known: KnownPhrases | None = None) -> np.ndarray:
    found, evidence = tally(watermark, tokens, "mixture", known), np.full(len(tokens), np.nan)
    log_ratios = mixture_of(watermark).log_ratios(found.scores(watermark.step_uniforms)[0], found.kinds)
    evidence[found.positions] = log_ratios
    return evidence


def best_possible_log10_p(watermark: Marker, scored_tokens: int, name: str) -> float:
    """The p-value of a text whose every layer of every token is as marked as can be."""
    if not scored_tokens:
        return 0.0
    score = score_of(watermark, name)
    top = score(np.full((1, watermark.stack.n), 1 - 2.0**-33), np.array([ANY]))
    return float(score.log_tail(top * scored_tokens, np.full(scored_tokens, ANY))[0]) / math.log(10)
