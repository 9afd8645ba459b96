"""The page's data: the JSON report's figures, rounded and in columns. Private to the page."""

from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec.json import encode

from stream_retention.compiled.arrays import Floats
from stream_retention.outputs.reports.controls import escaped_json
from stream_retention.outputs.reports.json_report import events_of, head_of
from stream_retention.outputs.reports.left_out import DROPPED, describe_robots
from stream_retention.outputs.reports.wording import NO_FINDINGS, PI, UNFINISHED, data_needed
from stream_retention.results.backtest import backtest, overall
from stream_retention.results.refit import Report
from stream_retention.results.snapshot import ItemTable, Snapshot
from stream_retention.signals.scene import in_words
from stream_retention.signals.scores import DROP

_MOST_ITEMS, _MOST_ROWS = 20_000, 100_000  # in one period, and in all past ones
_MOST_GROUPS = 50
_COUNTS = (
    "status visitors visits repeat_visitors returned_visitors new_visitors lost_visitors "
    "censored_visitors decided_by_one forecast_basis"
).split()
_FIGURES = (
    "q q_low q_high pi pi_low pi_high expected_return observed_return p_value lsd_q lsd_p_value "
    "pi_p_value repeat_user_share visits_per_repeat_user visits_per_new_user sampling_rate "
    "forecast_return forecast_low forecast_high smallest_drop"
).split()


def _needs(column: Callable[[str], Floats]) -> dict[str, Any]:
    repeaters = column("repeat_visitors") * column("sampling_rate")
    return {
        f"{name}_needs": data_needed(column(f"{name}_low"), column(f"{name}_high"), repeaters)
        .astype(int)
        .tolist()
        for name in ("pi", "q")
    }


def _columns(items: ItemTable, most: int, names: dict[str, int]) -> dict[str, Any]:
    places = np.union1d(np.arange(min(len(items), most)), items.places_in_alert())
    columns: dict[str, Any] = {
        name: items.column(name)[places].round(4).tolist() for name in _FIGURES
    }
    for name in _COUNTS:
        columns[name] = [None if n != n else int(n) for n in items.column(name)[places].tolist()]
    columns["histogram"] = items.histograms(places)
    columns["item"] = [names.setdefault(items.names[x], len(names)) for x in places.tolist()]
    return columns | _needs(lambda name: items.column(name)[places])


def _view(snapshot: Snapshot, most: int, names: dict[str, int]) -> dict[str, Any]:
    head, arrivals = head_of(snapshot), snapshot._arrivals
    head["site"] |= _needs(lambda name: np.array(getattr(snapshot.site, name), float))
    return head | {
        "columns": {
            "item": _columns(snapshot.items, most, names),
            "section": _columns(snapshot.sections, most // 10, names),
        },
        "arrivals": {name: rows[:_MOST_GROUPS] for name, rows in snapshot.arrivals.items()},
        "wait": arrivals and in_words(arrivals.wait),
        "watched": DROP in snapshot.items.verdicts.judged,
    }


def page_data(report: Report, live: dict[str, Any] | None, zone: str = "UTC") -> bytes:
    """NaN becomes null."""
    names: dict[str, int] = {}
    most_past = min(_MOST_ITEMS, _MOST_ROWS // max(len(report.past), 1))
    encoded = encode(
        {
            "live": live,
            "zone": zone,
            "events": events_of(report),
            "reasons": DROPPED,
            "robots": describe_robots(report.events, report.posing),
            "advice": report.advice,
            "views": [_view(each, _MOST_ITEMS, names) for each in report.snapshots if each.end],
            "past": [_view(each, most_past, names) for each in report.past],
            "backtest": (tried := backtest(report.past)),
            "weighted": overall(tried),
            "findings": report.findings,
            "cohorts": report.snapshots[0].cohorts,
            "words": {"pi": PI, "unfinished": UNFINISHED, "nothing": NO_FINDINGS},
            "names": list(names),
        }
    )
    return escaped_json(encoded)
