"""The merge of partitions, with the broker's part played by hand."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream_retention.events.clicks import Clicks
from stream_retention.sources.kafka.partitions import Partition, merge


def append(partition, times):
    offsets = partition.fetched + np.arange(len(times))
    clicks = Clicks.plain(np.array(times), offsets, np.zeros(len(times), np.int32), ["/a"])
    partition.append(clicks, offsets, 100)


def merged(partitions):
    clicks = merge(partitions)
    return clicks.times.tolist() if clicks else []


@given(
    st.lists(st.lists(st.integers(0, 100)).map(sorted), min_size=1, max_size=4),
    st.lists(st.tuples(st.integers(0, 3), st.integers(1, 9))),
)
def test_a_backlog_comes_out_sorted_however_it_is_fetched(logs, fetches):
    partitions, delivered = [Partition() for _ in logs], []
    for partition, log in [*zip(partitions, logs, strict=True)] * 2:
        partition.note_end_offset(0, len(log))
    for number, count in [*fetches, *((number, 10**6) for number in range(4))]:
        partition, log = partitions[number % len(logs)], logs[number % len(logs)]
        if times := log[partition.fetched : partition.fetched + count]:
            append(partition, times)
        delivered += merged(partitions)
        assert sum(each.position for each in partitions) == len(delivered)
    assert delivered == sorted(time for log in logs for time in log)


def test_a_fresh_record_passes_a_quiet_partition_only_after_a_second_look():
    partitions = busy, quiet = Partition(), Partition()
    append(busy, [50])
    for expected in ([], [50]):
        busy.note_end_offset(1, 1)
        quiet.note_end_offset(0, 0)
        assert merged(partitions) == expected


def test_waiting_records_that_the_broker_has_lost_are_not_delivered():
    partition = Partition()
    append(partition, [10, 20, 30])
    append(partition, [40])
    partition.cut_back(2)
    assert partition.waiting_bytes == 200
    for _ in range(2):
        partition.note_end_offset(2, 2)
    assert (merged([partition]), partition.position, partition.waiting_bytes) == ([10, 20], 2, 0)
