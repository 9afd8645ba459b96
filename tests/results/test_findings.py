"""benchmarks/findings.py measures the rates."""

import numpy as np
import pytest
from scipy.stats import chi2_contingency

from stream_retention import Tracker
from stream_retention.results.shares import z_against_the_rest
from tests.engine.test_newcomers import observe
from tests.support.events import DAY, T0, browsing, web_record
from tests.support.processes import run


def planted(page, source):
    return 0.05 if page == "/offer" else 0.8 if source == "letter" else 0.4


def findings(events):
    tracker = Tracker()
    observe(tracker, events)
    return tracker.snapshot().findings


def test_a_bad_landing_page_and_a_good_source_open_the_table():
    events = browsing(0, 12, 200, planted)
    found = [(each.kind, each.scope, each.name) for each in findings(events)]
    assert sorted(found) == [("better", "source", "letter"), ("worse", "entry", "/offer")]
    table = run("analyze", "-", stdin=b"\n".join(web_record(*event)[1] for event in events)).stdout
    opening = " ".join(table.partition("Read ")[0].split())
    assert "newcomers who entered at /offer, only" in opening and "the campaign letter" in opening
    assert "Nothing is watched for a loss" in opening


def test_groups_that_are_alike_give_none():
    assert [each for seed in range(5) for each in findings(browsing(seed, 12, 200))] == []


def test_a_source_that_began_yesterday_is_not_held_to_have_lost_its_visitors():
    fresh = [(f"new{n}", "/", T0 + 11 * DAY + n, "launch", "phone") for n in range(3000)]
    events = sorted(browsing(0, 12, 200) + fresh, key=lambda event: event[2])
    assert findings(events) == []


def test_the_test_is_the_g_test():
    z = z_against_the_rest(np.array([3.0, 40, 25]), np.array([90.0, 200, 150]))
    expected = chi2_contingency([[3, 87], [65, 285]], lambda_="log-likelihood").statistic
    assert z[0] == pytest.approx(-(expected**0.5))
