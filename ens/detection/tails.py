"""Upper tails of the null laws, as natural logarithms that stay finite far below 1e-308.

Each takes an array of observed totals, float [N], and returns float [N].
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

_UNDERFLOW = 1e-280
# That far out, terms fall geometrically, and this many exhaust a float for any count below 1e10.
_TERMS = 200_000


def hoeffding_log_tail(total: np.ndarray, count: int, rate: float) -> np.ndarray:
    return -2 * np.maximum(total - count * rate, 0) ** 2 / count


def binomial_log_tail(total: np.ndarray, count: int, rate: float) -> np.ndarray:
    tail = special.betainc(np.maximum(total, 1), count - total + 1, rate)
    logs = np.log(np.where(total > 0, np.maximum(tail, _UNDERFLOW), 1))
    for i in np.flatnonzero(tail < _UNDERFLOW):
        hits = np.arange(total[i], min(count, total[i] + _TERMS) + 1)
        ways = -math.log(count + 1) - special.betaln(hits + 1, count - hits + 1)
        logs[i] = special.logsumexp(ways + hits * math.log(rate) + (count - hits) * math.log1p(-rate))
    return logs


def gamma_log_tail(total: np.ndarray, count: int) -> np.ndarray:
    """For a sum of `count` Exp(1) scores."""
    tail = special.gammaincc(count, total)
    logs = np.log(np.maximum(tail, _UNDERFLOW))
    for i in np.flatnonzero(tail < _UNDERFLOW):
        arrivals = np.arange(max(0, count - _TERMS), count)
        logs[i] = special.logsumexp(arrivals * math.log(total[i]) - special.gammaln(arrivals + 1)) - total[i]
    return logs


@dataclass(frozen=True)
class LatticeLaw:
    """A score on 0, 1, ..., with `log_probs[s] = log P(score = s)`; the top score is possible.

    Sums are convolved by FFT on a circle. Mass that wraps around is added, never lost, and rounding is covered by
    a margin, so every result bounds the true tail from above, and closely.
    """

    log_probs: np.ndarray

    def log_tail(self, total: np.ndarray, count: int) -> np.ndarray:
        """For a sum of `count` independent scores."""
        total = total.astype(np.int64)
        logs = np.zeros(len(total))
        pending = np.ones(len(total), bool)
        while pending.any():
            # One tilt serves every total within a few deviations above the one it is centred on.
            start, tails = self._tails_from(int(total[pending].min()), count)
            served = pending & (total < start + len(tails))
            logs[served] = np.where(total[served] < start, 0, tails[np.maximum(total[served] - start, 0)])
            pending &= ~served
        return np.minimum(logs, 0)

    def _tilted(self, tilt: float) -> tuple[np.ndarray, float]:
        exponents = self.log_probs + tilt * np.arange(len(self.log_probs))
        weights = np.exp(exponents - exponents.max())
        return weights / weights.sum(), float(exponents.max() + math.log(weights.sum()))

    def _tilt_to(self, mean: float) -> float:
        """Roughly the tilt with this mean, or 0 below the null mean. The tail is right for any tilt."""
        scores, low, high = np.arange(len(self.log_probs)), -14.0, 5.0
        if np.exp(self.log_probs) @ scores >= mean:
            return 0.0
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (middle, high) if self._tilted(math.exp(middle))[0] @ scores < mean else (low, middle)
        return math.exp(low)

    def _tails_from(self, total: int, count: int) -> tuple[int, np.ndarray]:
        """`start`, and the log tails at start, start + 1, ..., which reach at least to `total`."""
        top = len(self.log_probs) - 1
        tilt = self._tilt_to(total / count)
        probs, log_norm = self._tilted(tilt)
        scores = np.arange(top + 1)
        mean = float(probs @ scores)
        variance = count * float(probs @ (scores - mean) ** 2)
        # By Bernstein's inequality, less than exp(-30) of the tilted mass lies beyond `reach` on either side.
        reach = math.ceil(10 * top + math.sqrt(100 * top**2 + 60 * variance))
        start = max(0, int(count * mean) - reach)
        end = min(count * top, max(total, int(count * mean) + reach + 1))
        size = 1 << max(end - start, top).bit_length()
        circle = np.fft.irfft(np.fft.rfft(probs, size) ** count, size)
        if tilt:
            start = total
        sums = np.arange(start, end + 1)
        margin = 1e-15 * count
        masses = np.log(np.maximum(circle[sums % size], 0) + margin * circle.max()) - tilt * sums
        beyond = -30 - tilt * end if end < count * top else -np.inf
        tails = np.logaddexp(np.logaddexp.accumulate(masses[::-1])[::-1], beyond) + count * log_norm
        last = max(total, min(end, int(count * mean + 4 * math.sqrt(variance))))
        return start, tails[: last - start + 1]
