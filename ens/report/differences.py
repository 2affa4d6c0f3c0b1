"""What a replay adds to a report: the difference between methods, and each scheme's best ensemble size."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ens.report.comparisons import paired_medians
from ens.report.document import Document, by_attack, group_suffix, subject
from ens.report.results import Results, labels
from ens.report.statistics import Estimate, spread
from ens.report.tables import Table
from ens.store.manifest import CellEntry
from ens.store.shelves import Record

PAPERS_BEST = "ENS-MCMark(l=20,n=3)"
_FEWEST_SIZES = 3
_PAIRED = "Brackets are 95% paired bootstrap intervals, which resample texts with all their keys."
_SIZES_NOTE = (
    "The best n has the lowest median log10 p among the sizes tried. 'How sure' is the share of resamples in which it "
    f"is best. A size is as good if its interval against the best reaches zero. {_PAIRED}"
)


def add_differences(document: Document, results: Results) -> None:
    for attack, group in by_attack(results):
        cells, suffix = [cell for cell in group if cell.watermark], group_suffix(results, group) + attack
        if len(cells) > 1 and (rows := list(_differences(results, cells))):
            document.more_data[f"differences{suffix}"] = frame = pd.DataFrame(rows)
            document.tables.append(_differences_table(cells, frame))
        if rows := list(best_sizes(results, cells)):
            document.more_data[f"best_sizes{suffix}"] = pd.DataFrame(rows)
            document.tables.append(_sizes_table(cells, rows))


def _medians(results: Results, cells: Sequence[CellEntry]) -> Iterator[tuple[Record, np.ndarray]]:
    """For each test, at the longest length and at half of it."""
    for test in cells[0].tests:
        for length in results.lengths(cells[0], test):
            if length in (cells[0].tokens // 2, cells[0].tokens) and all(
                length in results.lengths(c, test) for c in cells
            ):
                medians = paired_medians([results.log10_p(cell, test, length) for cell in cells])
                if not np.isnan(medians).any():
                    yield {"test": test, "length": length}, medians


def _differences(results: Results, cells: Sequence[CellEntry]) -> Iterator[Record]:
    reference = next((number for number, cell in enumerate(cells) if cell.method == PAPERS_BEST), 0)
    for place, medians in _medians(results, cells):
        for number, cell in enumerate(cells):
            if number != reference:
                gap = spread(medians[number] - medians[reference])
                yield {**labels(cell), "less": cells[reference].method, **place, **gap.columns("difference")}


def _differences_table(cells: Sequence[CellEntry], frame: pd.DataFrame) -> Table:
    rows: dict[str, list[str]] = {}
    for row in frame.to_dict("records"):
        rows.setdefault(row["method"], [row["method"]]).append(Estimate.of(row, "difference").text("+.1f"))
    columns = [f"{test}, {length} tokens" for test, length in frame[["test", "length"]].drop_duplicates().to_numpy()]
    title = f"Median log10 p, less that of {frame['less'].iloc[0]}: {subject(cells)}"
    note = f"Negative means that the row's method is detected better. {_PAIRED}"
    return Table(title, ["method", *columns], list(rows.values()), [note], primary=False)


def families(cells: Sequence[CellEntry]) -> dict[str, dict[int, CellEntry]]:
    """The methods that differ only in n, by their name and by n."""
    found: dict[str, dict[int, CellEntry]] = {}
    for cell in cells:
        if cell.watermark:
            found.setdefault(cell.family, {})[cell.watermark["n"]] = cell
    return {family: dict(sorted(sized.items())) for family, sized in found.items()}


def best_sizes(results: Results, cells: Sequence[CellEntry]) -> Iterator[Record]:
    for family, sized in families(cells).items():
        sizes = list(sized)
        for place, medians in _medians(results, list(sized.values())) if len(sizes) >= _FEWEST_SIZES else ():
            best, second = medians[:, 0].argsort(kind="stable")[:2]
            winners = medians[:, 1:] == medians[:, 1:].min(0)
            rivals = (n for at, n in enumerate(sizes) if at != best and spread(medians[best] - medians[at]).high >= 0)
            yield {
                **labels(sized[sizes[best]]),
                "family": family,
                **place,
                "tried": " ".join(map(str, sizes)),
                "best_n": sizes[best],
                "share_of_resamples": float((winners[best] / winners.sum(0)).mean()),
                "as_good": " ".join(map(str, rivals)),
                "second_n": sizes[second],
                **spread(medians[best] - medians[second]).columns("lead"),
            }


def _sizes_table(cells: Sequence[CellEntry], rows: Sequence[Record]) -> Table:
    def described(row: Record) -> list[str]:
        sizes = row["tried"].split()
        edge = " (the largest tried)" if str(row["best_n"]) == sizes[-1] else ""
        lead = f"n={row['second_n']}: {Estimate.of(row, 'lead').text('+.2f')}"
        as_good = row["as_good"].replace(" ", ", ") or "none"
        return [
            row["family"],
            row["test"],
            str(row["length"]),
            f"{row['best_n']}{edge}",
            f"{row['share_of_resamples']:.0%}",
            as_good,
            lead,
        ]

    header = ["scheme", "test", "tokens", "best n", "how sure", "as good", "against the second best"]
    title, many = f"The best ensemble size: {subject(cells)}", len(rows[0]["tried"].split()) > _FEWEST_SIZES
    return Table(title, header, list(map(described, rows)), [_SIZES_NOTE], primary=many, labels=3, folded=True)
