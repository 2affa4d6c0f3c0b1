"""Users' files as rows of text: .txt, .md, .jsonl, .json, .csv, .tsv and Parquet."""

import gzip
import json
import re
import sys
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from ens.data.columns import Column, pick
from ens.data.csv_files import csv_records
from ens.data.text_encoding import decode_text
from ens.errors import EnsError

MAX_FILE_BYTES = 512 << 20
SUFFIXES = (".txt", ".md", ".jsonl", ".ndjson", ".json", ".csv", ".tsv", ".parquet")
_OTHER_FORMATS = (".pdf", ".doc", ".docx", ".odt", ".rtf", ".xls", ".xlsx", ".ods", ".zip")


@dataclass(frozen=True)
class Row:
    place: str  # Such as "line 3"; empty for a whole file.
    values: tuple[str, ...]


def _read_bytes(file: BinaryIO | gzip.GzipFile, name: str) -> bytes:
    parts, size = [], 0
    while part := file.read(1 << 20):
        parts.append(part)
        size += len(part)
        _require_size(size, name)
    return b"".join(parts)


def read_stdin(encoding: str | None) -> str:
    if sys.stdin is None or sys.stdin.isatty():
        raise EnsError("no input was given, and nothing is piped to stdin")
    return decode_text(_read_bytes(sys.stdin.buffer, "stdin"), "stdin", encoding).strip()


def _require_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise EnsError(f"{name} is larger than the limit of {MAX_FILE_BYTES >> 20} MB: split it")


def _file_format(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_rows(
    path: Path, columns: Sequence[Column], encoding: str | None = None, one_per_line: bool = False
) -> list[Row]:
    """The wanted columns of every row that is not blank. Plain text is one row, or one a line."""
    name, suffix = str(path), _file_format(path)
    if suffix in _OTHER_FORMATS:
        raise EnsError(f"{name}: {suffix} files are not supported; save it as one of {', '.join(SUFFIXES)}")
    try:
        _require_size(path.stat().st_size, name)
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            content = _read_bytes(file, name)
    except (OSError, EOFError, zlib.error) as error:
        raise EnsError(f"cannot read {name}: {getattr(error, 'strerror', None) or error}") from None
    if suffix == ".parquet":
        records = _parquet_records(content, name)
    elif suffix in (".csv", ".tsv"):
        records = csv_records(decode_text(content, name, encoding), name, suffix, columns)
    elif suffix in (".json", ".jsonl", ".ndjson"):
        records = _json_records(decode_text(content, name, encoding), name)
    elif one_per_line:
        lines = decode_text(content, name, encoding).split("\n")
        records = ((f"line {number}", line) for number, line in enumerate(lines, 1) if line.strip())
    else:
        records = iter([("", decode_text(content, name, encoding))])
    return [Row(place, pick(record, columns, f"{name} {place}".strip())) for place, record in records]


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


def list_files(path: Path) -> list[Path]:
    """A file itself, or the readable files below a folder, hidden ones aside."""
    if not path.is_dir():
        return [path]
    visible = (file for file in path.rglob("*") if not any(part[0] == "." for part in file.relative_to(path).parts))
    files = sorted(file for file in visible if file.is_file() and _file_format(file) in SUFFIXES)
    if not files:
        raise EnsError(f"{path} holds no {', '.join(SUFFIXES)} file")
    return files
