"""The JSON of `analyze --output json` and /api/snapshot."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec import defstruct
from msgspec.json import encode

from stream_retention.model.fitting import STATUSES
from stream_retention.outputs.reports.left_out import describe_robots
from stream_retention.results.backtest import backtest
from stream_retention.results.refit import Report
from stream_retention.results.snapshot import FIELDS, ItemTable, Snapshot

SIGNIFICANCE = 0.05
_Record = defstruct("Record", FIELDS, gc=False)


def summary(items: ItemTable) -> dict[str, Any]:
    """Totals over the items, and the paper's Table 2 for them."""

    def tests(p_value: str) -> dict[str, int]:
        values = items.column(p_value)
        tested, passed = np.isfinite(values), values >= SIGNIFICANCE
        return {"tested": int(tested.sum()), "not_rejected": int(passed.sum())}

    status = items.column("status")
    return {
        "items": len(items),
        "pairs": int(items.column("visitors").sum()),
        "visits": int(items.column("visits").sum()),
        "status": {name: int(np.sum(status == code)) for code, name in enumerate(STATUSES)},
        "chi_square": {"lsd": tests("lsd_p_value"), "lsd-otb": tests("p_value")},
    }


def alerts_of(snapshot: Snapshot) -> list[dict[str, Any]]:
    """Those that are on, the site's first."""
    verdicts = snapshot.items.verdicts
    return [
        {
            "item": name or None,
            "signal": signal,
            "effect": round(effect, 6),
            "evidence": round(evidence, 6),
        }
        for name in sorted(verdicts.alerts)
        for signal, is_on, effect, evidence in verdicts.of(name)
        if is_on
    ]


def head_of(snapshot: Snapshot) -> dict[str, Any]:
    """All of a period but its items."""
    return {
        "window": snapshot.window,
        "start": snapshot.start,
        "end": snapshot.end,
        "complete": snapshot.complete,
        "coverage": snapshot.coverage,
        "summary": summary(snapshot.items),
        "alerts": alerts_of(snapshot),
        "silenced": snapshot.silenced,
        "site": {name: getattr(snapshot.site, name) for name in FIELDS},
    }


def events_of(report: Report) -> dict[str, Any]:
    events = report.events
    dropped = {reason: count for reason, count in events.dropped.items() if count}
    return {"read": events.read, "counted": events.counted, "late": events.late, "dropped": dropped}


def robots_of(report: Report) -> dict[str, Any]:
    posing = report.posing
    return {
        "events": report.events.robots,
        "browser_check": posing.status,
        "visitors_left_out": posing.visitors,
        "summary": describe_robots(report.events, posing),
    }


def _periods(snapshots: list[Snapshot]) -> Iterator[bytes]:
    for number, snapshot in enumerate(snapshots):
        yield (b"," if number else b"") + encode(head_of(snapshot))[:-1] + b',"items":['
        for batch, places in enumerate(snapshot.items.batches()):
            records = list(map(_Record, *snapshot.items.columns(places)))
            yield (b"," if batch else b"") + encode(records)[1:-1]
        yield b"]}"


def json_chunks(report: Report, with_history: bool = False) -> Iterator[bytes]:
    """In pieces, so that 100,000 items never stand in memory as objects."""
    head = {"events": events_of(report), "robots": robots_of(report), "advice": report.advice}
    yield encode(head)[:-1] + b',"periods":['
    yield from _periods(report.periods)
    yield b"]"
    if report.is_by_period:
        yield b',"whole":'
        yield from _periods(report.snapshots)
    elif with_history:
        yield b',"history":['
        yield from _periods(report.past)
        yield b"]"
    if report.is_by_period or with_history:
        yield b',"backtest":' + encode(backtest(report.past))
    yield b"}\n"
