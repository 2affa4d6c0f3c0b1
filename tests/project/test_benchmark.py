"""The benchmark's own parts. Nothing here is timed."""

import numpy as np
import pytest
import torch

from ens import Watermark
from scripts.bench.shuffle_baseline import ShuffleBaseline


@pytest.mark.parametrize("scheme", ["dipmark", "mcmark"])
def test_the_shuffle_baseline_computes_the_same_rule_given_the_same_order(scheme):
    vocabulary, contexts = 200, [[1, 2], [3, 4]]
    baseline = ShuffleBaseline(scheme, 3, vocabulary, torch.device("cpu"))
    p = (2 * torch.randn(2, vocabulary, generator=torch.Generator().manual_seed(0))).double().softmax(-1)
    ranks = np.array([[baseline.shuffle(layer, context).argsort() for layer in range(3)] for context in contexts])
    expected = Watermark(scheme, "key", 3).stack.reference(p.numpy(), (ranks.transpose(0, 2, 1) + 0.5) / vocabulary)
    np.testing.assert_allclose(baseline.reweight(p, contexts), expected, atol=1e-12)
