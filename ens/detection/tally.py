"""What a test adds up in one text. It is chosen without the key, so under the null its scores have known laws."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ens.detection.known import KnownPhrases
from ens.detection.result import Detection
from ens.watermark.contexts import ContextRule, contexts_at
from ens.watermark.marker import Marker

_CHUNK = 4096
# From contexts, int64 [P, width], and their tokens, int64 [P], to u under one key, [P, n], or several, [keys, P, n].
Uniforms = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Score(Protocol):
    def __call__(self, u: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """float [..., P, n], int [P] -> [..., P]."""

    def log_tail(self, totals: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """For sums over tokens of these kinds: [N], int [P] -> float [N]."""


@dataclass(frozen=True)
class Tally:
    """Phrases, which are tokens with a context, in the order of the text."""

    name: str
    score: Score
    positions: np.ndarray  # int64 [P]
    contexts: np.ndarray  # int64 [P, width]
    tokens: np.ndarray  # int64 [P]
    kinds: np.ndarray  # int [P]

    def scores(self, uniforms: Uniforms) -> np.ndarray:
        """In chunks, so that memory does not grow with length × layers: [keys, P]."""
        chunks = (slice(start, start + _CHUNK) for start in range(0, max(len(self.tokens), 1), _CHUNK))
        parts = [self.score(uniforms(self.contexts[at], self.tokens[at]), self.kinds[at]) for at in chunks]
        return np.atleast_2d(np.concatenate(parts, -1))

    def test_prefixes(self, uniforms: Uniforms, lengths: Sequence[int]) -> tuple[list[np.ndarray], list[int]]:
        """For the text's start of each length: log10 p, float [keys], and the tokens scored."""
        scores, ends = self.scores(uniforms), self.positions.searchsorted(lengths).tolist()
        return [self.log10_p(scores[:, :end]) for end in ends], ends

    def detections(self, watermark: Marker, lengths: Sequence[int]) -> list[Detection]:
        found = zip(*self.test_prefixes(watermark.step_uniforms, lengths), strict=True)
        return [Detection(float(log10_p[0]), count, self.name) for log10_p, count in found]

    def log10_p(self, scores: np.ndarray) -> np.ndarray:
        """From the scores of the first phrases: [keys, count] -> float [keys]."""
        if not (count := scores.shape[1]):
            return np.zeros(len(scores))
        return self.score.log_tail(scores.sum(1), self.kinds[:count]) / math.log(10) + 0.0


def phrases_to_score(
    rule: ContextRule, tokens: np.ndarray, known: KnownPhrases | None, repeats: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Positions and their contexts. With `repeats`, an unmarked step counts too, by its widest context."""
    widths = rule.widths(tokens)
    if repeats:
        widths[rule.width :][widths[rule.width :] == 0] = rule.width
    positions = np.flatnonzero(widths)
    contexts = contexts_at(tokens, positions, widths[positions], rule.width)
    new = known.lacks(contexts, tokens[positions]) if known else slice(None)
    return positions[new], contexts[new]
