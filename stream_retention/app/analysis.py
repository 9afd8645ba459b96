"""Whole files. All their clicks are read before any is counted, so any order is exact."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.hashing import HashKey
from stream_retention.core.errors import RunError
from stream_retention.core.parallel import THREADS
from stream_retention.core.periods import Period
from stream_retention.engine.batch_count import count_batch
from stream_retention.engine.by_period import read_by_period
from stream_retention.engine.sketch import Sketch
from stream_retention.events.clicks import UNREADABLE, Clicks, EventTotals, Reason, Tally
from stream_retention.events.identity import Identity
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.readers.documents import read_document
from stream_retention.readers.files import read_blocks
from stream_retention.results import advice
from stream_retention.results.refit import Report, refit
from stream_retention.rules.rules import Rules
from stream_retention.sketch.settings import UNLIMITED, Settings
from stream_retention.sketch.store.robots import find_robots
from stream_retention.sketch.views.readings import Reading

log = logging.getLogger(__name__)


class Counting(NamedTuple):
    """The settings of `analyze` that bear on counting and fitting."""

    session_timeout: int
    min_visits: int
    max_visitors: int | None
    censor_above: int | None
    period: Period | None


def analyze(
    paths: Sequence[str], options: ReadOptions, counting: Counting, advance: Callable[[int], None]
) -> Report:
    timeout, min_visits, max_visitors, censor_above, period = counting
    key = HashKey(0, 0) if max_visitors else HashKey.random()  # A sampled run is repeatable.
    tally = Tally()
    batches = _read(paths, options, key, tally, advance)
    _require_readable(tally.events())
    identity = Identity.across(batches)
    cap = max_visitors or UNLIMITED
    settings = Settings(
        windows={},  # The one window is as long as the clicks turn out to span.
        session_timeout=timeout,
        lateness=0,
        min_visits=min_visits,
        max_visitors=cap,
        censor_above=censor_above,
        is_live=False,
    )
    if period or max_visitors:
        reading = _through_sketch(batches, settings, key, tally, options, period)
    else:
        window, robot_clicks = count_batch(batches, timeout, options.robot_rate)
        tally.take_back(robot_clicks, Reason.BOT)
        reading = Reading.of_one(window)
    report = refit(replace(reading, events=tally.events()), settings)
    report = replace(report, is_by_period=bool(reading.past))
    for _, text in (
        *advice.on_reading(report.events.read, report.events.dropped),
        *advice.on_identity(identity, options),
        *advice.on_items(report.snapshots[0].items.too_rare()),
    ):
        log.warning("%s", text)
    return report


def _through_sketch(
    batches: list[Clicks],
    settings: Settings,
    key: HashKey,
    tally: Tally,
    options: ReadOptions,
    period: Period | None,
) -> Reading:
    """Periods and sampling need the clicks in time order, and one window over them all."""
    clicks = Clicks.join(batches)
    batches.clear()
    clicks = clicks.kept()
    if (clicks.times[1:] < clicks.times[:-1]).any():
        clicks = clicks.select(np.argsort(clicks.times, kind="stable"))
    if (is_robot := find_robots(clicks, options.robot_rate)).any():
        tally.take_back(int(is_robot.sum()), Reason.BOT)
        clicks = clicks.select(~is_robot)
    if not len(clicks):
        return Reading.of_one(None)
    length = int(clicks.times[-1] - clicks.times[0]) + 1
    sketch = Sketch(replace(settings, windows={length: None}), key)
    sketch.add(clicks)
    if not period:
        return sketch.read()
    edges = period.edges(int(clicks.times[0]), int(clicks.times[-1]), options.timezone)
    return replace(sketch.read(), past=list(read_by_period(sketch, edges)))


def _read(
    paths: Sequence[str],
    options: ReadOptions,
    key: HashKey,
    tally: Tally,
    advance: Callable[[int], None],
) -> list[Clicks]:
    rules, batches = [Rules(key, options) for _ in range(THREADS)], []
    for path in paths:
        name = "standard input" if path == "-" else path
        try:
            blocks = read_blocks(path, advance)
            for own_tally, clicks in read_document(name, blocks, rules, options, _tallied):
                tally.by_reason += own_tally.by_reason
                batches.append(clicks)
        except RunError as error:
            raise RunError(f"{name}: {error}") from None
    return batches


def _tallied(clicks: Clicks) -> tuple[Tally, Clicks]:
    """Dropped rows stay, unless a copy without them saves much."""
    tally = Tally()
    tally.add(clicks.reasons)
    return tally, clicks if 3 * tally.by_reason[Reason.KEPT] > 2 * len(clicks) else clicks.kept()


def _require_readable(events: EventTotals) -> None:
    if not events.read:
        raise RunError("no line could be read: the input holds no events")
    if sum(events.dropped[reason.label] for reason in UNREADABLE) == events.read:
        counts = ", ".join(f"{count:,} {label}" for label, count in events.dropped.items() if count)
        raise RunError(f"no line could be read ({counts}). {advice.remedy(events.dropped)}")
