"""Kafka's record batches (message format 2), read into columns with no object for a record."""

import struct
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from kafka import codec
from kafka.record.util import calc_crc32c

from stream_retention.compiled.arrays import Bytes, Ints
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text, as_bytes
from stream_retention.sources.kafka.records import Place, Records

# Skips the producer's id, epoch and sequence.
_HEADER = struct.Struct(">qiibIhiqq14xi")
_UNCOUNTED_BYTES, _UNCHECKED_BYTES = 12, 21  # before what the length and the checksum cover
_CODEC_BITS, _HAS_BROKERS_TIME, _IS_CONTROL = 7, 8, 32
_CODECS: dict[int, Callable[[bytes], bytes]] = {
    1: codec.gzip_decode,
    2: codec.snappy_decode,
    3: codec.lz4_decode,
    4: codec.zstd_decode,
}
_ENOUGH_BYTES = 8 << 20  # A compressed fetch can unpack to many times its size.
_SMALLEST_RECORD = 7
_FAILED = 1 << 62  # as a place, beyond every end


class Batches(NamedTuple):
    """The records read from a fetch, and where to go on."""

    records: Records
    end: int  # in the fetched bytes
    next_offset: int


def has_batch(fetched: bytes, start: int) -> bool:
    """A fetch may end in the middle of one."""
    end = start + _UNCOUNTED_BYTES
    return end + int.from_bytes(fetched[end - 4 : end], signed=True) <= len(fetched)


def read_batches(place: Place, fetched: bytes, start: int, first_offset: int) -> Batches:
    """Reads at least one batch. Raises if one is damaged, or in an older format."""
    view, bodies, table, size = memoryview(fetched), [], [], 0
    while True:
        header = _HEADER.unpack_from(view, start)
        offset, length, epoch, magic, checksum, flags, last, first_time, last_time, count = header
        end = start + _UNCOUNTED_BYTES + length
        if magic != 2 or end < start + _HEADER.size:
            raise ValueError("not a batch of format 2")
        if calc_crc32c(view[start + _UNCHECKED_BYTES : end]) != checksum:
            raise ValueError("the batch fails its checksum")
        if not flags & _IS_CONTROL:
            body: bytes | memoryview = view[start + _HEADER.size : end]
            if flags & _CODEC_BITS:
                body = _CODECS[flags & _CODEC_BITS](bytes(body))
            if not 0 <= count * _SMALLEST_RECORD <= len(body):
                raise ValueError("the batch cannot hold its records")
            bodies.append(body)
            size += len(body)
            has_own_times = not flags & _HAS_BROKERS_TIME
            time = first_time if has_own_times else last_time
            table += [size, count, offset, time, has_own_times]
        start = end
        if size >= _ENOUGH_BYTES or not has_batch(fetched, start):
            break
    data, batches = as_bytes(bytearray().join(bodies)), np.array(table, np.int64).reshape(-1, 5)
    columns = np.empty((6, batches[:, 1].sum()), np.int64)
    if (rows := _index(data, batches, first_offset, columns)) < 0:
        raise ValueError("a record is damaged")
    offsets, stamps, *spans = columns[:, :rows]
    # The offsets wait until their clicks are counted, and must not keep the other columns alive.
    records = Records(
        place, offsets.copy(), stamps, Text(data, *spans[:2]), Text(data, *spans[2:]), epoch
    )
    return Batches(records, start, offset + last + 1)


@kernel
def _varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """A zigzag-coded number, and the place after it."""
    value = shift = 0
    while at < end and shift < 64:
        byte = int(np.int64(data[at]))
        value |= (byte & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if byte < 0x80:
            return (value >> 1 & (1 << 63) - 1) ^ -(value & 1), at
    return 0, _FAILED


@kernel
def _span(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Bytes that follow their length. Null has a negative one."""
    length, at = _varint(data, at, end)
    if length > end - at:
        return _FAILED, _FAILED
    return at, at + max(length, 0)


@kernel
def _index(data: Bytes, batches: Ints, first_offset: int, columns: Ints) -> int:
    """Returns the rows filled, or -1."""
    rows = at = 0
    for batch in range(len(batches)):
        batch_end = batches[batch, 0]
        for _ in range(batches[batch, 1]):
            start, end = _span(data, at, batch_end)
            if end == _FAILED:
                return -1
            time_step, at = _varint(data, start + 1, end)  # after a byte of attributes
            offset_step, at = _varint(data, at, end)
            columns[0, rows] = batches[batch, 2] + offset_step
            columns[1, rows] = batches[batch, 3] + time_step * batches[batch, 4]
            columns[2, rows], columns[3, rows] = _span(data, at, end)
            columns[4, rows], columns[5, rows] = _span(data, columns[3, rows], end)
            if columns[5, rows] >= end:  # The count of headers follows.
                return -1
            rows += columns[0, rows] >= first_offset
            at = end
        if at != batch_end:
            return -1
    return rows
