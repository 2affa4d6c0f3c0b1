"""The paper's own numbers. They appear only under the name "published"."""

import math
from functools import cache
from pathlib import Path

import pandas as pd

from ens.report.results import FPRS

_FOLDER = Path(__file__).parent / "published"
DETECTION_COLUMNS = [*(f"published_tpr_{name}" for name in FPRS), "published_median_log10_p"]
ATTACKS = {
    "random_replacement": "random replacement",
    "back_translation": "back-translation",
    "gpt_paraphrase": "GPT paraphrase",
    "dipper": "DIPPER",
}
TABLE_3_WARNING = (
    "The paper's Table 3 prints the same numbers for back-translation and for random replacement, so at most one "
    "of the two published columns is right."
)


@cache
def _detection() -> dict[tuple[str, str, int | None], list[float]]:
    return {
        (row["method"], row["attack"], None if math.isnan(row["length"]) else int(row["length"])): [
            *(row[f"tpr_{name}"] for name in FPRS),
            math.log10(row["median_p"]),
        ]
        for row in pd.read_csv(_FOLDER / "paper_detection.csv").to_dict("records")
    }


def published_detection(method: str, attack: str, length: int) -> list[float] | None:
    """Three true-positive rates and the median log10 p. The paper gives no length for attacked texts."""
    return _detection().get((method, attack, length if attack == "none" else None))


def with_published(frame: pd.DataFrame) -> pd.DataFrame:
    """Only rows under the `paper` test are comparable."""
    rows = [
        (row.test == "paper" and published_detection(row.method, row.attack, row.length)) or [math.nan] * 4
        for row in frame.itertuples()
    ]
    return frame.join(pd.DataFrame(rows, columns=DETECTION_COLUMNS, index=frame.index))


@cache
def published_quality() -> pd.DataFrame:
    return pd.read_csv(_FOLDER / "paper_quality.csv", index_col="method")
