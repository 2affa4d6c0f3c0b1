"""Speed-ups for inference on the CPU. They change results by rounding at most."""

from typing import Any

import torch

from ens.models.cpu_attention import DTYPES, use_cpu_attention
from ens.models.hardware import has_native_bfloat16, is_x86

_TYPICAL_BATCH = 128
# A packed layer keeps its original weights too, which is worth the memory only for small models.
_MOST_PACKED_PARAMETERS = 1_000_000_000


class PackedLinear(torch.nn.Module):
    """A linear layer whose weights are laid out for oneDNN once, instead of at every call."""

    def __init__(self, linear: torch.nn.Linear) -> None:
        super().__init__()
        self.weight, self.bias = linear.weight, linear.bias
        self._packed = torch.ops.mkldnn._reorder_linear_weight(linear.weight.detach(), _TYPICAL_BATCH)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        return torch.ops.mkldnn._linear_pointwise(inputs, self._packed, self.bias, "none", [], "")


def tune_for_cpu(model: Any) -> None:
    if model.dtype not in DTYPES:
        return
    use_cpu_attention(model)
    suits = has_native_bfloat16() if model.dtype == torch.bfloat16 else is_x86()
    if suits and torch.backends.mkldnn.is_available() and model.num_parameters() <= _MOST_PACKED_PARAMETERS:
        for parent in list(model.modules()):
            for name, child in parent.named_children():
                if type(child) is torch.nn.Linear and child.weight.dtype == model.dtype:
                    setattr(parent, name, PackedLinear(child))
