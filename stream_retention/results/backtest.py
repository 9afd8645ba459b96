"""Each period's forecast of return, against what the next period showed."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from stream_retention.results.snapshot import Snapshot


def backtest(periods: Sequence[Snapshot]) -> list[dict[str, Any]]:
    """Means over the fitted items. The baseline forecast is the plain share of repeat visitors."""
    rows = []
    for before, after in pairwise(periods):
        if not (before.complete and after.complete and before.end and after.start):
            continue
        is_next = abs(after.start - before.end) * 20 < before.end - (before.start or before.end)
        places = after.items.places_of(before.items.names)
        forecast = before.items.column("expected_return")
        observed = np.append(after.items.column("observed_return"), np.nan)[places]
        is_known = np.isfinite(forecast) & np.isfinite(observed)
        if not is_next or not is_known.any():
            continue
        repeaters, visitors = (
            before.items.column(x)[is_known] for x in ("repeat_visitors", "visitors")
        )
        forecast, baseline, observed = forecast[is_known], repeaters / visitors, observed[is_known]
        rows.append(
            {
                "start": after.start,
                "end": after.end,
                "items": len(observed),
                "observed": float(observed.mean()),
                "forecast": float(forecast.mean()),
                "baseline": float(baseline.mean()),
                "forecast_error": float(np.abs(forecast - observed).mean()),
                "baseline_error": float(np.abs(baseline - observed).mean()),
            }
        )
    return rows
