"""Generation with the default model."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import numpy as np
import psutil
import torch

from ens.api import Watermark
from ens.cli.models import model_config
from ens.data.datasets import DatasetConfig, load_examples
from ens.generation.decode import Request, decode_batch
from ens.generation.settings import Sampling
from ens.models.loading import LanguageModel, load_model, load_network
from ens.models.settings import DEFAULT_MODEL
from scripts.bench.timing import Comparison, now, seconds
from scripts.bench.watermarking import DIPMARK, MCMARK, SYNTHID

BATCH = 64
_CONTESTANTS = (None, DIPMARK, MCMARK, SYNTHID)
_CYCLES = 8


def _model_and_prompts() -> tuple[LanguageModel, list[list[int]]]:
    model = load_model(model_config(DEFAULT_MODEL, False))
    examples = load_examples(DatasetConfig(shipped="writing.jsonl", limit=BATCH))
    return model, [model.encode_prompt(example.prompt, 1)[0] for example in examples]


def _sampling(model: LanguageModel, tokens: int) -> Sampling:
    return Sampling(tokens, model.config.temperature, suppress_end=True)


class _Turns(Watermark):
    """Marks two steps by each contestant in turn."""

    def __init__(self) -> None:
        super().__init__("gumbel", "unused")

    def mark_step(self, probs: torch.Tensor, rows: np.ndarray, generated: np.ndarray) -> None:
        if watermark := _CONTESTANTS[generated.shape[1] // 2 % len(_CONTESTANTS)]:
            watermark.mark_step(probs, rows, generated)


def _step_seconds(model: LanguageModel, requests: list[Request]) -> np.ndarray:
    """Of each turn's second step, whose forward pass also follows that contestant's: [cycles, contestants]."""
    ticks: list[float] = []
    decode_batch(model, requests, _sampling(model, 2 * len(_CONTESTANTS) * _CYCLES), lambda _: ticks.append(now()))
    return np.diff(ticks)[::2].reshape(_CYCLES, -1)


def overhead(tokens: int, rounds: int) -> Iterator[Comparison]:
    """Turns within one decoding, from mid-text. Over seconds, the model's own speed drifts by more than they differ."""
    model, prompts = _model_and_prompts()
    halves = decode_batch(model, [Request(ids, 0) for ids in prompts[:2]], _sampling(model, tokens // 2))
    contexts = [ids + half.token_ids for ids, half in zip(prompts, halves, strict=False)]
    requests = [Request(contexts[seed % 2], seed, _Turns()) for seed in range(rounds * BATCH)]
    times = np.vstack([_step_seconds(model, requests[at : at + BATCH]) for at in range(0, len(requests), BATCH)])
    plain = BATCH / float(np.median(times[:, 0]))
    for watermark, column in zip(_CONTESTANTS, times.T, strict=True):
        if watermark:
            rate = plain * float(np.median(times[:, 0] / column))
            yield Comparison("generation", watermark.label, rate, "no watermark", plain, "tokens/s", at_least=0.95)


def against_generate(tokens: int) -> Iterator[Comparison]:
    model, prompts = _model_and_prompts()
    requests = [Request(ids, seed, MCMARK) for seed, ids in enumerate(prompts)]
    ours = seconds(lambda: decode_batch(model, requests, _sampling(model, tokens)))
    plain = load_network(model.config)
    inputs = model.codec.tokenizer.pad({"input_ids": prompts}, padding_side="left", return_tensors="pt").to(
        plain.device
    )
    options = {"do_sample": True, "top_k": 0, "temperature": model.config.temperature, "min_new_tokens": tokens}
    with torch.inference_mode():
        theirs = seconds(lambda: plain.generate(**inputs, **options, max_new_tokens=tokens))
    subject, total = f"the runner, {MCMARK.label}, {BATCH} × {tokens}", BATCH * tokens
    yield Comparison(
        "generation", subject, total / ours, "unwatermarked model.generate", total / theirs, "tokens/s", at_least=1.5
    )


def _run(texts: int) -> tuple[float, float]:
    """Seconds and peak megabytes of a whole `ens run`."""
    with tempfile.TemporaryDirectory() as out:
        overrides = [f"texts={texts}", "tokens=12", "batch_size=32", f"out={out}"]
        command = [sys.executable, "-m", "ens", "run", *overrides]
        start, peak = now(), 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.05)
        if process.returncode:
            raise RuntimeError(f"ens run {' '.join(overrides)} failed")
        return now() - start, peak / 1e6


def scaling() -> Iterator[Comparison]:
    few, many = _run(32), _run(320)
    yield Comparison("scaling", "a run of 320 texts", many[0], "32 texts", few[0], "s", at_most=10)
    yield Comparison("scaling", "memory of 320 texts", many[1], "32 texts", few[1], "MB", at_most=1.1)
