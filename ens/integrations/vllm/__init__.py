"""The watermark inside vLLM. There is no entry point, so that only an engine that names this processor gets it."""

from ens.integrations.vllm.serving import WatermarkProcessor

__all__ = ["WatermarkProcessor"]
