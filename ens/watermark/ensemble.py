"""Where pickles from 0.1.0 look for `Watermark`."""

from ens.api import Watermark

__all__ = ["Watermark"]
