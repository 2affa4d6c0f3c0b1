"""The score of the `mixture` test.

A token's layers are added with weights, and the sum is scored by its log-likelihood ratio. Weights and ratios come
from running the scheme on the model of entropy below, never from the key. So the score's null law is known
exactly, and a wrong model can cost power but not validity.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ens.detection.lattice import LatticeSum
from ens.watermark import keyed
from ens.watermark.contexts import first_seen_positions
from ens.watermark.stack import Stack

# The model of entropy: next-token laws are Zipf laws over 96 tokens with these exponents (3.1 nats down to 0.008,
# 0.9 on average), and a fifth of the tokens were edited and carry no mark.
ZIPF_EXPONENTS = (1.25, 1.75, 2.25, 3.0, 4.0, 5.5, 7.5, 10.0)
VOCABULARY = 96
EDITED_SHARE = 0.2
# A token that the text has used before was usually easy to predict. For each kind of token, each law above is this
# many times as common as the one before it. The first three match the hit rates on the calibration texts.
REUSED, NEW_AFTER_NEW, NEW_AFTER_REUSED, ANY = range(4)
SHARE_RATIOS = (1.2, 0.85, 0.65, 1.0)

_TRIALS_PER_LAW = 512
_WEIGHT_STEPS = 24
_GROUPS = 48
_SCORE_STEPS = 96


def token_kinds(tokens: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """They depend on the text alone, so under the null they are constants: int [P]."""
    new = np.zeros(len(tokens), bool)
    new[first_seen_positions(np.append(tokens, 0), 1) - 1] = True
    return np.where(new[positions], np.where(new[positions - 1], NEW_AFTER_NEW, NEW_AFTER_REUSED), REUSED)


@dataclass(frozen=True)
class MixtureScore:
    weights: np.ndarray  # int [n]
    score_of_sum: np.ndarray  # int [kinds, sums]
    nats_per_step: float
    lowest_log_ratios: np.ndarray  # float [kinds]
    log_probs: np.ndarray  # The null law of each kind's score: float [kinds, scores].

    def __call__(self, levels: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """int [T, n], int [T] -> int [T]."""
        return self.score_of_sum[kinds, levels @ self.weights]

    def log_ratios(self, scores: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        return scores * self.nats_per_step + self.lowest_log_ratios[kinds]

    def log_tail(self, totals: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        counts = np.bincount(kinds, minlength=len(SHARE_RATIOS))
        return LatticeSum(self.log_probs[counts > 0], counts[counts > 0]).log_tail(totals)


@lru_cache(maxsize=256)
def mixture_score(stack: Stack) -> MixtureScore:
    levels, p, q = _simulate(stack)
    shifts = np.maximum((q - p) @ levels, 1e-12)
    weights = np.rint(_WEIGHT_STEPS * shifts / shifts.max()).astype(np.int64)
    null = _null_of_sum(weights, stack.scheme.level_law())
    laws = len(ZIPF_EXPONENTS)
    by_law = zip((levels @ weights).reshape(laws, -1), q.reshape(laws, -1), strict=True)
    marked = np.array([np.bincount(sums, masses, len(null)) for sums, masses in by_law])
    blends = (ratio ** np.arange(laws) @ marked for ratio in SHARE_RATIOS)
    ratios = np.array([_rising_ratios(blend / blend.sum(), null) for blend in blends])
    # The slight slope decides for layers so weak that the simulation sees nothing.
    log_ratios = np.log(EDITED_SHARE + (1 - EDITED_SHARE) * ratios) + np.linspace(0, 1e-3, len(null))
    rises = log_ratios - log_ratios[:, :1]
    scores = np.rint(_SCORE_STEPS * rises / rises.max()).astype(np.int64)
    with np.errstate(divide="ignore"):
        log_probs = np.log([np.bincount(row, null, _SCORE_STEPS + 1) for row in scores])
    return MixtureScore(weights, scores, rises.max() / _SCORE_STEPS, log_ratios[:, 0], log_probs)


def _simulate(stack: Stack) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For every simulated token: its levels, int [N, n], and its share of the mass before and after, float [N]."""
    laws = np.arange(1, VOCABULARY + 1) ** -np.array(ZIPF_EXPONENTS)[:, None]
    laws /= laws.sum(-1, keepdims=True)
    key, parts = keyed.derive_key(b"the mixture test's model of entropy"), []
    for number, law in enumerate(laws):
        contexts = np.stack([np.full(_TRIALS_PER_LAW, number), np.arange(_TRIALS_PER_LAW)], 1)
        u = stack.vocabulary_uniforms(keyed.context_seeds(key, contexts, stack.streams), VOCABULARY)
        p = np.tile(law, (_TRIALS_PER_LAW, 1))
        levels = stack.scheme.levels(u).reshape(-1, stack.n).astype(np.int16)
        parts.append((levels, p.ravel(), np.maximum(stack.reference(p, u), 0).ravel()))
    levels, p, q = (np.concatenate(column) for column in zip(*parts, strict=True))
    return levels, p / p.sum(), q / q.sum()


def _null_of_sum(weights: np.ndarray, level_law: np.ndarray) -> np.ndarray:
    null = np.ones(1)
    for weight in weights:
        wider = np.zeros(len(null) + weight * (len(level_law) - 1))
        for level, probability in enumerate(level_law):
            wider[level * weight : level * weight + len(null)] += probability * null
        null = wider
    # Where the top underflows, rounding probabilities up keeps the tail an upper bound.
    return null if null[-1] else null + 1e-300


def _rising_ratios(marked: np.ndarray, null: np.ndarray) -> np.ndarray:
    """marked / null, pooled into groups against simulation noise, and made non-decreasing."""
    # Groups are even in log survival mass, which resolves the upper tail, where the evidence is.
    survival = np.cumsum(((marked + null) / 2)[::-1])[::-1]
    groups = np.floor(_GROUPS * np.sqrt(np.clip(np.log(survival) / np.log(1e-3), 0, 1))).astype(np.int64)
    marked_masses, null_masses = np.bincount(groups, marked), np.bincount(groups, null)
    # Pool adjacent violators. scipy.optimize has this, but importing it would slow every `ens detect`.
    pools: list[np.ndarray] = []
    for marked_mass, null_mass in zip(marked_masses, null_masses, strict=True):
        pool = np.array([marked_mass, null_mass, 1])
        while pools and pools[-1][0] * pool[1] >= pool[0] * pools[-1][1]:
            pool += pools.pop()
        pools.append(pool)
    marked_masses, null_masses, sizes = np.array(pools).T
    return np.repeat(np.minimum(marked_masses / null_masses, 1e6), sizes.astype(int))[groups]
