"""The repetition penalty. It acts before the watermark, so to a watermark and its detector it is part of the model."""

from torch import Tensor


def penalized(values: Tensor, penalty: float) -> Tensor:
    return (values / penalty).where(values > 0, values * penalty)


def penalize(logits: Tensor, used: Tensor, penalty: float) -> Tensor:
    """In place on float [B, V]: each row's used tokens, int64 [B, T], become less likely, once however often used."""
    return logits.scatter_(1, used, penalized(logits.gather(1, used), penalty))
