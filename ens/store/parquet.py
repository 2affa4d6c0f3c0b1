"""Records as the bytes of a Parquet file: quickly for a run, or tightly for a copy to publish."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

_TOKEN_COLUMNS = ("token_ids", "text_ids")


def encoded(records: Sequence[dict[str, Any]], header: Mapping[str, Any], level: int) -> bytes:
    table = pa.Table.from_pylist(list(records))
    return _written(table, header, compression="zstd", compression_level=level, use_dictionary=False)


def packed(records: Sequence[dict[str, Any]], header: Mapping[str, Any]) -> bytes:
    table = pa.Table.from_pylist(list(records))
    fields = (x.with_type(pa.list_(pa.int32())) if x.name in _TOKEN_COLUMNS else x for x in table.schema)
    narrow = table.cast(pa.schema(fields))
    # A dictionary pays for the p-values of tests that count hits, as those take few values.
    choices = (False, True) if "log10_p" in table.column_names else (False,)
    files = (_written(narrow, header, compression="brotli", compression_level=10, use_dictionary=x) for x in choices)
    return min(files, key=len)


def _written(table: pa.Table, header: Mapping[str, Any], **options: Any) -> bytes:
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, table.schema, write_statistics=False, store_schema=False, **options) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"ens": json.dumps(header)})
    return bytes(sink.getvalue().to_pybytes())
