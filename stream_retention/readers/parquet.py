"""Parquet, as JSON Lines. So every format that is known as JSON is known here.

Only the columns that may bear on a click are read, and the larger the rows the fewer at a time.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import IO, Any

import msgspec

from stream_retention.formats.spec.flattening import decode_object
from stream_retention.formats.spec.limits import MAX_BATCH_BYTES
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.readers.allowance import MIB, Allowance, Growth, LimitError
from stream_retention.readers.compression import DamageError
from stream_retention.readers.parquet_columns import Column, ColumnChooser, columns_of

ROW_GROUP = Growth(64 * MIB, 100)  # One column of it, unpacked. A page is unpacked whole.
_ROWS = 4096
_SAMPLED_BYTES, _SURVEYED = MIB // 4, 400  # The second is in rows.
_BATCH_BYTES = 4 * MIB
_VALUE_BYTES = 16  # about what a value takes beside its text
_SHORT_TEXT = 2048  # bytes
_INSTALL = (
    "is a Parquet file, which needs pyarrow. Install it with: pip install pyarrow "
    "(or, in a clone of this project: pip install '.[parquet]')"
)
_encode_lines = msgspec.json.Encoder(enc_hook=str).encode_lines


def json_lines_of(file: IO[bytes], options: ReadOptions, allowance: Allowance) -> Iterator[bytes]:
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        raise DamageError(_INSTALL) from None
    try:
        table = _ParquetTable(pa, parquet, file, ROW_GROUP.of(allowance.size()))
        columns = table.columns_in_use(ColumnChooser(options))
        for block in _gathered(table.blocks(columns)):
            allowance.add_unpacked(len(block))
            yield block
    except (pa.ArrowException, ValueError, OverflowError, TypeError, KeyError) as error:
        raise DamageError(f"cannot be read as Parquet: {error}") from None


def _gathered(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Small row groups are joined, as each block costs some time."""
    waiting = b""
    for block in blocks:
        waiting += block
        if len(waiting) >= MIB // 4:
            yield waiting
            waiting = b""
    yield waiting


class _ParquetTable:
    """An open file. Its footer tells what a part will take, before that is read."""

    def __init__(self, pa: Any, parquet: Any, file: IO[bytes], largest_chunk: int) -> None:
        self._pa, self._largest_chunk = pa, largest_chunk
        self._file = parquet.ParquetFile(file, page_checksum_verification=True)
        self._footer = footer = self._file.metadata
        self._leaves = [footer.schema.column(number) for number in range(footer.num_columns)]
        texts = [leaf.path for leaf in self._leaves if leaf.physical_type == "BYTE_ARRAY"]
        self._as_dictionaries = parquet.ParquetFile(file, metadata=footer, read_dictionary=texts)
        self._groups = [n for n in range(footer.num_row_groups) if footer.row_group(n).num_rows]

    def columns_in_use(self, chooser: ColumnChooser) -> list[Column]:
        columns = columns_of(self._pa, self._file.schema_arrow)
        groups = self._first_groups()
        readable = [
            each
            for each in columns
            if chooser.is_named(each)
            or all(self._row_bytes(group, each) <= MAX_BATCH_BYTES for group in groups)
        ]
        sample = b""
        for block in (each for group in groups for each in self._blocks_of(group, readable)):
            sample += block
            if len(sample) >= _SAMPLED_BYTES:
                break
        lines = sample.splitlines()
        spread = lines[:: len(lines) // _SURVEYED + 1]
        return chooser.in_use(readable, [decode_object(line) or {} for line in spread])

    def _first_groups(self) -> list[int]:
        """Enough of them for a sample."""
        rows = accumulate(self._footer.row_group(group).num_rows for group in self._groups)
        return self._groups[: sum(count < _ROWS for count in rows) + 1]

    def blocks(self, columns: Sequence[Column]) -> Iterator[bytes]:
        if sum(self._footer.row_group(n).num_rows for n in self._groups) != self._footer.num_rows:
            raise ValueError("its footer is damaged")
        for group in self._groups:
            yield from self._blocks_of(group, columns)

    def _blocks_of(self, group: int, columns: Sequence[Column]) -> Iterator[bytes]:
        row_bytes = sum(self._row_bytes(group, each) for each in columns)
        if row_bytes > MAX_BATCH_BYTES:
            raise LimitError(
                f"has Parquet rows over the limit of {MAX_BATCH_BYTES // MIB} MiB, or a column "
                f"whose row group unpacks to more than {ROW_GROUP}"
            )
        rows = min(_ROWS, _BATCH_BYTES // (row_bytes + 1) + 1)
        paths = [self._leaves[leaf].path for each in columns for leaf in each.leaves]
        missing = self._footer.row_group(group).num_rows
        for batch in self._file.iter_batches(rows, [group], paths):
            cells = [_as_in_json(self._pa, each) for each in batch.columns]
            table = self._pa.table(cells, batch.schema.names)
            missing -= batch.num_rows
            yield _encode_lines(table.to_pylist(maps_as_pydicts="lossy"))
        if missing:
            raise ValueError("a row group lacks some of its rows")

    def _row_bytes(self, group: int, column: Column) -> int:
        """About what the column adds to a row. Over the limit, if it must not be read at all."""
        row_group, total = self._footer.row_group(group), 0
        for leaf in column.leaves:
            chunk = row_group.column(leaf)
            size = chunk.total_uncompressed_size + chunk.num_values
            if size > self._largest_chunk:
                return MAX_BATCH_BYTES + 1
            value_bytes = _VALUE_BYTES + len(self._leaves[leaf].name)
            repeated = self._repeated_bytes(group, leaf, chunk)
            in_lists = chunk.num_values / row_group.num_rows
            # A list's longest text is seldom in all its places.
            total += size // row_group.num_rows + int(in_lists * value_bytes)
            total += min(int(in_lists * repeated), max(repeated, MAX_BATCH_BYTES // 4))
        return total

    def _repeated_bytes(self, group: int, leaf: int, chunk: Any) -> int:
        """The longest text that is stored once, and may stand in every row."""
        if chunk.physical_type == "FIXED_LEN_BYTE_ARRAY":
            return int(self._leaves[leaf].length)
        if chunk.physical_type != "BYTE_ARRAY":
            return 0
        size: int = chunk.total_uncompressed_size
        if size < _SHORT_TEXT:
            return size
        path = self._leaves[leaf].path
        if "DELTA_BYTE_ARRAY" in chunk.encodings:
            # A text may repeat the one before it. Only reading tells how long they are.
            first_row = next(self._file.iter_batches(1, [group], [path]))
            return int(first_row.nbytes) + _SHORT_TEXT
        if not chunk.has_dictionary_page:
            return 0
        first_row = next(self._as_dictionaries.iter_batches(1, [group], [path]))
        return max((_longest_in(self._pa, each) for each in first_row.columns), default=0)


def _longest_in(pa: Any, array: Any) -> int:
    """Of the texts in the array's dictionaries."""
    if pa.types.is_dictionary(array.type):
        from pyarrow import compute

        return compute.max(compute.binary_length(array.dictionary)).as_py() or 0
    if pa.types.is_struct(array.type):
        return max((_longest_in(pa, array.field(n)) for n in range(len(array.type))), default=0)
    return _longest_in(pa, array.values) if pa.types.is_nested(array.type) else 0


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
