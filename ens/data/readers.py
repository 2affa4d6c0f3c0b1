"""Users' files as rows of text: .txt, .md, .jsonl, .json, .csv, .tsv and Parquet."""

import csv
import gzip
import io
import json
import re
import sys
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from ens.data.decoding import clean_text, decode_text
from ens.errors import EnsError

MAX_FILE_BYTES = 512 << 20
PLAIN = (".txt", ".md")
SUFFIXES = (*PLAIN, ".jsonl", ".ndjson", ".json", ".csv", ".tsv", ".parquet")
_OTHER_FORMATS = (".pdf", ".doc", ".docx", ".odt", ".rtf", ".xls", ".xlsx", ".ods", ".zip")
_DELIMITERS = ",;\t|"
_HEADER_SEARCH_ROWS = 20


@dataclass(frozen=True)
class Column:
    """The first of `names` that a file has. Letter case and padding do not count; `a.b` reaches into an object."""

    names: tuple[str, ...]
    optional: bool = False

    def find(self, present: Sequence[str], source: str) -> str | None:
        for name in self.names:
            matches = [key for key in present if key.strip().casefold() == name.strip().casefold()]
            if len(matches) > 1:
                raise EnsError(f"{source} has {len(matches)} columns called {name!r}: rename all but one")
            if matches:
                return matches[0]
        return None


TEXT = Column(("text", "completion", "output", "outputs", "response", "answer", "content", "article", "body"))
PROMPT = Column(("prompt", "instruction", "question", "input", "source", "article", "text"))
REFERENCE = Column(("reference", "target", "summary", "highlights", "translation"))


@dataclass(frozen=True)
class Row:
    place: str  # Such as "line 3"; empty for a whole file.
    values: tuple[str, ...]


def read_bytes(file: BinaryIO | gzip.GzipFile, name: str) -> bytes:
    parts, size = [], 0
    while part := file.read(1 << 20):
        parts.append(part)
        size += len(part)
        _require_size(size, name)
    return b"".join(parts)


def read_stdin(encoding: str | None) -> str:
    if sys.stdin is None or sys.stdin.isatty():
        raise EnsError("no input was given, and nothing is piped to stdin")
    return decode_text(read_bytes(sys.stdin.buffer, "stdin"), "stdin", encoding).strip()


def _require_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise EnsError(f"{name} is larger than the limit of {MAX_FILE_BYTES >> 20} MB: split it")


def file_format(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_rows(
    path: Path, columns: Sequence[Column], encoding: str | None = None, one_per_line: bool = False
) -> list[Row]:
    """The wanted columns of every row that is not blank. Plain text is one row, or one a line."""
    name, suffix = str(path), file_format(path)
    if suffix in _OTHER_FORMATS:
        raise EnsError(f"{name}: {suffix} files are not supported; save it as one of {', '.join(SUFFIXES)}")
    try:
        _require_size(path.stat().st_size, name)
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            content = read_bytes(file, name)
    except (OSError, EOFError, zlib.error) as error:
        raise EnsError(f"cannot read {name}: {getattr(error, 'strerror', None) or error}") from None
    if suffix == ".parquet":
        records = _parquet_records(content, name)
    elif suffix in (".csv", ".tsv"):
        records = _csv_records(decode_text(content, name, encoding), name, suffix, columns)
    elif suffix in (".json", ".jsonl", ".ndjson"):
        records = _json_records(decode_text(content, name, encoding), name)
    elif one_per_line:
        lines = decode_text(content, name, encoding).split("\n")
        records = ((f"line {number}", line) for number, line in enumerate(lines, 1) if line.strip())
    else:
        records = iter([("", decode_text(content, name, encoding))])
    return [Row(place, _pick(record, columns, f"{name} {place}".strip())) for place, record in records]


def _flatten(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        flat |= _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


def _pick(record: Any, columns: Sequence[Column], source: str) -> tuple[str, ...]:
    if isinstance(record, str):
        record = {columns[0].names[0]: record}
    if not isinstance(record, dict):
        raise EnsError(f"{source} is a {type(record).__name__}, not an object or a string")
    flat, values = _flatten(record), []
    for column in columns:
        key = column.find(list(flat), source)
        if key is None and not column.optional:
            raise _missing(column, list(flat), source)
        value = "" if key is None or flat[key] is None else flat[key]
        if isinstance(value, list) and all(isinstance(part, str) for part in value):
            value = "\n\n".join(value)
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise EnsError(f"{source}: {key!r} holds a {type(value).__name__}, not text")
        values.append(clean_text(str(value)).strip())
    return tuple(values)


def _missing(column: Column, present: Sequence[str], source: str) -> EnsError:
    found = ", ".join(repr(key[:30]) for key in present[:12])
    return EnsError(f"{source} has no column {' or '.join(column.names)}; it has {found}. Name the column to use")


def _json_records(text: str, name: str) -> Iterator[tuple[str, Any]]:
    """Any run of JSON values, so that one array, JSON lines and indented objects all read alike."""
    decoder, blank, values = json.JSONDecoder(), re.compile(r"\s*"), []
    position, counted, line = 0, 0, 1
    while (position := blank.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, position), position
        try:
            value, position = decoder.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            raise EnsError(f"{name} is not valid JSON: {error}") from None
        values.append((f"line {line}", value))
    whole = values[0][1] if len(values) == 1 else None
    if isinstance(whole, dict) and len(whole) == 1:
        whole = next(iter(whole.values()))
    if isinstance(whole, list):
        values = [(f"item {number}", item) for number, item in enumerate(whole, 1)]
    return ((place, value) for place, value in values if value not in (None, {}))


def _parquet_records(content: bytes, name: str) -> Iterator[tuple[str, Any]]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        _require_size(sum(file.metadata.row_group(i).total_byte_size for i in range(file.num_row_groups)), name)
        records = file.read().to_pylist()
    except (pa.ArrowException, OSError) as error:
        raise EnsError(f"{name} is not a valid Parquet file: {error}") from None
    return ((f"row {number}", record) for number, record in enumerate(records, 1))


def _csv_records(text: str, name: str, suffix: str, columns: Sequence[Column]) -> Iterator[tuple[str, Any]]:
    csv.field_size_limit(MAX_FILE_BYTES)
    delimiters = sorted(_DELIMITERS, key=lambda delimiter: delimiter != ("\t" if suffix == ".tsv" else ","))
    if declared := re.match(r"sep=(.)\n", text):
        delimiters = [declared[1]]
    header_row, delimiter, header = _find_header(text, name, delimiters, columns[0])
    for column in columns:
        column.find(header, name)
    rows = _split_rows(text, name, delimiter, len(header))
    for number, cells in enumerate(rows[header_row + 1 :], header_row + 2):
        if any(cell.strip() for cell in cells[len(header) :]):
            raise EnsError(f"{name} row {number} has more cells than the header: quote any text with {delimiter!r}")
        if any(cell.strip() for cell in cells) and cells != header:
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
        raise _missing(column, re.split(f"[{_DELIMITERS}]", text.lstrip().partition("\n")[0]), name)
    _, number, _, delimiter, header = min(found)
    return number, delimiter, header


def _split_rows(text: str, name: str, delimiter: str, width: int) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return list(reader)
    except csv.Error as error:
        # Tab-separated files often use no quoting at all.
        unquoted = [line.split("\t") for line in text.split("\n")]
        if delimiter == "\t" and all(len(cells) == width for cells in unquoted if cells != [""]):
            return unquoted
        raise EnsError(f"{name} line {reader.line_num} has an unbalanced quote ({error})") from None


def list_files(path: Path) -> list[Path]:
    """A file itself, or the readable files below a folder, hidden ones aside."""
    if not path.is_dir():
        return [path]
    visible = (file for file in path.rglob("*") if not any(part[0] == "." for part in file.relative_to(path).parts))
    files = sorted(file for file in visible if file.is_file() and file_format(file) in SUFFIXES)
    if not files:
        raise EnsError(f"{path} holds no {', '.join(SUFFIXES)} file")
    return files
