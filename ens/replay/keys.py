"""The keys that replay draws for one text, in the form that detectors read."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from ens.api import Watermark
from ens.detection.model_free import SumTest
from ens.replay.posterior import posterior_seeds, prior_seeds
from ens.replay.trace import Trace
from ens.watermark import keyed
from ens.watermark.contexts import contexts_at, first_seen_positions


@dataclass(frozen=True)
class ReplayedKeys:
    """A context that marked a step has that step's posterior seeds. Any other has fresh ones, the same each time."""

    randomness: np.ndarray
    names: np.ndarray  # A hash of each marking context, in rising order: uint64 [contexts].
    table: np.ndarray  # uint64 [keys, contexts, layers]

    @classmethod
    def draw(cls, method: Watermark, trace: Trace | None, count: int, name: str) -> "ReplayedKeys":
        """For the method, and for those that differ from it by a smaller n alone. Its own key is not read.

        `name` decides the randomness. Without a trace, the keys marked nothing.
        """
        randomness, width = keyed.derive_key(name.encode()), method.context_width
        if trace is None:
            return cls(randomness, np.empty(0, np.uint64), np.empty((count, 0, method.stack.n), np.uint64))
        tokens = trace.drawn.astype(np.int64)
        steps = first_seen_positions(tokens, width)
        origins = keyed.context_seeds(randomness, contexts_at(tokens, steps, width), count)
        order, supports = origins[:, 0].argsort(), trace.supports
        steps, origins = steps[order], origins[order].T.copy()
        marking = supports._replace(starts=supports.starts[steps], sizes=supports.sizes[steps])
        return cls(randomness, origins[0], posterior_seeds(method.stack, marking, trace.drawn[steps], origins))

    def seeds(self, contexts: np.ndarray, layers: int) -> np.ndarray:
        """int64 [B, width] -> uint64 [keys, B, layers]."""
        origins = keyed.context_seeds(self.randomness, contexts, len(self.table)).T.copy()
        seeds = prior_seeds(origins, layers)
        if len(self.names):
            places = self.names.searchsorted(origins[0]).clip(max=len(self.names) - 1)
            known = self.names[places] == origins[0]
            seeds[:, known] = self.table[:, places[known], :layers]
        return seeds

    def test_prefixes(
        self, method: Watermark, tokens: np.ndarray, lengths: Sequence[int], name: str
    ) -> tuple[list[np.ndarray], list[int]]:
        """A model-free test under all keys at once. For each length: log10 p, float [keys], and the tokens scored."""
        test, keys, stack = SumTest(name, method.stack), len(self.table), method.stack
        positions = test.positions(tokens, method.context_width)
        kinds, seeds = (
            test.kinds(tokens, positions),
            self.seeds(contexts_at(tokens, positions, method.context_width), stack.n),
        )
        u = stack.uniforms(seeds.reshape(-1, stack.n), np.tile(tokens[positions], keys))
        scores = test.scores(u, np.tile(kinds, keys)).reshape(keys, -1)
        counts = positions.searchsorted(lengths).tolist()
        return [test.log10_p(scores[:, :count].sum(1), kinds[:count]) for count in counts], counts

    def first(self, method: Watermark) -> Watermark:
        """The method under the first key, for any test."""
        watermark, alone = copy(method), ReplayedKeys(self.randomness, self.names, self.table[:1])
        watermark.seeds = lambda contexts: alone.seeds(contexts, method.stack.n)[0]  # type: ignore[method-assign]
        return watermark
