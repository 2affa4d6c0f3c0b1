"""vLLM with the watermark against vLLM without it. Each has an engine of its own, and they take turns."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ens import Watermark, fetch_model
from ens.cli.models import shipped_settings
from ens.data.datasets import DatasetConfig, load_examples
from ens.models.hardware import choose_dtype
from ens.models.settings import DEFAULT_MODEL, ModelConfig
from scripts.bench.subjects import MCMARK
from scripts.bench.timing import Comparison, seconds

_REQUESTS, _TOKENS = 32, 24
_SAMPLING = {"vLLM": {}, "vLLM with top-p 0.9": {"top_p": 0.9}}


def _engine(watermark: Watermark | None) -> Any:
    from vllm import LLM

    settings = {"max_model_len": 512, "kv_cache_memory_bytes": 1 << 30, "enforce_eager": True}
    plain = partial(LLM, str(fetch_model(DEFAULT_MODEL)), dtype=choose_dtype(ModelConfig()), **settings)
    if not watermark:
        return plain()
    with TemporaryDirectory() as folder:
        watermark.save(key := Path(folder) / "key.json")
        processors = ["ens.integrations.vllm:WatermarkProcessor"]
        return plain(logits_processors=processors, additional_config={"ens_key_file": str(key)})


def against_plain_vllm(rounds: int) -> Iterator[Comparison]:
    os.environ.update(VLLM_HOST_IP="127.0.0.1", VLLM_NO_USAGE_STATS="1", VLLM_LOGGING_LEVEL="ERROR")
    from vllm import SamplingParams

    presets = [Watermark(key="bench", **shipped_settings("method", name) or {}) for name in ("recommended", "diverse")]
    watermarks = [MCMARK, *presets]
    engines = [_engine(watermark) for watermark in (None, *watermarks)]
    examples = load_examples(DatasetConfig(shipped="writing.jsonl", limit=_REQUESTS))
    chats = [[{"role": "user", "content": example.prompt}] for example in examples]
    for work, sampling in _SAMPLING.items():
        settings = SamplingParams(max_tokens=_TOKENS, ignore_eos=True, **sampling)
        turns = [partial(engine.chat, chats, settings, use_tqdm=False) for engine in engines]
        # The first round compiles the kernels.
        rates = [[_REQUESTS * _TOKENS / seconds(turn) for turn in turns] for _ in range(rounds + 1)][1:]
        plain, *marked = zip(*rates, strict=True)
        for watermark, own in zip(watermarks, marked, strict=True):
            yield Comparison(work, watermark.label, own, "no watermark", plain, "tokens/s", at_least=0.95)
    for engine in engines:
        engine.llm_engine.engine_core.shutdown()
