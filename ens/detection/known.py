"""Phrases that texts share. Under one key they have the same score in every text, so one key's luck flags them all."""

from collections.abc import Iterable

import numpy as np

from ens.watermark.contexts import phrase_names

_MOST_TEXTS, _MOST_PHRASES = 5000, 2000
# A phrase is shared if at least two flagged texts have it, and at least this share of them.
_COMMON = 0.1


class KnownPhrases:
    """Those of known text, such as boilerplate. Leaving them out depends on no key, so every test stays valid."""

    def __init__(self, texts: Iterable[np.ndarray], width: int) -> None:
        names = [phrase_names(tokens, np.arange(width, len(tokens)), width) for tokens in texts]
        self._names, self._width = np.unique(np.concatenate([np.empty(0, np.uint64), *names])), width

    def others(self, tokens: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return positions[~np.isin(phrase_names(tokens, positions, self._width), self._names)]


class SharedEvidence:
    """Follows the first flagged texts, by the strongest evidence of each."""

    def __init__(self, width: int) -> None:
        self._width = width
        self.texts: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, tokens: np.ndarray, evidence: np.ndarray) -> None:
        if len(self.texts) < _MOST_TEXTS:
            positions = np.flatnonzero(evidence > 0)
            positions = positions[np.argsort(-evidence[positions])[:_MOST_PHRASES]]
            self.texts.append((phrase_names(tokens, positions, self._width), evidence[positions]))

    def count(self) -> int:
        """Of the texts whose evidence lies mostly in shared phrases."""
        if len(self.texts) < 2:
            return 0
        names, counts = np.unique(np.concatenate([names for names, _ in self.texts]), return_counts=True)
        shared = names[counts >= max(2, _COMMON * len(self.texts))]
        return sum(bool(nats[np.isin(own, shared)].sum() > nats.sum() / 2) for own, nats in self.texts)
