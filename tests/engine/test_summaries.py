"""Seeded properties of reading: it changes nothing, and the parts add up to the whole."""

import json
import random
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import pytest

from stream_retention.core.units import DAY, HOUR, WEEK
from stream_retention.engine.aligned import AlignedSketch
from stream_retention.engine.sketch import Sketch
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.outputs.reports.json_report import json_chunks
from stream_retention.readers.records import RecordReader
from stream_retention.results.refit import refit
from stream_retention.rules.rules import Rules
from stream_retention.sketch.views.day_record import add_records
from stream_retention.sketch.views.readings import Reading
from stream_retention.sketch.views.store_view import StoreView
from stream_retention.state import container
from stream_retention.state.checkpoint import capture
from tests.support.events import browsing, web_record
from tests.support.partitions import KEY, settings_with
from tests.support.web_log import as_input, crowd, line

WINDOWS = {WEEK: "7d", DAY: "1d"}


def read_lines(content):
    reader = RecordReader(Rules(KEY, ReadOptions()), ReadOptions())
    clicks, _ = reader.read_lines(bytearray(content), None)
    return clicks


def in_rough_order(clicks, generator):
    """One in twenty comes late, by up to three hours."""
    is_late = generator.random(len(clicks)) < 0.05
    arrivals = clicks.times + is_late * generator.integers(0, 3 * HOUR, len(clicks))
    return clicks.select(np.argsort(arrivals, kind="stable"))


def log_with_robots(seed):
    """The share of people who load assets drifts about the thresholds of the browser check."""
    generator = random.Random(seed)
    shares = [generator.uniform(0.55, 0.95) for _ in range(10)]
    people = crowd(1000, pause=2000, has_assets=lambda n: generator.random() < shares[n // 100])
    others = [
        line(generator.randrange(700), generator.randrange(2_000_000), path)
        for path in generator.choices(["/x", "/y", "/docs/z", "/a.js"], [9, 5, 3, 1], k=3000)
    ]
    return read_lines(as_input(people + others))


def as_json(reading, settings):
    return json.loads(b"".join(json_chunks(refit(reading, settings), with_history=True)))


def saved(sketch):
    head, *segments = capture(sketch, None, {})
    return [container.encode(frame) for frame in (head["sketch"], *segments)]


@pytest.mark.parametrize("limits", [{}, {"max_visitors": 100}])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_readings_at_random_moments_move_no_later_result(seed, limits):
    generator, settings = np.random.default_rng(seed), settings_with(windows=WINDOWS, **limits)
    clicks = in_rough_order(log_with_robots(seed), generator)
    watched, unwatched = Sketch(settings, KEY), Sketch(settings, KEY)
    cuts = np.sort(generator.integers(0, len(clicks), 25))
    for rows in np.split(np.arange(len(clicks)), cuts):
        watched.add(clicks.select(rows))
        unwatched.add(clicks.select(rows))
        refit(watched.read(), settings, watched.latches)
    assert as_json(watched.read(), settings) == as_json(unwatched.read(), settings)
    watched.latches = unwatched.latches
    assert saved(watched) == saved(unwatched)


def summary_at(clicks, settings, end):
    sketch = AlignedSketch(settings, KEY)
    sketch.add(clicks)
    sketch = sketch.shown()
    summary = sketch.begin_summary(StoreView(sketch.counts), end)(None)
    return replace(summary, days=add_records([sketch.days.closed, summary.days]))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_the_summaries_of_any_split_of_the_visitors_add_up_to_the_whole(seed):
    generator, settings = np.random.default_rng(seed), settings_with(windows=WINDOWS)
    clicks = read_lines(b"".join(web_record(*each)[1] + b"\n" for each in browsing(seed, 20)))
    end = int(clicks.times.max()) + 1
    visitors, places = np.unique(clicks.visitors, return_inverse=True)
    shares = generator.dirichlet(np.ones(generator.integers(2, 7)))
    owners = generator.choice(len(shares), len(visitors), p=shares)[places]
    parts = [summary_at(clicks.select(owners == n), settings, end) for n in range(len(shares))]
    generator.shuffle(parts)

    whole, total = summary_at(clicks, settings, end), reduce(add, parts)
    events = Sketch(settings, KEY).tally.events()
    expected = as_json(Reading.of(whole, events), settings)
    assert as_json(Reading.of(total, events), settings) == expected
    week = expected["periods"][0]
    assert week["site"]["visitors"] > 200 and week["sections"] and week["arrivals"]["source"]
