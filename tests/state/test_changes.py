"""Saved counts under other settings."""

from dataclasses import replace

import pytest

from stream_retention import Tracker
from stream_retention.core.units import DAY, WEEK
from stream_retention.state import container
from stream_retention.state.checkpoint import Checkpoint, capture
from tests.signals.test_signals import DROP, START, alerts, clicks, part, tracked
from tests.support.events import simulated_events
from tests.support.reference_sketch import actual_window, expected_window


def reopened(tracker, before=(), after=(), **changes):
    frames = capture(tracker._sketch, None, dict(before))
    checkpoint = Checkpoint("test", map(container.decode, map(container.encode, frames)))
    settings = replace(checkpoint.settings, **changes)
    tracker._adopt(
        checkpoint.restore(settings, checkpoint.reading_for(settings, dict(after), True))
    )
    return tracker


def test_windows_can_be_added_lengthened_and_shortened():
    events, tracker = simulated_events(0, days=30), Tracker()
    tracker.observe_many(*zip(*events, strict=True))
    reopened(tracker, windows={4 * WEEK: "28d", 2 * WEEK: "14d", WEEK: "7d"})
    assert actual_window(tracker.snapshot("7d")) == expected_window(events, 7 * 86400, 1200)
    longer, longest = tracker.snapshot("14d"), tracker.snapshot("28d")
    assert longer.site.histogram == expected_window(events, 14 * 86400, 1200)[None][0]
    assert (longer.complete, longest.complete, round(longest.coverage, 2)) == (True, False, 0.5)
    reopened(tracker, windows={2 * DAY: "2d"})
    assert actual_window(tracker.snapshot()) == expected_window(events, 2 * 86400, 1200)


@pytest.mark.parametrize(
    ("before", "after", "unwatched"),
    [
        ({}, {"--exclude-path": "^/(blog|login)"}, {None, "/blog", "/login"}),
        ({}, {"--include-path": "^/$ ^/(docs|pricing)"}, {None, "/blog", "/login"}),
        ({}, {"--item-rule": "^/(blog|login)=/pricing"}, {"/blog", "/login", "/pricing"}),
        ({"--item-rule": r"^/b/(\w+)=/b\1 ^/in=/login"}, {}, {"/blog", "/login"}),
    ],
)
def test_new_rules_silence_what_they_spoil_and_nothing_else(before, after, unwatched):
    _, what, times = columns = clicks((DROP, 1, 15), days=20)
    is_later = times > START + 15 * DAY
    tracker = reopened(tracked(part(columns, ~is_later)), before, after)
    # Only their regulars vanish, so that it looks like a loss.
    is_gone = ((what == "/blog") | (what == "/login")) & (columns[0] % 2 == 0) & (None in unwatched)
    tracker.observe_many(*part(columns, is_later & ~is_gone))
    snapshot = tracker.snapshot()
    assert {x.item for x in (snapshot.site, *snapshot.items.values()) if not x.watched} == unwatched
    assert {name for name, signals in alerts(tracker).items() if DROP in signals} == {"/docs"}


def test_a_new_kind_of_visitor_silences_all_for_two_windows():
    columns = clicks(days=30, items=2)
    is_later = columns[2] > START + 15 * DAY
    tracker = reopened(tracked(part(columns, ~is_later)), {}, {"--visitor-field": "uid"})
    assert tracker.snapshot().silenced[DROP] == "new_rules"
    tracker.observe_many(*part(columns, is_later))
    assert DROP not in tracker.snapshot().silenced
