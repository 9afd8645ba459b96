"""Which cut the merger shows."""

import pytest

from stream_retention.cluster import rounds as module
from stream_retention.cluster.rounds import Rounds


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(module, "monotonic", lambda: now[0])
    return now


def shown(rounds, *answers, silent=()):
    for number, partition in answers:
        rounds.add(number, partition, [b"frame"])
    news = rounds.news(silent)
    return news and (news.number, sorted(news.answers))


def test_a_lagging_partition_completes_an_older_cut(clock):
    rounds = Rounds(2, 60)
    assert shown(rounds, (1, 0), (2, 0), (3, 0)) is None
    assert shown(rounds, (2, 1)) == (2, [0, 1])
    assert shown(rounds, (1, 1)) is None  # Never back in time.


def test_a_missing_partition_is_waited_for_once_and_taken_back(clock):
    rounds = Rounds(2, 60)
    assert shown(rounds, *((number, 0) for number in range(200))) is None
    clock[0] = 61
    assert shown(rounds) == (199, [0])
    assert shown(rounds, (200, 0)) == (200, [0])
    assert shown(rounds, (200, 1)) == (200, [0, 1])
    assert shown(rounds, (201, 0)) is None
    assert shown(rounds, silent=[1]) == (201, [0])
