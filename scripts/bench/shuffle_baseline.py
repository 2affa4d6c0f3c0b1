"""DiPmark and MCMark as published implementations work: one seeded shuffle of the vocabulary per row and layer.

This is our own code. Apart from the shuffle it is batched torch, so it is no slower than it has to be.
"""

import hashlib
from dataclasses import dataclass

import torch


@dataclass(frozen=True)
class ShuffleBaseline:
    scheme: str
    n: int
    vocabulary: int
    device: torch.device
    alpha: float = 0.3
    channels: int = 20

    def shuffle(self, layer: int, context: list[int]) -> torch.Tensor:
        seed = int.from_bytes(hashlib.sha256(repr((layer, context)).encode()).digest()[:7])
        generator = torch.Generator(self.device).manual_seed(seed)
        return torch.randperm(self.vocabulary, generator=generator, device=self.device)

    def _segments(self) -> torch.Tensor:
        return torch.arange(self.vocabulary, device=self.device) * self.channels // self.vocabulary

    def reweight(self, probs: torch.Tensor, contexts: list[list[int]]) -> torch.Tensor:
        for layer in range(self.n):
            order = torch.stack([self.shuffle(layer, context) for context in contexts])
            rule = self._dipmark if self.scheme == "dipmark" else self._mcmark
            probs = torch.empty_like(probs).scatter_(1, order, rule(probs.gather(1, order)))
        return probs

    def _dipmark(self, ordered: torch.Tensor) -> torch.Tensor:
        c = ordered.cumsum(1)
        moved = (c - self.alpha).clamp(min=0) + (c - 1 + self.alpha).clamp(min=0)
        return moved.diff(prepend=moved.new_zeros(len(moved), 1))

    def _mcmark(self, ordered: torch.Tensor) -> torch.Tensor:
        segments = self._segments()
        mass = ordered.new_zeros(len(ordered), self.channels).index_add_(1, segments, ordered)
        channel, excess = (self.channels * mass[:, -1:]).clamp(max=1), (self.channels * mass[:, :-1] - 1).clamp(min=0)
        given = torch.cat([(1 - channel) * excess / excess.sum(1, keepdim=True).clamp(min=1e-30), channel], 1)
        return ordered * (given / mass.clamp(min=1e-30))[:, segments]

    def count_hits(self, tokens: list[int]) -> int:
        first_hit = self.vocabulary - self.vocabulary // (2 if self.scheme == "dipmark" else self.channels)
        return sum(
            bool((self.shuffle(layer, tokens[at - 2 : at])[first_hit:] == tokens[at]).any())
            for at in range(2, len(tokens))
            for layer in range(self.n)
        )
