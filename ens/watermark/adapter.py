"""Where pickles from 0.1.0 look for the transformers adapter."""

from ens.integrations.transformers import WatermarkingConfig, WatermarkProcessor

__all__ = ["WatermarkProcessor", "WatermarkingConfig"]
