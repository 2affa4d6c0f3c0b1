"""The public half of a watermark: n layers of one scheme, with no key."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain, islice
from typing import TYPE_CHECKING

import numba
import numpy as np

from ens.errors import require_integer, require_number
from ens.watermark import keyed
from ens.watermark.schemes import Scheme

if TYPE_CHECKING:
    from torch import Tensor

MAX_LAYERS = 256


@dataclass(frozen=True)
class Stack:
    """The three implementations of the ensemble. Each takes seeds, uint64 [B, streams], and normalizes its input."""

    scheme: Scheme
    n: int
    strength: float

    def __post_init__(self) -> None:
        require_integer("n", self.n, 1, MAX_LAYERS)
        require_number("strength", self.strength, 0, 1, "(]")

    @property
    def streams(self) -> int:
        return -(-self.n // self.scheme.layers_per_word)

    def uniforms(self, seeds: np.ndarray, tokens: np.ndarray) -> np.ndarray:
        """u of one token a row: int64 [T] -> float64 [T, n]."""
        return keyed.token_uniforms(seeds, tokens, self.n, self.scheme.layers_per_word)

    def vocabulary_uniforms(self, seeds: np.ndarray, vocabulary: int) -> np.ndarray:
        """u of every token, float64 [B, V, n]. For small vocabularies only."""
        tokens = np.tile(np.arange(vocabulary), len(seeds))
        return self.uniforms(seeds.repeat(vocabulary, 0), tokens).reshape(len(seeds), vocabulary, self.n)

    def reference(self, p: np.ndarray, u: np.ndarray) -> np.ndarray:
        """float64 [B, V], float64 [B, V, n] -> float64 [B, V]."""
        p = p / p.sum(-1, keepdims=True)
        for layer in range(self.n):
            p = self.strength * self.scheme.reference(p, u[..., layer]) + (1 - self.strength) * p
        return p

    def with_torch(self, p: Tensor, seeds: np.ndarray) -> Tensor:
        """float [B, V] -> new float [B, V], on any device and without reading anything back from it."""
        import torch

        device_seeds = _beside(p, seeds.view(np.int64))
        tokens = torch.arange(p.shape[1], device=p.device)
        words = (keyed.vocabulary_words(device_seeds[:, stream], tokens) for stream in range(self.streams))
        p = p / p.sum(-1, keepdim=True)
        for draws in islice(chain.from_iterable(map(self.scheme.draws, words)), self.n):
            q = self.scheme.layer(p, draws)
            p = q if self.strength == 1 else p.lerp_(q, self.strength)
            p /= p.sum(-1, keepdim=True)
        return p

    def reweight_rows(self, probs: Tensor, rows: np.ndarray, seeds: np.ndarray) -> None:
        """Reweight `probs[rows]` in place, by the fastest path: float [B, V], int64 [R], uint64 [R, streams]."""
        import torch

        kernel = self.scheme.kernel()
        if kernel and probs.device.type == "cpu" and probs.dtype == torch.float32 and probs.is_contiguous():
            follow_torch_threads()
            kernel(probs.numpy(), rows, seeds, self.n, self.strength)
        elif len(rows):
            chosen = _beside(probs, rows)
            probs[chosen] = self.with_torch(probs[chosen], seeds)


def _beside(tensor: Tensor, array: np.ndarray) -> Tensor:
    """The array on the tensor's device, without waiting for a GPU to finish its work."""
    import torch

    return torch.from_numpy(array).to(tensor.device, non_blocking=tensor.is_cuda)


def follow_torch_threads() -> None:
    """Keep the kernels to torch's share of the cores."""
    import torch

    threads = torch.get_num_threads()
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
    # The two may share one OpenMP runtime, which numba resets when it starts.
    if torch.get_num_threads() != threads:
        torch.set_num_threads(threads)
