"""Alerts of loss on real traffic, and around everyday events that look like a loss."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.alerts import PLAIN, Onsets, watch
from benchmarks.measuring import Targets
from benchmarks.noisy_site import START, hours, make_items
from benchmarks.real_clicks import clicks_of, looks
from stream_retention.core.units import DAY, HOUR, WEEK
from stream_retention.events.clicks import Clicks
from stream_retention.signals.scores import DROP, EVERYDAY, SIGNALS, SITE_NAME, TURNOVER
from stream_retention.simulator.incidents import Incident

RUNS, ITEMS, VISITORS, FIRST_DAY, DAYS = 20, 12, 500, 15, 32
LOSSES = DROP, TURNOVER


def _one_run(kind: str, item: int | None, seed: int) -> tuple[int, Onsets]:
    random = np.random.default_rng([3000 + seed, len(kind)])
    start = START + FIRST_DAY * DAY + int(random.uniform(0, WEEK))
    site = make_items(random, ITEMS, VISITORS)
    clicks = Clicks.join([x for _, x in hours(site, random, DAYS, [Incident(kind, item, start)])])
    return start, watch(looks(clicks, 3), since=START + 14 * DAY)[0]


def simulated(targets: Targets, pool: ProcessPoolExecutor) -> None:
    everyday = [("holiday", None), ("day_off", None), ("campaign_end", None)]
    for kind, item in [*everyday, ("campaign_end", 0), ("fading", 0)]:
        runs = [onsets for _, onsets in pool.map(partial(_one_run, kind, item), range(RUNS))]
        quiet = sum(not any(signal in LOSSES for signal, _ in onsets) for onsets in runs)
        shown = sum(any(signal in EVERYDAY for signal, _ in onsets) for onsets in runs)
        whose = "the site" if item is None else "an item"
        figure = f"{kind} of {whose}: no alert of loss in {quiet} of {RUNS}, shown in {shown}"
        targets.check(figure, "19", quiet >= 19)
    for signal in LOSSES:
        delays = [
            min((t - start for t in onsets[signal, SITE_NAME] if t > start), default=np.inf) / HOUR
            for start, onsets in pool.map(partial(_one_run, signal, None), range(RUNS))
        ]
        caught = sum(delay <= 168 for delay in delays)
        figure = f"{signal} of the site: {caught} of {RUNS}, median {np.median(delays):.0f} h"
        targets.check(figure, "19", caught >= 19)


def _totals(onsets: Onsets, signals: tuple[str, ...]) -> tuple[int, int]:
    """Of items, and of the site."""
    site = sum(len(onsets.get((signal, SITE_NAME), ())) for signal in signals)
    return sum(len(times) for (each, _), times in onsets.items() if each in signals) - site, site


def _real(name: str, window: str, step: int) -> Onsets:
    return watch(looks(clicks_of(name), step), window)[0]


def _staged_in_articles(signal: str, week: int) -> bool:
    """Whether the site's alert comes within a week, where the real clicks are changed so."""
    clicks, random = clicks_of("articles"), np.random.default_rng(week)
    start = int(clicks.times[0]) + week * WEEK + int(random.uniform(0, WEEK))
    is_later = clicks.times >= start
    if signal == TURNOVER:
        clicks.visitors[clicks.times >= start + clicks.visitors % 1000 * (3 * DAY // 1000)] ^= (
            1 << 40
        )
    else:  # Half of the days on which known people came are taken out.
        is_known = np.isin(clicks.visitors, clicks.visitors[~is_later])
        coins = (clicks.visitors >> clicks.times // DAY % 60) & 1
        clicks = clicks.select(~(is_later & is_known & (coins == 1)))
    clicks = clicks.select(clicks.times < start + WEEK)
    return bool(watch(looks(clicks, 3), since=start)[0].get((signal, SITE_NAME)))


def real(targets: Targets, pool: ProcessPoolExecutor) -> None:
    """Nobody knows which of their changes are real, so these are alerts and not false ones."""
    runs = [("articles", "7d", 1), ("retail", "7d", 6), ("retail", "28d", 6)]
    found = list(pool.map(_real, *zip(*runs, strict=True)))
    for (name, window, _), onsets in zip(runs, found, strict=True):
        totals = {each: _totals(onsets, (each,)) for each in (*SIGNALS, *EVERYDAY, PLAIN)}
        print(f"       {name}, {window}, for items and the site: {totals}")
    items, site = _totals(found[0], LOSSES)
    figure = f"the article site has {items} item and {site} site alerts of loss"
    targets.check(figure, "2 of each at most", max(items, site) <= 2)
    for signal in LOSSES:
        caught = list(pool.map(partial(_staged_in_articles, signal), range(7, 27, 2)))
        print(f"       {signal} staged in the article site: {sum(caught)} of {len(caught)} caught")


def main() -> None:
    targets = Targets()
    with ProcessPoolExecutor() as pool:
        simulated(targets, pool)
        real(targets, pool)
    targets.finish()


if __name__ == "__main__":
    main()
