"""Counts sorted clicks that are all known, on threads that each take a share of the visitors."""

from dataclasses import replace

import numpy as np

from stream_retention.clicks import Clicks
from stream_retention.compiled.hashing import HashKey
from stream_retention.parallel import map_in_order
from stream_retention.sketch.coverage import Coverage
from stream_retention.sketch.pooling import pool_counts
from stream_retention.sketch.readings import Reading, Watch, WindowReading
from stream_retention.sketch.rows import SITE
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.sketch import Sketch
from stream_retention.units import LONG_AGO

_SLICE = 1 << 18


def count_in_shards(clicks: Clicks, settings: Settings, key: HashKey, shards: int) -> Reading:
    """With more than one shard, the one window must span all clicks and nothing be sampled."""

    def count(shard: int) -> Reading:
        sketch = Sketch(settings, key)
        if shards > 1:  # Trimming gives back what is too much, for less than growing costs.
            sketch.counts.longest.pairs.reserve(len(clicks) // shards * 3 // 4)
        for start in range(0, len(clicks), _SLICE):
            part = clicks.select(slice(start, start + _SLICE))
            shard_of = (part.visitors >> 40 & 0xFFFF) * shards >> 16
            rows = np.flatnonzero(shard_of == shard)
            times, visitors = part.times.take(rows), part.visitors.take(rows)
            sketch.add(Clicks.plain(times, visitors, part.items.take(rows), part.names))
        return sketch.read()

    readings = list(map_in_order([count] * shards, range(shards)))
    if shards == 1 or not len(clicks):
        return readings[0]
    names, counted = pool_counts(
        [(each.windows[0].names, each.windows[0].counted) for each in readings]
    )
    (length,), end = settings.windows, int(clicks.times[-1]) + 1
    coverage = Coverage(length, settings.max_silence)
    coverage.note_events(LONG_AGO, clicks.times, int(clicks.times[0]))
    ratio = coverage.ratio(end - length, end, counted.visits(SITE))
    watch = Watch(length, end, 1, 1 - ratio, None)
    window = WindowReading(length, end, names, counted, ratio, True, watch)
    return replace(readings[0], end=end, windows=[window])
