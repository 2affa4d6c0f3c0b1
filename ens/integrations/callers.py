"""What transformers and torch are doing when they call us. They do not say, so it is read from the stack."""

import inspect
from collections.abc import Iterator
from types import FrameType
from typing import Any

from transformers import GenerationConfig

_TORCH_SAVERS = ("torch.serialization", "torch.package", "torch.distributed.checkpoint")


def _frames() -> Iterator[tuple[str, FrameType]]:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        yield frame.f_globals.get("__name__", ""), frame


def torch_is_saving() -> bool:
    return any(module.startswith(_TORCH_SAVERS) for module, _ in _frames())


def a_generation_config_is_saved() -> bool:
    writing = ("transformers.generation.configuration_utils", "to_json_file")
    return any((module, frame.f_code.co_name) == writing for module, frame in _frames())


def in_continuous_batching() -> bool:
    return any(module.startswith("transformers.generation.continuous_batching") for module, _ in _frames())


def generate_call() -> dict[str, Any]:
    """The nearest value of each local variable, from the call of `generate` down to here."""
    found: dict[str, Any] = {}
    for _, frame in _frames():
        if isinstance(frame.f_locals.get("generation_config"), GenerationConfig):
            found = {name: x for name, x in frame.f_locals.items() if x is not None} | found
            if frame.f_code.co_name == "generate":
                break
    return found
