"""The upper tail of a sum of integer scores, as a natural logarithm that stays finite far below 1e-308."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class LatticeSum:
    """A sum of independent scores on 0, 1, ...: `counts[k]` of them have `log P(score = s) = log_probs[k, s]`.

    It is convolved by FFT on a circle. Mass that wraps around is added, never lost, and rounding is covered by a
    margin, so every result bounds the true tail from above, and closely.
    """

    log_probs: np.ndarray
    counts: np.ndarray

    def log_tail(self, total: np.ndarray) -> np.ndarray:
        total = total.astype(np.int64)
        logs = np.zeros(len(total))
        pending = np.ones(len(total), bool)
        while pending.any():
            # One tilt serves every total a little above the one it is centred on.
            start, tails = self._tails_from(int(total[pending].min()))
            served = pending & (total < start + len(tails))
            logs[served] = np.where(total[served] < start, 0, tails[np.maximum(total[served] - start, 0)])
            pending &= ~served
        return np.minimum(logs, 0)

    def _tilted(self, tilt: float) -> tuple[np.ndarray, float, float]:
        """Each law times exp(tilt × score), normalized; the sum's mean; and the log of the sum's normalizer."""
        scores = np.arange(self.log_probs.shape[1])
        exponents = self.log_probs + tilt * scores
        peaks = exponents.max(1)
        weights = np.exp(exponents - peaks[:, None])
        norms = weights.sum(1)
        probs = weights / norms[:, None]
        return probs, float(self.counts @ probs @ scores), float(self.counts @ (peaks + np.log(norms)))

    def _tilt_to(self, mean: int) -> float:
        """Roughly the tilt with this mean, or 0 below the null mean. The tail is right for any tilt."""
        low, high = -14.0, 5.0
        if self._tilted(0)[1] >= mean:
            return 0.0
        for _ in range(16):
            middle = (low + high) / 2
            low, high = (middle, high) if self._tilted(math.exp(middle))[1] < mean else (low, middle)
        return math.exp(low)

    def _tails_from(self, total: int) -> tuple[int, np.ndarray]:
        """`start`, and the log tails at start, start + 1, ..., which reach at least to `total`."""
        scores, tilt = np.arange(self.log_probs.shape[1]), self._tilt_to(total)
        probs, mean, log_norm = self._tilted(tilt)
        tops = (np.isfinite(self.log_probs) * scores).max(1)
        top, largest = int(tops.max()), int(self.counts @ tops)
        variance = float(self.counts @ (probs * (scores - (probs @ scores)[:, None]) ** 2).sum(1))
        # By Bernstein's inequality, less than exp(-30) of the tilted mass lies beyond `reach` on either side.
        reach = math.ceil(10 * top + math.sqrt(100 * top**2 + 60 * variance))
        start, end = max(0, int(mean) - reach), min(largest, max(total, int(mean) + reach + 1))
        size = 1 << max(end - start, len(scores)).bit_length()
        circle = np.fft.irfft((np.fft.rfft(probs, size) ** self.counts[:, None]).prod(0), size)
        if tilt:
            start = total
        sums = np.arange(start, end + 1)
        margin = 1e-15 * self.counts.sum() * circle.max()
        masses = np.log(np.maximum(circle[sums % size], 0) + margin) - tilt * sums
        beyond = -30 - tilt * end if end < largest else -np.inf
        tails = np.logaddexp(np.logaddexp.accumulate(masses[::-1])[::-1], beyond) + log_norm
        # Further out, the tilted mass nears the rounding margin, and another tilt gives a closer bound.
        resolved = sums[tails - log_norm + tilt * sums > math.log(1e-6)]
        return start, tails[: resolved.max(initial=total) - start + 1]
