"""The JSON of `analyze --output json` and /api/snapshot."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from msgspec.json import encode

from stream_retention.model.fitting import STATUSES
from stream_retention.refit import Report
from stream_retention.snapshot import ItemTable, Snapshot

SIGNIFICANCE = 0.05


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


def json_chunks(report: Report) -> Iterator[bytes]:
    """In pieces, so that 100,000 items never stand in memory as objects."""
    events = asdict(report.events)
    events["dropped"] = {reason: count for reason, count in events["dropped"].items() if count}
    yield b'{"events":' + encode(events) + b',"periods":['
    for number, snapshot in enumerate(report.snapshots):
        head = {
            "window": snapshot.window,
            "start": snapshot.start,
            "end": snapshot.end,
            "coverage": snapshot.coverage,
            "summary": summary(snapshot.items),
            "alerts": alerts_of(snapshot),
            "silenced": snapshot.silenced,
            "site": snapshot.site,
        }
        yield (b"," if number else b"") + encode(head)[:-1] + b',"items":['
        for batch, records in enumerate(snapshot.items.record_batches()):
            yield (b"," if batch else b"") + encode(records)[1:-1]
        yield b"]}"
    yield b"]}\n"
