"""One step of watermarking, and the detection of one text."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from transformers import (
    LlamaConfig,
    SynthIDTextWatermarkLogitsProcessor,
    WatermarkDetector,
    WatermarkingConfig,
    WatermarkLogitsProcessor,
)

from ens.api import Watermark
from ens.harness.compose import Composition, compose_job
from ens.harness.plan import plan
from ens.integrations.transformers import WatermarkProcessor
from scripts.bench.shuffle_baseline import ShuffleBaseline
from scripts.bench.timing import Comparison, median_milliseconds

BATCH, VOCABULARY, TEXT_TOKENS = 16, 128_256, 500
DIPMARK, MCMARK = Watermark("dipmark", "bench", 5), Watermark("mcmark", "bench", 3)
SYNTHID, KGW = Watermark("synthid", "bench", 30), Watermark("kgw", "bench", gamma=0.25)


def _table1_methods() -> list[Watermark]:
    cells = plan(Composition.of(compose_job(["experiment=table1"]), [], None)).cells
    return [cell.watermark for cell in cells if cell.watermark]


def _logits(device: torch.device) -> torch.Tensor:
    """Shuffled Zipf laws with full support, from 7 nats of entropy down to 0.7."""
    random, ranks = torch.Generator().manual_seed(0), torch.arange(1, VOCABULARY + 1).log()
    rows = [-exponent * ranks[torch.randperm(VOCABULARY, generator=random)] for exponent in np.linspace(1.1, 3, BATCH)]
    return torch.stack(rows).to(device)


def _peer_synthid(device: torch.device) -> SynthIDTextWatermarkLogitsProcessor:
    return SynthIDTextWatermarkLogitsProcessor(3, list(range(30)), 2**16, 0, 1024, device)


def steps(device: torch.device, rounds: int) -> Iterator[Comparison]:
    logits, random, rows = _logits(device), np.random.default_rng(0), np.arange(BATCH)

    def history() -> np.ndarray:
        return random.integers(VOCABULARY, size=(BATCH, 8))

    def step(watermark: Watermark) -> None:
        watermark.mark_step(logits.softmax(-1), rows, history())

    def torch_step(watermark: Watermark) -> None:
        watermark.stack.with_torch(logits.softmax(-1), watermark.seeds(history()[:, -2:]))

    def through(processor: Callable[..., object]) -> Callable[[], object]:
        return lambda: processor(torch.from_numpy(history()).to(device), logits)

    def ours_as_processor(watermark: Watermark) -> Callable[[], object]:
        processor = WatermarkProcessor(watermark)
        processor(torch.zeros(BATCH, 1, dtype=torch.int64, device=device), logits)
        return through(processor)

    methods, softmax = _table1_methods(), {"softmax": lambda: logits.softmax(-1)}
    ms = median_milliseconds(softmax | {w.label: partial(step, w) for w in methods}, 10 * rounds)
    for watermark in methods:
        yield Comparison("step", watermark.label, ms[watermark.label], "torch.softmax", ms["softmax"], "ms", at_most=8)

    peers = [
        (SYNTHID, "transformers' SynthID processor", through(_peer_synthid(device)), ours_as_processor(SYNTHID), 150),
        (
            KGW,
            "transformers' KGW processor",
            through(WatermarkLogitsProcessor(VOCABULARY, device)),
            ours_as_processor(KGW),
            None,
        ),
    ]
    for watermark in (DIPMARK, MCMARK):
        baseline = ShuffleBaseline(watermark.stack.scheme.name, watermark.stack.n, VOCABULARY, device)
        shuffled = partial(lambda peer: peer.reweight(logits.softmax(-1), history()[:, -2:].tolist()), baseline)
        peers.append((watermark, "shuffle baseline", shuffled, partial(step, watermark), 30))
    for watermark, name, peer, ours, target in peers:
        ms = median_milliseconds({"peer": peer, "ours": ours}, rounds)
        yield Comparison("step, peers", name, ms["peer"], watermark.label, ms["ours"], "ms", at_least=target)

    methods = [DIPMARK, MCMARK, SYNTHID, Watermark("gumbel", "bench")]
    ms = median_milliseconds(softmax | {w.label: partial(torch_step, w) for w in methods}, rounds)
    for watermark in methods:
        yield Comparison("step, torch path", watermark.label, ms[watermark.label], "torch.softmax", ms["softmax"], "ms")


def detection(device: torch.device, rounds: int) -> Iterator[Comparison]:
    random = np.random.default_rng(0)
    tokens = random.integers(3, VOCABULARY, size=TEXT_TOKENS)
    batch = torch.from_numpy(tokens)[None].to(device)
    kgw = WatermarkDetector(LlamaConfig(vocab_size=VOCABULARY), str(device), WatermarkingConfig())
    peers: list[tuple[Watermark, str, Callable[[], object], float | None]] = [
        (SYNTHID, "transformers' SynthID g-values", partial(_peer_synthid(device).compute_g_values, batch), 1),
        (KGW, "transformers' KGW detector", partial(kgw, batch), None),
    ]
    for watermark in (DIPMARK, MCMARK):
        baseline = ShuffleBaseline(watermark.stack.scheme.name, watermark.stack.n, VOCABULARY, device)
        peers.append((watermark, "shuffle baseline", partial(baseline.count_hits, tokens.tolist()), 1000))
    for watermark, name, peer, target in peers:
        contestants: dict[str, Callable[[], object]] = {
            "peer": peer,
            **{test: partial(watermark.detect, tokens, test) for test in ("exact", "mixture")},
        }
        ms = median_milliseconds(contestants, 20 * rounds if watermark is SYNTHID else min(rounds, 3))
        yield Comparison(
            "detection, peers", name, ms["peer"], f"{watermark.label}, exact", ms["exact"], "ms", at_least=target
        )
        if watermark is not KGW:
            rate = 1000 / ms["mixture"]
            yield Comparison("detection", f"{watermark.label}, mixture", rate, "the target", 100, "texts/s", at_least=1)

    texts = {size: random.integers(VOCABULARY, size=size) for size in (10_000, 100_000)}
    ms = median_milliseconds({str(size): partial(MCMARK.detect, text) for size, text in texts.items()}, 4 * rounds)
    yield Comparison(
        "scaling", "detecting 100,000 tokens", ms["100000"], "10,000 tokens", ms["10000"], "ms", at_most=10
    )
