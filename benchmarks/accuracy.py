"""Bias and coverage of sampled estimates over many trials, before, in and after a spike.

Each item is one trial: 8,000 visitors a week under a cap of 2,000. On day 15, nine times as many
one-timers come as visitors in a week. q and π are compared with the simulator's truth, and totals
with those of an unsampled tracker.

Maximum likelihood has a bias of its own in small histograms, sampled or not. So for q and π a
control fits unsampled histograms of the sample's size, drawn straight from the model.
"""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.measuring import Targets, require
from stream_retention import Tracker
from stream_retention.compiled.arrays import Floats
from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.rows import Rows
from stream_retention.core.units import DAY
from stream_retention.engine.sketch import Sketch
from stream_retention.model.fitting import fit_all
from stream_retention.model.histograms import Histograms
from stream_retention.results.refit import refit
from stream_retention.simulator.site import make_site
from stream_retention.simulator.traffic import traffic
from stream_retention.sources.simulated import as_clicks

SITES, ITEMS, VISITORS, CAP, Q, PI = 40, 50, 8000, 2000, 0.8, 0.4
SPIKE_DAY, SPIKE, START = 15, 9 * VISITORS, 1_700_000_000_000_000
LOOKS = {14: "before", 16: "in the spike", 22: "its last day", 24: "just after", 32: "recovered"}
NAMES = [f"/{number:02}" for number in range(ITEMS)]


def with_spike(day: Rows, random: np.random.Generator) -> Rows:
    items = np.arange(ITEMS, dtype=np.int32).repeat(random.poisson(SPIKE, ITEMS))
    times = START + SPIKE_DAY * DAY + random.integers(0, DAY, len(items))
    return Rows.join([day, Rows(times, -1 - np.arange(len(items)), items)]).in_time_order()


def figures(sketch: Sketch) -> dict[str, Floats]:
    items = refit(sketch.read(), sketch.settings).snapshots[0].items
    order = np.argsort(items.names)
    return {name: items.column(name)[order] for name in items._figures}


def truth_at(look: int) -> dict[str, float]:
    extra = SPIKE if SPIKE_DAY < look <= SPIKE_DAY + 7 else 0
    return {"q": Q, "pi": (PI * VISITORS + extra) / (VISITORS + extra), "size": VISITORS + extra}


def trials(seed: int) -> dict[tuple[int, str], Floats]:
    """For each look and figure, a row for each item: its error, and whether the interval covers."""
    random, key, results = np.random.default_rng(seed), HashKey(seed, 0), {}
    sampled, exact = (Sketch(Tracker(max_visitors=n)._sketch.settings, key) for n in (CAP, 10**8))
    site = make_site(random, ITEMS, VISITORS, Q, PI)
    for number, day in enumerate(traffic(site, random, START, START + max(LOOKS) * DAY)):
        clicks = as_clicks(with_spike(day, random) if number == SPIKE_DAY else day, NAMES, key)
        for sketch in (sampled, exact):
            sketch.add(clicks)
        if (look := number + 1) not in LOOKS:
            continue
        ours, whole = figures(sampled), figures(exact)
        require(ours["sampling_rate"].max() < 1 == whole["sampling_rate"].min(), "wrong sampling")
        for name in ("q", "pi"):
            truth = truth_at(look)[name]
            covers = (ours[f"{name}_low"] <= truth) & (truth <= ours[f"{name}_high"])
            results[look, name] = np.c_[ours[name] - truth, covers]
        for name in ("visitors", "visits"):
            error = ours[name] - whole[name]
            covers = abs(error) <= 1.96 * ours[f"{name}_stderr"]
            results[look, name] = np.c_[error / whole[name], covers]
        results[look, "rate"] = ours["sampling_rate"]
    return results


def control_errors(look: int, rates: Floats) -> dict[str, Floats]:
    random, truth, histograms = np.random.default_rng(look), truth_at(look), []
    for size in random.poisson(truth["size"] * rates.repeat(20)).tolist():
        users = random.binomial(size, 1 - truth["pi"])
        histograms.append(Counter(random.logseries(Q, users).tolist()) + Counter({1: size - users}))
    fits = fit_all(Histograms.of(histograms), "lsd-otb", 1, intervals=False)
    return {name: fits[name] - truth[name] for name in ("q", "pi")}


def main() -> None:
    with ProcessPoolExecutor() as pool:
        sites = list(pool.map(trials, range(SITES)))
    results = {key: np.concatenate([site[key] for site in sites]) for key in sites[0]}
    print(f"{SITES * ITEMS:,} trials. Bias ± its standard error is relative for totals.")
    coverages, scores = [], []
    for look, label in LOOKS.items():
        print(f"{label}, sampling 1/{1 / np.median(results[look, 'rate']):.0f}")
        controls = control_errors(look, results[look, "rate"])
        for name in ("q", "pi", "visitors", "visits"):
            errors, covers = results[look, name].T
            control = controls.get(name, np.zeros(1))
            noise = np.sqrt(errors.var() / len(errors) + control.var() / len(control))
            coverages.append(covers.mean())
            scores.append(abs(errors.mean() - control.mean()) / noise)
            beside = f", unsampled control {control.mean():+.4f}" if name in controls else ""
            bias = f"bias {errors.mean():+.4f} ± {noise:.4f}"
            print(f"  {name:9}covers {covers.mean():.1%}, {bias}{beside}")
    targets, low, high = Targets(), min(coverages), max(coverages)
    targets.check(
        f"coverage is {low:.1%} to {high:.1%}", "93% to 97%", low >= 0.93 and high <= 0.97
    )
    # Of twenty figures with no bias, the largest passes 3 standard errors one time in twenty.
    targets.check(
        f"sampling's largest bias is {max(scores):.1f} standard errors", "3", max(scores) <= 3
    )
    targets.finish()


if __name__ == "__main__":
    main()
