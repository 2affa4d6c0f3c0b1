"""CSV and TSV as spreadsheets save them: with any common delimiter, and perhaps a title above the header."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

from ens.data.columns import Column, missing_column
from ens.errors import EnsError

_DELIMITERS = ",;\t|"
_HEADER_SEARCH_ROWS = 20


def csv_records(text: str, name: str, suffix: str, columns: Sequence[Column]) -> Iterator[tuple[str, Any]]:
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    delimiters = sorted(_DELIMITERS, key=lambda delimiter: delimiter != ("\t" if suffix == ".tsv" else ","))
    if declared := re.match(r"sep=(.)\n", text):
        delimiters = [declared[1]]
    header_row, delimiter, header = _find_header(text, name, delimiters, columns[0])
    for column in columns:
        column.find(header, name)
    rows = _split_rows(text, name, delimiter, len(header))
    for number, cells in enumerate(rows[header_row + 1 :], header_row + 2):
        if isinstance(cells, EnsError):
            yield f"row {number}", cells
        elif any(cell.strip() for cell in cells[len(header) :]):
            problem = f"{name} row {number} has more cells than the header: quote any text with {delimiter!r}"
            yield f"row {number}", EnsError(problem)
        # A Markdown table has a rule of dashes under its header.
        elif any(cell.strip(" -:" if delimiter == "|" else None) for cell in cells) and cells != header:
            yield f"row {number}", dict(zip(header, cells + [""] * len(header), strict=False))


def _find_header(text: str, name: str, delimiters: Sequence[str], column: Column) -> tuple[int, str, list[str]]:
    """The row and delimiter that show the wanted column. A title above it is narrower, even if it has that name."""
    found = []
    for rank, delimiter in enumerate(delimiters):
        rows = csv.reader(io.StringIO(text[: 1 << 16]), delimiter=delimiter, skipinitialspace=True)
        for number, cells in zip(range(_HEADER_SEARCH_ROWS), rows, strict=False):
            if column.find(cells, name) is not None:
                found.append((sum(bool(cell.strip()) for cell in cells) == 1, number, rank, delimiter, cells))
    if not found:
        raise missing_column(column, re.split(f"[{_DELIMITERS}]", text.lstrip().partition("\n")[0]), name)
    _, number, _, delimiter, header = min(found)
    return number, delimiter, header


def _split_rows(text: str, name: str, delimiter: str, width: int) -> list[list[str] | EnsError]:
    """After an unbalanced quote, it goes on at the line after the one that starts that row."""
    lines, start = io.StringIO(text).readlines(), 0
    rows: list[list[str] | EnsError] = []
    while start < len(lines):
        rest = (lines[at] for at in range(start, len(lines)))
        reader, done = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True), 0
        try:
            for cells in reader:
                rows.append(cells)
                done = reader.line_num
            break
        except csv.Error as error:
            # Tab-separated files often use no quoting at all.
            if delimiter == "\t" and all(line.count("\t") == width - 1 for line in lines if line != "\n"):
                return [line.removesuffix("\n").split("\t") for line in lines]
            start += done + 1
            rows.append(EnsError(f"{name} line {start} has an unbalanced quote ({error})"))
    return rows
