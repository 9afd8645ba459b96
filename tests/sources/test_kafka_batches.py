"""Record batches through the hook, against the client's own reading of the same bytes."""

import random
import struct

import pytest
from kafka import TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.record import MemoryRecords, MemoryRecordsBuilder
from kafka.record.util import calc_crc32c

from stream_retention.sources.kafka import batches as kafka_batches
from stream_retention.sources.kafka import hook as kafka_hook

BROKERS_TIME, CONTROL = 8, 32


def sealed(batch):
    struct.pack_into(">I", batch, 17, calc_crc32c(bytes(batch[21:])))
    return batch


def batch_at(offset, generator, codec, flags=0, magic=2):
    """Returns it and the next offset. Offsets have holes, as after compaction."""
    builder, step = MemoryRecordsBuilder(magic, codec, 1 << 20), 0
    for _ in range(generator.randrange(1, 30)):
        key, value = (generator.choice([None, b"", b"k", b"long" * 50]) for _ in range(2))
        headers = [("h", b"v")] * generator.randrange(3 if magic == 2 else 1)
        builder.skip(hole := generator.choice([0, 0, 0, 200]) * (magic == 2))
        builder.append(1_772_532_000_000 + generator.randrange(-9999, 9999), key, value, headers)
        step += hole + 1
    builder.close()
    batch = bytearray(builder.buffer())
    if magic == 2:
        batch[:8], batch[22] = offset.to_bytes(8), batch[22] | flags
        sealed(batch)
    return batch, offset + step


def drained(kind, fetched, offset):
    """The records, and the next offset or the kind of error."""
    part, rows = kind(offset, TopicPartition("t", 0), MemoryRecords(bytes(fetched))), []
    try:
        while part:
            for each in part.take(7):
                if hasattr(each, "offsets"):
                    columns = each.offsets, each.stamps, each.keys.values(), each.values.values()
                    rows += zip(*columns, strict=True)
                else:
                    rows.append((each.offset, each.timestamp, each.key or b"", each.value or b""))
    except Exception as error:
        return rows, type(error), part
    return rows, part.next_fetch_offset, part


@pytest.mark.parametrize("enough", [1, 1 << 20])
def test_any_fetch_reads_as_the_client_reads_it(monkeypatch, enough):
    monkeypatch.setattr(kafka_batches, "_ENOUGH_BYTES", enough)
    generator = random.Random(0)
    for _ in range(150):
        fetched, first = bytearray(), generator.choice([0, 2**40])
        offset, ends = first, []
        for _ in range(generator.randrange(1, 6)):
            flags = generator.choice([0, 0, BROKERS_TIME, CONTROL])
            batch, offset = batch_at(offset, generator, generator.randrange(5), flags)
            fetched += batch
            ends.append(offset)
        fetched += batch[: generator.choice([0, 5, 12, 61])]
        start = generator.randrange(first, ends[0])
        *ours, part = drained(kafka_hook._hook(), fetched, start)
        assert part._is_plain
        assert ours == list(drained(Fetcher.PartitionRecords, fetched, start)[:2])


def test_the_client_takes_over_at_a_bad_checksum_or_an_old_format(monkeypatch):
    monkeypatch.setattr(kafka_batches, "_ENOUGH_BYTES", 1)
    generator = random.Random(1)
    good, offset = batch_at(0, generator, 0)
    spoiled = batch_at(offset, generator, 0)[0]
    spoiled[-1] ^= 1
    for fetched in (good + spoiled, batch_at(0, generator, 1, magic=1)[0]):
        *ours, part = drained(kafka_hook._hook(), fetched, 0)
        assert ours[0] and not part._is_plain
        assert ours == list(drained(Fetcher.PartitionRecords, fetched, 0)[:2])


def test_damage_under_a_right_checksum_stays_within_the_batch():
    generator, refused = random.Random(2), 0
    for _ in range(3000):
        batch = batch_at(0, generator, 0)[0]
        for _ in range(generator.randrange(1, 4)):
            at = generator.randrange(57, len(batch) - 1)
            batch[at : at + 2] = generator.choice([b"\xff\xff", b"\0\0", generator.randbytes(2)])
        try:
            records = kafka_batches.read_batches(0, bytes(sealed(batch)), 0, 0).records
        except ValueError:
            refused += 1
            continue
        for data, starts, ends in (records.keys, records.values):
            assert ((starts >= 0) & (starts <= ends) & (ends <= len(data))).all()
    assert 300 < refused < 2700
