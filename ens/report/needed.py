"""How many tokens a method and a test need."""

import math

import numpy as np
import pandas as pd

from ens.report import statistics
from ens.report.results import FPRS, Results
from ens.store.manifest import CellEntry

WANTED_TPR = 0.9
BASELINE = "ENS-MCMark(l=20,n=3)"  # The paper's best method.


def tokens_needed(lengths: np.ndarray, rates: np.ndarray) -> float:
    """Where the true-positive rate first reaches 90%, between the lengths that were scored; NaN if it never does."""
    reached = np.flatnonzero(rates >= WANTED_TPR)
    if not len(reached):
        return math.nan
    around = slice(max(reached[0] - 1, 0), reached[0] + 1)
    return float(np.interp(WANTED_TPR, rates[around], lengths[around]))


def _found(results: Results, cell: CellEntry, test: str) -> pd.DataFrame:
    """The share of each text's keys that find it: a row for each text, and a column for each length."""
    lengths = results.lengths(cell, test)
    return pd.DataFrame({n: (results.log10_p(cell, test, n) <= FPRS["1e-5"]).mean(axis=1) for n in lengths}).dropna()


def share_of_baseline(results: Results, cell: CellEntry, test: str, baseline: CellEntry) -> statistics.Estimate:
    """The tokens needed, over those that `baseline` needs under `paper`, on the texts that both have."""
    own, theirs = _found(results, cell, test).align(_found(results, baseline, "paper"), "inner", axis=0)

    def needed(frame: pd.DataFrame, resamples: np.ndarray) -> np.ndarray:
        lengths = frame.columns.to_numpy()
        return np.array([tokens_needed(lengths, rates) for rates in resamples.mean(1)])

    return statistics.bootstrap(lambda a, b: needed(own, a) / needed(theirs, b), own.to_numpy(), theirs.to_numpy())
