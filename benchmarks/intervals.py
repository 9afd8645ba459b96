"""How often 95% intervals cover the simulator's truth, with its clicks sent through the sketch."""

import numpy as np

from benchmarks.measuring import Targets
from stream_retention import Tracker
from stream_retention.core.units import DAY
from stream_retention.results.refit import refit
from stream_retention.simulator.site import make_site
from stream_retention.simulator.traffic import traffic
from stream_retention.sources.simulated import as_clicks

ITEMS, START = 3000, 1_700_000_000_000_000
NAMES = [f"/{number}" for number in range(ITEMS)]
TRUTHS = [(q, pi) for q in (0.6, 0.8, 0.92) for pi in (0, 0.1, 0.4, 0.7)]


def coverage(visitors: int, truth: dict[str, float], random: np.random.Generator) -> list[float]:
    sketch = Tracker()._sketch
    site = make_site(random, ITEMS, visitors, truth["q"], truth["pi"])
    for day in traffic(site, random, START, START + 8 * DAY):
        sketch.add(as_clicks(day, NAMES, sketch.key))
    column = refit(sketch.read(), sketch.settings).snapshots[0].items.column
    is_fitted = np.isfinite(column("q"))
    return [
        float(
            ((column(f"{name}_low") <= value) & (value <= column(f"{name}_high")))[is_fitted].mean()
        )
        for name, value in truth.items()
    ]


def main() -> None:
    random, targets = np.random.default_rng(0), Targets()
    for visitors in (30, 100, 1000):
        shares = np.array([coverage(visitors, {"q": q, "pi": pi}, random) for q, pi in TRUTHS])
        low, high = shares.min(axis=0), shares.max(axis=0)
        figure = f"q {low[0]:.1%} to {high[0]:.1%}, π {low[1]:.1%} to {high[1]:.1%}"
        print(f"{visitors:,} visitors an item: {figure}")
    targets.check(
        f"at 1,000 visitors, {figure}", "93% to 97%", min(low) >= 0.93 and max(high) <= 0.97
    )
    targets.finish()


if __name__ == "__main__":
    main()
