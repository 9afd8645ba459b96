"""Each period's forecasts of return, against what the next period showed."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from stream_retention.results.snapshot import Snapshot

_LEAST_VISITORS = 10


def backtest(periods: Sequence[Snapshot]) -> list[dict[str, Any]]:
    """Plain means over the fitted items, in which `forecast` is the model's. Under `weighted`, all
    four forecasts of those with ten visitors or more.
    """
    rows = []
    for before, after in pairwise(periods):
        if not (before.complete and after.complete and before.end and after.start):
            continue
        is_next = abs(after.start - before.end) * 20 < before.end - (before.start or before.end)
        places = after.items.places_of(before.items.names)
        observed = np.append(after.items.column("observed_return"), np.nan)[places]
        is_known = np.isfinite(before.items.column("expected_return")) & np.isfinite(observed)
        if not is_next or not is_known.any():
            continue
        names = "visitors repeat_visitors expected_return observed_return".split()
        names += "forecast_return forecast_low forecast_high".split()
        visitors, repeaters, model, last, learned, low, high = (
            before.items.column(name)[is_known] for name in names
        )
        baseline, observed = repeaters / visitors, observed[is_known]
        row: dict[str, Any] = {
            "start": after.start,
            "end": after.end,
            "items": len(observed),
            "observed": float(observed.mean()),
            "forecast": float(model.mean()),
            "baseline": float(baseline.mean()),
            "forecast_error": float(np.abs(model - observed).mean()),
            "baseline_error": float(np.abs(baseline - observed).mean()),
            "weighted": None,
        }
        if (is_large := visitors >= _LEAST_VISITORS).any():
            weights = visitors * is_large / visitors[is_large].sum()
            # For a new item, the last observed return is that of all together.
            is_seen = np.isfinite(last)
            usual = (
                np.average(last[is_seen], weights=visitors[is_seen]) if is_seen.any() else baseline
            )
            forecasts = {
                "forecast_error": learned,
                "model_error": model,
                "repeat_share_error": baseline,
                "last_return_error": np.where(is_seen, last, usual),
            }
            row["weighted"] = {
                "items": int(is_large.sum()),
                "visitors": int(visitors[is_large].sum()),
                "observed": float(weights @ observed),
                "forecast": float(weights @ learned),
                **{
                    name: float(weights @ np.abs(each - observed))
                    for name, each in forecasts.items()
                },
                "range_coverage": float(
                    np.mean(((low <= observed) & (observed <= high))[is_large])
                ),
            }
        rows.append(row)
    return rows


def overall(rows: Sequence[dict[str, Any]]) -> dict[str, float] | None:
    """The weighted figures of all these periods together."""
    if not (parts := [row["weighted"] for row in rows if row["weighted"]]):
        return None

    def combined(name: str) -> float:
        values = [part[name] for part in parts]
        weights = [part["items" if name == "range_coverage" else "visitors"] for part in parts]
        is_count = name in ("items", "visitors")
        return sum(values) if is_count else float(np.average(values, weights=weights))

    return {name: combined(name) for name in parts[0]}
