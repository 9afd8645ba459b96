"""The same lines give the same results, however they are split into inputs, reads and restarts."""

import gzip
import random

import numpy as np
import pytest

from stream_retention.compiled.text import Text
from stream_retention.engine.sketch import Sketch
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.results.refit import refit
from stream_retention.sources.following import cursor
from stream_retention.sources.following.source import FileSource
from stream_retention.sources.kafka.partitions import Partition, merge
from stream_retention.sources.kafka.records import Records, event_decoder
from stream_retention.state import container
from stream_retention.state.checkpoint import Checkpoint, capture
from tests.engine.test_newcomers import as_json
from tests.support.events import DAY, browsing, web_record
from tests.support.intake import reader
from tests.support.partitions import KEY, settings_with

SEEDS = range(6)


class Log:
    """A month of clicks, some in the same second, and a few runs of wrong dates among them."""

    def __init__(self, seed):
        self.generator = generator = random.Random(seed)
        events = browsing(seed, days=30, newcomers=60)
        events += [(who, "/too", *rest) for who, _, *rest in events[::9]]
        events.sort(key=lambda event: event[2])
        right, self.far_ahead = list(events), 0
        self.groups = [[event] for event in events]  # A run of wrong dates stays in one input.
        for _ in range(6):
            place = generator.randrange(len(events) * 2 // 3)
            days_ahead = generator.choice([0.2, 2, 5, 9, 16, 60])
            time = events[place][2] + int(days_ahead * DAY)
            run = [
                (f"x{n}", "/odd", time, "direct", "phone") for n in range(generator.randint(1, 6))
            ]
            self.groups[place] = run + self.groups[place]
            right += run if days_ahead < 7 else []
            self.far_ahead += len(run) if days_ahead > 7 else 0
        self.right = sorted(right, key=lambda event: event[2])

    def dealt(self, inputs, groups=None):
        """The lines of each of so many servers or partitions."""
        lines = [[] for _ in range(inputs)]
        for group in self.groups if groups is None else groups:
            self.generator.choice(lines).extend(web_record(*event)[1] for event in group)
        return lines

    def assert_same(self, counting):
        expected = Counting()
        lines = Text.of_bytes([web_record(*event)[1] for event in self.right])
        expected.sketch.add(decoded(lines, 0).clicks)
        found, wanted = counting.result(), expected.result()
        assert found.pop("events") == wanted.pop("events") | {
            "read": len(self.right) + self.far_ahead,
            "dropped": {"future": self.far_ahead} if self.far_ahead else {},
        }
        assert found == wanted


def decoded(lines, offset):
    count = len(lines.starts)
    offsets, stamps = offset + np.arange(count), np.full(count, -1)
    return event_decoder(reader())(Records(("t", 0), offsets, stamps, Text.absent(count), lines))


class Counting:
    def __init__(self):
        self.sketch = Sketch(settings_with(), KEY)

    def take(self, clicks, generator):
        if clicks:
            self.sketch.add(clicks)
        if generator.random() < 0.05:
            self.sketch.read()

    def restart(self, positions):
        frames = map(container.encode, capture(self.sketch, positions, {}))
        checkpoint = Checkpoint("saved", map(container.decode, frames))
        self.sketch = checkpoint.restore(self.sketch.settings)
        return checkpoint.positions

    def result(self):
        return as_json(refit(self.sketch.read(), self.sketch.settings))


def follow(folder, counting, generator, saved):
    """Reads all that is there, with restarts. Returns the positions."""
    while True:
        source = FileSource([f"{folder}/*"], reader(), ReadOptions(), saved)
        for _ in range(generator.randint(1, 25)):
            counting.take(source.poll().clicks, generator)
            if is_done := source.status().is_caught_up:
                break
        saved = counting.restart(source.positions())
        source.close()
        if is_done:
            return saved


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_rotated_logs_of_several_servers(seed, tmp_path, monkeypatch):
    log, counting = Log(seed), Counting()
    monkeypatch.setattr(cursor, "_FIRST_BLOCK", 300)
    monkeypatch.setattr(cursor, "_BLOCK", log.generator.choice([1500, 9000, 1 << 20]))
    cuts = [0, *sorted(log.generator.sample(range(len(log.groups)), 4)), len(log.groups)]
    for age in range(5):
        servers = log.dealt(1 + seed % 3, log.groups[cuts[age] : cuts[age + 1]])
        for server, lines in enumerate(servers):
            content = b"".join(line + b"\n" for line in lines)
            name = f"{log.generator.random()}-{server}.log"
            if age % 2:
                name, content = f"{name}.gz", gzip.compress(content)
            (tmp_path / name).write_bytes(content)
    follow(tmp_path, counting, log.generator, {})
    log.assert_same(counting)


@pytest.mark.parametrize("seed", SEEDS[:3])
@pytest.mark.slow
def test_a_growing_log_whose_reads_end_on_the_wrong_dates(seed, tmp_path):
    log, counting, saved = Log(seed), Counting(), {}
    (lines,) = log.dealt(1)
    odd_places = [place + 1 for place, line in enumerate(lines) if b"/odd" in line]
    done = 0
    for end in [*odd_places, len(lines)]:
        with (tmp_path / "access.log").open("ab") as file:
            file.writelines(line + b"\n" for line in lines[done:end])
        saved, done = follow(tmp_path, counting, log.generator, saved), end
    log.assert_same(counting)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_partitions_fetched_in_any_pieces(seed):
    log, counting = Log(seed), Counting()
    generator, topics = log.generator, log.dealt(1 + seed % 4)
    partitions = [Partition() for _ in topics]
    while any(each.position < len(lines) for each, lines in zip(partitions, topics, strict=True)):
        number = generator.randrange(len(topics))
        partition, size = partitions[number], generator.choice([1, 2, 30, 200])
        if lines := topics[number][partition.fetched : partition.fetched + size]:
            partition.append(*decoded(Text.of_bytes(lines), partition.fetched)[:3])
        for each, lines in zip(partitions, topics, strict=True):
            each.note_end_offset(each.fetched, len(lines))
        counting.take(merge(partitions), generator)
        if generator.random() < 0.03:
            saved = counting.restart([each.state() for each in partitions])
            partitions = [Partition(**state) for state in saved]
    log.assert_same(counting)
