"""Over keys, marked tokens have the law of the plain engine's: through `LLM`, on two tensor-parallel ranks."""

from collections import Counter

import pytest
import small_models
from key_per_request import watermark
from scipy import stats
from vllm import LLM, SamplingParams

from ens import Watermark

REQUESTS, PROMPT = 500, {"prompt_token_ids": [0, 7, 8]}
ALLOWED = {"allowed_token_ids": list(range(7, 13)), "ignore_eos": True, "detokenize": False}
SETTINGS = [
    {"temperature": 0.6, "top_k": 3},
    {"temperature": 1.5, "top_p": 0.7},
    {"min_p": 0.2, "repetition_penalty": 1.5, "frequency_penalty": 1.0},
]


@pytest.fixture(scope="module")
def llm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    small_models.save(folder, small_models.causal("llama", hidden_size=256, initializer_range=0.06))
    Watermark("gumbel", "unused", context_width=1).save(key := folder / "key")
    engine = LLM(
        str(folder),
        enforce_eager=True,
        tensor_parallel_size=2,
        kv_cache_memory_bytes=1 << 27,
        logits_processors=["key_per_request:KeyPerRequest"],
        additional_config={"ens_key_file": str(key)},
    )
    yield engine
    engine.llm_engine.engine_core.shutdown()


def second_tokens(llm, settings, marks):
    """With the first, which is their context."""
    requests = [SamplingParams(max_tokens=2, extra_args=mark, **ALLOWED, **settings) for mark in marks]
    return Counter(tuple(x.outputs[0].token_ids) for x in llm.generate([PROMPT] * len(marks), requests, use_tqdm=False))


def same_law(first, second):
    cells = [cell for cell, count in (first + second).items() if count >= 10]
    return stats.chi2_contingency([[side[cell] for cell in cells] for side in (first, second)]).pvalue > 1e-4


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_the_law_over_keys_is_the_engines_own_and_one_keys_is_not(llm, settings):
    plain = second_tokens(llm, settings, [None] * 2 * REQUESTS)
    schemes = ("gumbel", "dipmark", "gamma", "mcmark", "synthid")
    keys = [{"scheme": schemes[number % 5], "key": f"key {number}"} for number in range(2 * REQUESTS)]
    assert same_law(plain, second_tokens(llm, settings, keys))
    assert not same_law(plain, second_tokens(llm, settings, keys[:1] * REQUESTS))


def test_every_scheme_is_found_in_a_batch_that_mixes_them(llm):
    marks = [{"scheme": x, "key": "key"} for x in ("gumbel", "dipmark", "gamma", "mcmark", "synthid", "kgw")]
    requests = [SamplingParams(max_tokens=200, ignore_eos=True, extra_args=mark) for mark in [*marks, None]]
    *marked, plain = (x.outputs[0].token_ids for x in llm.generate([PROMPT] * len(requests), requests, use_tqdm=False))
    for mark, text in zip(marks, marked, strict=True):
        assert watermark(**mark).detect(text).log10_p < -8 and watermark(**mark).detect(plain).log10_p > -4
