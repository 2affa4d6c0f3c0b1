"""The repetition penalty. It acts before the watermark, so to a watermark and its detector it is part of the model."""

from torch import Tensor


def penalize(logits: Tensor, used: Tensor, penalty: float) -> Tensor:
    """In place on float [B, V]: each row's used tokens, int64 [B, T], become less likely, once however often used."""
    values = logits.gather(1, used)
    return logits.scatter_(1, used, (values / penalty).where(values > 0, values * penalty))
