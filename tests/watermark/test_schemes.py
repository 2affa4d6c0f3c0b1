import subprocess
import sys

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from simulation import UNBIASED, many_keys
from torch.utils._python_dispatch import TorchDispatchMode

from ens import Watermark
from ens.watermark.contexts import fresh_contexts
from ens.watermark.schemes import SCHEMES

ALL = sorted(SCHEMES)


def assert_paths_agree(watermark, p):
    contexts = np.arange(2 * len(p)).reshape(-1, 2)
    seeds = watermark.seeds(contexts)
    expected = watermark.stack.reference(p.double().numpy(), watermark.stack.vocabulary_uniforms(seeds, p.shape[1]))
    for found in (watermark.reweight(p, contexts), watermark.stack.with_torch(p, seeds)):
        assert np.abs(found.numpy() - expected).sum(1).max() < 2e-4
    np.testing.assert_allclose(watermark.reweight(p.double(), contexts), expected, atol=1e-9)


@pytest.mark.parametrize("scheme", ALL)
@given(st.integers(1, 6), st.sampled_from([1.0, 0.6]), st.integers(1, 700), st.floats(0, 6), st.integers(0, 99))
def test_kernel_and_torch_path_equal_the_reference(scheme, n, strength, vocabulary, sharpness, seed):
    random = torch.Generator().manual_seed(seed)
    p = (sharpness * torch.randn(3, vocabulary, generator=random)).softmax(-1)
    p[0, 1:] *= torch.rand(vocabulary - 1, generator=random) < 0.5
    assert_paths_agree(Watermark(scheme, f"key {seed}", n, strength=strength), p)


@pytest.mark.parametrize(
    "settings",
    [
        {"scheme": "synthid", "n": 70},
        {"scheme": "dipmark", "n": 10, "alpha": 0.4},
        {"scheme": "mcmark", "n": 3, "channels": 1000},
        {"scheme": "mcmark", "n": 5, "channels": 2},
        {"scheme": "kgw", "gamma": 0.25, "delta": 8},
    ],
    ids=str,
)
def test_paths_agree_on_a_large_vocabulary(settings):
    p = (3 * torch.randn(2, 70_001, generator=torch.Generator().manual_seed(0))).softmax(-1)
    assert_paths_agree(Watermark(key="key", **settings), p)


@pytest.mark.parametrize("vocabulary", [6, 70_000])
def test_dipmark_moves_tokens_with_equal_draws_as_one_block(vocabulary):
    p, draws = torch.zeros(1, vocabulary), torch.zeros(1, vocabulary, dtype=torch.int64)
    p[0, :6] = torch.tensor([0.1, 0.1, 0.3, 0.1, 0.3, 0.1])
    draws[0, :6] = torch.tensor([6, 7, 7, 8, 2**32 - 1, 2**32 - 1])
    q = SCHEMES["dipmark"](alpha=0.3).layer(p, draws)
    np.testing.assert_allclose(q[0, :6], [0, 0.05, 0.15, 0.1, 0.525, 0.175], atol=1e-6)


def largest_z_of_the_mean_over_keys(scheme, **settings):
    p, watermarks = torch.tensor([0.5, 0.25, 0.12, 0.08, 0.04, 0.01]), many_keys(6000, scheme, **settings)
    q = p.repeat(len(watermarks), 1)
    seeds = np.concatenate([watermark.seeds(np.array([[3, 4]])) for watermark in watermarks])
    watermarks[0].stack.reweight_rows(q, np.arange(len(q)), seeds)
    return float(((q.mean(0) - p).abs() / q.std(0) * len(q) ** 0.5).max())


@pytest.mark.parametrize("scheme", UNBIASED)
@pytest.mark.parametrize(("n", "strength"), [(1, 1), (2, 1), (3, 1), (5, 1), (10, 1), (30, 1), (5, 0.5)])
def test_the_mean_over_keys_is_the_input(scheme, n, strength):
    assert largest_z_of_the_mean_over_keys(scheme, n=n, strength=strength) < 4.5


@pytest.mark.parametrize("n", [1, 3])
def test_kgw_fails_that_test(n):
    assert largest_z_of_the_mean_over_keys("kgw", n=n) > 4.5


@pytest.mark.parametrize("scheme", ALL)
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64])
@pytest.mark.parametrize("vocabulary", [1, 5, 300])
def test_edge_inputs_give_distributions(scheme, dtype, vocabulary):
    logits = torch.randn(4, vocabulary, generator=torch.Generator().manual_seed(0))
    logits[0, 1:] = -torch.inf
    logits[1, 2:] = -torch.inf
    logits[2] *= 60
    p, watermark, contexts = logits.softmax(-1).to(dtype), Watermark(scheme, "key", 5), np.arange(8).reshape(4, 2)
    before = p.clone()
    for q in (watermark.reweight(p, contexts), watermark.stack.with_torch(p.float(), watermark.seeds(contexts))):
        assert q.dtype.itemsize >= 4 and (q >= 0).all() and (q[p == 0] == 0).all()
        np.testing.assert_allclose(q.sum(1), 1, atol=1e-5)
    assert torch.equal(p, before)


@pytest.mark.parametrize("scheme", ALL)
def test_the_torch_path_reads_nothing_back_and_keeps_temporaries_small(scheme):
    sizes = []

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            sizes.append(result.numel())
            return result

    watermark = Watermark(scheme, "key", 4)
    # The meta device holds no data, so any read from it raises.
    with Watch():
        watermark.stack.with_torch(torch.empty(3, 5000, device="meta"), watermark.seeds(np.ones((3, 2), int)))
    assert max(sizes) == 3 * 5000


@given(st.lists(st.integers(0, 2), max_size=12), st.integers(1, 3))
def test_a_context_is_marked_only_the_first_time(tokens, width):
    contexts = [tuple(tokens[end - width : end]) for end in range(width, len(tokens) + 1)]
    expected = bool(contexts) and contexts[-1] not in contexts[:-1]
    assert fresh_contexts(np.array([tokens], int), width).tolist() == [expected]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"scheme": "nope"}, "scheme must be"),
        ({"key": ""}, "key must be"),
        ({"key": 7}, "key must be"),
        ({"n": 0}, "n must be"),
        ({"n": 1.5}, "n must be"),
        ({"n": True}, "n must be"),
        ({"strength": float("nan")}, "strength"),
        ({"context_width": 0}, "context_width"),
        ({"channels": 1}, "channels"),
        ({"alpha": 0.3}, "no parameter 'alpha'"),
        ({"scheme": "dipmark", "alpha": 0.6}, "alpha"),
        ({"scheme": "kgw", "gamma": 1}, "gamma"),
    ],
)
def test_bad_arguments_name_their_cause(changes, cause):
    with pytest.raises(ValueError, match=cause):
        Watermark(**{"scheme": "mcmark", "key": "key", **changes})


@pytest.mark.parametrize(
    ("probs", "contexts"),
    [
        ([[0.5, -0.1]], [[1, 2]]),
        ([[float("nan"), 1.0]], [[1, 2]]),
        ([[0.0, 0.0]], [[1, 2]]),
        ([0.5, 0.5], [[1, 2]]),
        ([[0.5, 0.5]], [[1, 2, 3]]),
        ([[0.5, 0.5]], [[1.5, 2]]),
        ([[0.5, 0.5]], [[-1, 2]]),
    ],
)
def test_reweight_refuses_what_is_no_distribution(probs, contexts):
    with pytest.raises(ValueError, match=r"probs|contexts"):
        Watermark("mcmark", "key").reweight(torch.tensor(probs), torch.tensor(contexts))


def test_the_library_imports_nothing_heavy():
    heavy = "{'hydra', 'datasets', 'pandas', 'matplotlib', 'openai', 'torch', 'transformers'}"
    script = f"import sys, ens; ens.Watermark('mcmark', 'k').detect([1, 2, 3]); print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
