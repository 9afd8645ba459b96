"""benchmarks/forecast.py has the figures on real data."""

import pytest

from stream_retention import Tracker
from stream_retention.results.backtest import overall
from tests.cli.test_periods import CONTENT
from tests.support import retail
from tests.support.availability import real_data
from tests.support.events import DAY, T0, record, simulated_events
from tests.support.processes import analyze

FIELDS = ("forecast_return", "forecast_low", "forecast_high", "forecast_basis")


def bursts(days):
    """People come two or three times within hours. Only those of /keeps come a week later."""
    events = []
    for n in range(days * 100):
        item, time = "/keeps" if n % 5 == 0 else f"/news/{n // 300}", T0 + n * 864
        events += [(n, item, time + 7200 * again) for again in range(1 + n % 3)]
        events += [(n, item, time + 7 * DAY)] * (item == "/keeps" and n % 2)
    return sorted((each for each in events if each[2] < T0 + days * DAY), key=lambda x: x[2])


def snapshot_of(events, **settings):
    tracker = Tracker(**settings)
    tracker.observe_many(*zip(*events, strict=True))
    return tracker.snapshot()


def test_without_history_it_is_the_models_and_says_so():
    snapshot = snapshot_of([*simulated_events(0, days=9), ("v", "/rare", T0 + 9 * DAY)])
    for each in (snapshot.site, *snapshot.items.values(), *snapshot.sections.values()):
        assert each.forecast_basis == "model"
        assert 0 <= each.forecast_low < each.forecast_return < each.forecast_high <= 1
        assert each.expected_return in (None, each.forecast_return)


@pytest.mark.parametrize(("days", "windows"), [(15, "7d"), (50, "7d"), (15, ["7d", "2d"])])
def test_it_learns_what_the_model_gets_wrong_and_lends_that_to_new_items(days, windows):
    items = snapshot_of(bursts(days), window=windows).items
    newest = items[f"/news/{(days * 100 - 1) // 300}"]
    assert (newest.forecast_basis, newest.observed_return) == ("history", None)
    assert newest.forecast_return < 0.06 < 0.4 < newest.expected_return
    assert items["/keeps"].forecast_low < 1 / 3 < items["/keeps"].forecast_high < 0.7


def test_nothing_later_changes_a_forecast():
    def forecasts(content):
        periods = analyze("-", "--period", "7d", stdin=content)["periods"][:6]
        return [
            [item[name] for name in FIELDS] for p in periods for item in (p["site"], *p["items"])
        ]

    later = b"\n".join(record(f"x{n}", "/docs", T0 + 44 * DAY + n)[1] for n in range(3000))
    shorter = CONTENT[: CONTENT.index(b"\n", len(CONTENT) // 2)]
    assert forecasts(CONTENT) == forecasts(shorter + b"\n" + later)


@pytest.mark.parametrize(
    ("file", "flags", "most"),
    [
        ("deskdrop-2016.csv.gz", ["--period", "7d"], 0.045),
        (retail.FILE, [*retail.FIELDS, "--period", "28d"], 0.065),
    ],
)
@pytest.mark.slow
def test_on_real_data_it_beats_the_baselines_and_its_ranges_hold(file, flags, most):
    tried = overall(analyze(real_data(file), *flags)["backtest"])
    others = (tried[f"{name}_error"] for name in ("model", "repeat_share", "last_return"))
    assert tried["forecast_error"] < min(most, *others)
    assert 0.9 <= tried["range_coverage"] <= 0.98
