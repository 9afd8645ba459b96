"""A visitor's arrival and cohort do not depend on the order in which their clicks come."""

import itertools
import random
from collections import Counter

import pytest

from stream_retention import Tracker
from tests.engine.test_newcomers import as_json, observe
from tests.support import reference_newcomers as twin
from tests.support.events import DAY, HOUR, T0, web_record
from tests.support.processes import analyze

MONDAY = (T0 - twin.A_MONDAY) // twin.WEEK * twin.WEEK + twin.A_MONDAY + twin.WEEK


def arrivals_of(events):
    tracker = Tracker()
    observe(tracker, events)
    return twin.found_in(as_json(tracker._report())["periods"][0])[1]


def test_of_clicks_in_one_second_the_one_from_outside_is_the_first():
    clicks = [
        ("ann", "/a", T0, "direct", "phone"),
        ("ann", "/b", T0, "search", "phone"),
        ("ann", "/c", T0, "direct", "phone"),
    ]
    for order in itertools.permutations(clicks):
        arrivals = arrivals_of(order)
        assert (list(arrivals["entry"]), list(arrivals["source"])) == (["/b"], ["search"])


def test_a_draw_favours_no_page_and_is_the_same_in_any_order_and_in_analyze():
    generator = random.Random(0)
    events = [
        (f"v{number}", page, T0 + number, generator.choice(["letter", "social"]), "phone")
        for number in range(900)
        for page in ("/a", "/b", "/b", "/c")
    ]
    arrivals = arrivals_of(events)
    assert Counter({name: row[0] for name, row in arrivals["entry"].items()}) == pytest.approx(
        {"/a": 300, "/b": 300, "/c": 300}, abs=50
    )
    events.sort(key=lambda event: (event[2], generator.random()))
    assert arrivals_of(events) == arrivals
    generator.shuffle(events)
    lines = b"\n".join(web_record(*event)[1] for event in events)
    assert twin.found_in(analyze("-", stdin=lines)["periods"][0])[1] == arrivals


@pytest.mark.parametrize("seed", range(4))
def test_late_clicks_around_a_weeks_edge_give_the_cohorts_of_sorted_ones(seed):
    generator = random.Random(seed)
    events = [("clock", "/", MONDAY - 6 * DAY + hour * HOUR) for hour in range(6 * 24 + 60)]
    theirs = []
    for number in range(300):
        times = [MONDAY + generator.randrange(-2500, 2500) for _ in range(generator.randint(1, 5))]
        times += [MONDAY - 2 * DAY] * (number % 3 == 0) + [MONDAY + DAY] * (number % 4 == 0)
        theirs += [(f"v{number}", "/", time) for time in times]
    generator.shuffle(theirs)
    in_time, late = theirs[::2], theirs[1::2]
    tracker = Tracker()
    observe(tracker, sorted(events + in_time, key=lambda event: event[2]))
    size = [1, 7, 100, len(late)][seed]
    for start in range(0, len(late), size):
        observe(tracker, late[start : start + size])

    report, lives = as_json(tracker._report()), twin.lives(events + theirs)
    expected = twin.cohorts_of(lives, [MONDAY - twin.WEEK, MONDAY, MONDAY + twin.WEEK])
    assert [(each["visitors"], each["returned"]) for each in report["cohorts"]] == expected
    end = events[-1][2] + 1e-3
    assert twin.found_in(report["periods"][0])[1] == twin.arrivals_between(
        lives, end - twin.WEEK, end
    )
