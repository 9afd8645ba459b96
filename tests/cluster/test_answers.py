"""Which barrier the merger shows."""

import pytest

from stream_retention.cluster.protocol import answers as module
from stream_retention.cluster.protocol.answers import AnswerCollector


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(module, "monotonic", lambda: now[0])
    return now


def shown(collector, *answers, silent=()):
    for number, partition in answers:
        collector.add(number, partition, [b"frame"])
    news = collector.news(silent)
    return news and (news.number, sorted(news.frames))


def test_a_lagging_partition_completes_an_older_cut(clock):
    collector = AnswerCollector(2, 60)
    assert shown(collector, (1, 0), (2, 0), (3, 0)) is None
    assert shown(collector, (2, 1)) == (2, [0, 1])
    assert shown(collector, (1, 1)) is None  # Never back in time.


def test_a_missing_partition_is_waited_for_once_and_taken_back(clock):
    collector = AnswerCollector(2, 60)
    assert shown(collector, *((number, 0) for number in range(200))) is None
    clock[0] = 61
    assert shown(collector) == (199, [0])
    assert shown(collector, (200, 0)) == (200, [0])
    assert shown(collector, (200, 1)) == (200, [0, 1])
    assert shown(collector, (201, 0)) is None
    assert shown(collector, silent=[1]) == (201, [0])
