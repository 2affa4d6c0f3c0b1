"""What a scheme is: a rule that reweights one layer, and a score that detects it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ens.watermark.keyed import word_draws
from ens.watermark.tails import binomial_log_tail

if TYPE_CHECKING:
    from torch import Tensor

SCHEMES: dict[str, type[Scheme]] = {}

# (float32 probs [B, V], int64 rows [R], uint64 seeds [R, streams], n, strength, *parameters), in place.
Kernel = Callable[..., None]


@dataclass(frozen=True)
class Scheme(ABC):
    """A scheme's module does not import torch at its top, so that detecting never has to."""

    name: ClassVar[str]
    title: ClassVar[str]
    unbiased: ClassVar[bool] = True
    # A scheme that reads only the top bit of a draw gets 64 layers from one word. It overrides `draws` too.
    layers_per_word: ClassVar[int] = 1

    def __init_subclass__(cls) -> None:
        SCHEMES[cls.name] = cls

    @abstractmethod
    def reference(self, p: np.ndarray, u: np.ndarray) -> np.ndarray:
        """One layer, as the formula reads: float64 [B, V], float64 [B, V] -> float64 [B, V]."""

    @abstractmethod
    def layer(self, p: Tensor, draws: Tensor) -> Tensor:
        """One layer on any device: float [B, V], int64 [B, V] in [0, 2^32) -> float [B, V]."""

    def draws(self, words: Tensor) -> Iterator[Tensor]:
        """What `layer` takes as draws, for each of the `layers_per_word` layers that these words serve."""
        yield word_draws(words)

    def kernel(self) -> Kernel | None:
        """All layers at once on the CPU. Without one, `layer` serves there too."""
        return None

    @property
    def hit_rate(self) -> float:
        return 0.5

    def hits(self, u: np.ndarray) -> np.ndarray:
        return u > 1 - self.hit_rate

    def score(self, u: np.ndarray) -> np.ndarray:
        """What the `paper` and `exact` tests add up."""
        return self.hits(u)

    def exact_log_tail(self, total: np.ndarray, count: int) -> np.ndarray:
        """log P(sum of `count` null scores >= total)."""
        return binomial_log_tail(total, count, self.hit_rate)

    def paper_log_tail(self, total: np.ndarray, count: int) -> np.ndarray:
        return self.exact_log_tail(total, count)

    def levels(self, u: np.ndarray) -> np.ndarray:
        """What the `mixture` test reads of `u`: small integers, higher for more evidence."""
        return self.hits(u).astype(np.int64)

    def level_law(self) -> np.ndarray:
        """The probability of each level for uniform `u`."""
        return np.array([1 - self.hit_rate, self.hit_rate])

    def parameters(self) -> dict[str, Any]:
        given = {field.name: getattr(self, field.name) for field in fields(self) if field.init}
        return {name: np.asarray(value).item() for name, value in given.items()}

    def label_parts(self, n: int) -> tuple[str, dict[str, Any]]:
        """The name and the arguments that tables print."""
        return (self.title, self.parameters()) if n == 1 else (f"ENS-{self.title}", {**self.parameters(), "n": n})


def exact_masses(p: Tensor) -> Tensor:
    """Masses to add up. In float64, the order in which a GPU adds them cannot show in a float32 result."""
    return p if p.device.type == "mps" else p.double()
