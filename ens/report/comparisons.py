"""Paired comparisons of median log10 p. Text i answers the same prompt under every method, so texts are the pairs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ens.report.statistics import Estimate, bootstrap


def _paired(series: Sequence[pd.Series]) -> np.ndarray:
    """The texts that all have: float [N, len(series)]."""
    return pd.concat(series, axis=1, join="inner").to_numpy(float)


def median_gap(first: Sequence[pd.Series], second: Sequence[pd.Series]) -> Estimate:
    """The mean of the first's medians, less that of the second's. Negative if the first are detected better."""

    def gap(values: np.ndarray) -> np.ndarray:
        medians = np.median(values, axis=1)
        return medians[:, : len(first)].mean(1) - medians[:, len(first) :].mean(1)

    return bootstrap(gap, _paired([*first, *second]))


def median_ratio(stronger: pd.Series, baseline: pd.Series) -> Estimate:
    def ratio(values: np.ndarray) -> np.ndarray:
        medians = np.median(values, axis=1)
        return medians[:, 0] / np.minimum(medians[:, 1], -1e-3)

    return bootstrap(ratio, _paired([stronger, baseline]))
