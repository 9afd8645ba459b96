"""Parquet, as JSON Lines. So every format that is known as JSON is known here."""

from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import msgspec

from stream_retention.readers.compression import DamageError

_ROWS = 4096
_INSTALL = (
    "is a Parquet file, which needs pyarrow. Install it with: pip install pyarrow "
    "(or, in a clone of this project: pip install '.[parquet]')"
)


def json_lines_of(file: IO[bytes]) -> Iterator[bytes]:
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        raise DamageError(_INSTALL) from None
    encode_lines = msgspec.json.Encoder(enc_hook=str).encode_lines
    try:
        for batch in parquet.ParquetFile(file).iter_batches(_ROWS):
            table = pa.table([_as_in_json(pa, each) for each in batch.columns], batch.schema.names)
            yield encode_lines(table.to_pylist(maps_as_pydicts="lossy"))
    except (pa.ArrowException, ValueError, OverflowError, TypeError) as error:
        raise DamageError(f"cannot be read as Parquet: {error}") from None


def _as_in_json(pa: Any, column: Any) -> Any:
    if pa.types.is_binary(column.type):  # Old writers do not mark text as such.
        with suppress(pa.ArrowInvalid):
            return column.cast(pa.string())
    kind = _in_microseconds(pa, column.type)
    return column if kind == column.type else column.cast(kind, safe=False)


def _in_microseconds(pa: Any, kind: Any) -> Any:
    """Python's times have no nanoseconds."""
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz and "UTC")
    if pa.types.is_struct(kind):
        return pa.struct([each.with_type(_in_microseconds(pa, each.type)) for each in kind])
    if pa.types.is_list(kind):
        return pa.list_(kind.value_field.with_type(_in_microseconds(pa, kind.value_type)))
    return kind
