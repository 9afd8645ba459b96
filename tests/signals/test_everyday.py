"""What looks like a loss and is none, and whose a loss is. benchmarks/everyday.py has the rates."""

import re

import numpy as np
import pytest

from stream_retention import Tracker
from stream_retention.core.units import DAY, HOUR
from stream_retention.outputs.reports.json_report import head_of
from stream_retention.simulator.origins import are_on_phones
from tests.signals.test_signals import DROP, START, TURNOVER, clicks, part, tracked


def told(columns, days):
    """All that is told at any look in the last days: (kind, name)."""
    tracker, found = Tracker(), set()
    ends = [columns[2][-1] + 1 - back * 12 * HOUR for back in range(2 * days, -1, -1)]
    for start, end in zip([0, *ends], ends, strict=False):
        tracker.observe_many(*part(columns, slice(*columns[2].searchsorted([start, end]))))
        head = head_of(tracker.snapshot())
        found |= {(each["signal"], each["item"]) for each in head["alerts"]}
        found |= {(each["kind"], each["item"]) for each in head["changes"]}
    return {each for each in found if each[0] not in ("model_misfit", "one_time_outlier")}


@pytest.mark.parametrize(
    ("incident", "shown"),
    [
        (("holiday", None, 15), ("dip", None)),
        (("day_off", None, 18), ("dip", None)),
        (("campaign_end", 1, 15), ("peak_ended", "/docs")),
        (("campaign_end", None, 15), ("peak_ended", None)),
        (("fading", 1, 15), ("peak_ended", "/docs")),
    ],
)
@pytest.mark.slow
def test_an_everyday_fall_is_shown_and_is_no_alert(incident, shown):
    found = told(clicks(incident, days=25), days=9)
    assert shown in found and {kind for kind, _ in found} <= {"dip", "peak_ended"}


def test_a_peak_among_regulars_is_told_from_a_loss_by_earlier_weeks():
    who, what, times = clicks(days=43, visitors=2500)
    is_peak = (times >= START + 29 * DAY) & (times < START + 36 * DAY)
    is_kept = (what != "/docs") | (who % 2 == 1) | is_peak | (times // HOUR % 3 == who % 3)
    columns = part((who, what, times), is_kept)
    assert told(columns, days=1) == {("peak_ended", "/docs")}
    (alert,) = head_of(tracked(part(columns, columns[2] > START + 28 * DAY)).snapshot())["alerts"]
    assert alert["summary"].endswith("no earlier period shows yet whether that was a peak.")


def test_with_too_few_newcomers_a_dip_is_an_alert_that_says_so():
    random = np.random.default_rng(0)
    times = np.sort(random.integers(0, 19 * DAY, 9000))
    times = times[(times < 15 * DAY) | (random.random(len(times)) < 0.4)]
    columns = (
        random.integers(0, 500, len(times)),
        np.char.add("/", (times % 8).astype(str)),
        START + times,
    )
    (alert,) = (x for x in head_of(tracked(columns).snapshot())["alerts"] if x["signal"] == DROP)
    assert alert["item"] is None
    assert alert["summary"].endswith("are too few to tell a loss from a dip.")


@pytest.mark.slow
def test_a_turnover_is_found_and_a_drop_or_an_outage_is_none():
    assert (TURNOVER, None) in told(clicks((TURNOVER, None, 15), days=20), days=4)
    assert (TURNOVER, "/docs") in told(clicks((TURNOVER, 1, 15), days=20), days=4)
    assert told(clicks((DROP, None, 15), days=24), days=8) == {(DROP, None)}
    assert told(clicks(("outage", None, 15), days=24), days=8) == set()


@pytest.mark.parametrize("day", [14, 29])
def test_a_turnover_of_a_whole_window_says_how_many_stayed(day):
    who, what, times = clicks(days=day + 7)
    who = np.where(times > START + day * DAY, who + 2**40, who)
    alerts = head_of(tracked((who, what, times)).snapshot())["alerts"]
    (summary,) = (x["summary"] for x in alerts if (x["signal"], x["item"]) == (TURNOVER, None))
    assert re.search(r"At first 0 were recognised, where [\d,]{3,} were expected", summary)


def test_a_cookie_that_is_no_longer_sent_back_is_a_turnover():
    who, what, times = clicks(days=18)
    who = np.where(times > START + 16 * DAY, who * 1000 + times // HOUR % 1000 + 2**40, who)
    assert (TURNOVER, None) in told((who, what, times), days=1)


def in_sections(*incidents, visitors):
    who, what, times = clicks(*incidents, items=24, visitors=visitors, days=22)
    names, places = np.unique(what, return_inverse=True)
    order = {"/": 0, "/docs": 1, "/pricing": 2, "/blog": 3, "/docs/install": 4, "/login": 5}
    folders = [
        f"/guide/{order[x]}" if x in order else f"/s{n % 3}/{n}" for n, x in enumerate(names)
    ]
    return who, np.array(folders, object)[places], times


@pytest.mark.parametrize("visitors", [90, 900])
def test_pages_that_fall_together_raise_their_sections_alert_alone(visitors):
    columns = in_sections(*((DROP, page, 15) for page in range(6)), visitors=visitors)
    assert told(columns, days=0) == {(DROP, "/guide/*")}


def test_one_pages_fall_is_not_its_sections():
    assert told(in_sections((DROP, 1, 15), visitors=900), days=6) == {(DROP, "/guide/1")}


def test_a_site_that_is_one_section_has_the_sites_alert():
    who, what, times = clicks((DROP, None, 15))
    assert told((who, "/p" + what, times), days=0) == {(DROP, None)}


def test_an_alert_has_its_counts_and_says_where_the_loss_lies():
    who, what, times = clicks(("phones_leave", 1, 15), visitors=4000)
    tracker = Tracker()
    tracker.observe_many(who, what, times, device=np.where(are_on_phones(who), "phone", "desktop"))
    (alert,) = head_of(tracker.snapshot())["alerts"]
    now, before = re.match(
        r"/docs had (\S+) return visits .*, against (\S+) ", alert["summary"]
    ).groups()
    totals = [f"{sum(row[side] for row in alert['by_device']):,}" for side in ("now", "before")]
    assert totals == [now, before] and "on a phone" in alert["lies_with"]


def test_each_item_says_whether_it_is_watched_and_what_it_would_see():
    who, what, times = clicks(visitors=2000)
    is_kept = (
        (what == "/")
        | ((what == "/docs") & (who % 20 < 2))
        | ((what == "/blog") & (who % 400 == 1))
    )
    items = tracked(part((who, what, times), is_kept)).snapshot().items
    assert 0.2 < items["/"].smallest_drop < 0.35 < items["/docs"].smallest_drop < 0.8
    assert [items[x].watched for x in ("/", "/docs", "/blog")] == [True, True, False]
    early = tracked(clicks(days=9)).snapshot()
    assert not early.site.watched and head_of(early)["watch"].startswith("Nothing is watched")
