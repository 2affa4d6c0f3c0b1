"""The served processor, with a key that each request names. One that names none is left to vLLM."""

from functools import cache

from ens import Watermark
from ens.integrations.vllm import WatermarkProcessor


@cache
def watermark(scheme, key):
    return Watermark(scheme, key, n=3, context_width=1)


class KeyPerRequest(WatermarkProcessor):
    def wants(self, params):
        return bool(params.extra_args) and super().wants(params)

    def watermark_of(self, stream):
        return watermark(**stream.params.extra_args)
