"""The steps of rotations fall between the follower's own file operations, as a seed decides.

`ROTATION_SEEDS=5000` tries more of them than the suite does.
"""

import io
import logging
import os
from contextlib import contextmanager
from random import Random
from types import SimpleNamespace

import msgspec
import pytest

from stream_retention.compiled.hashing import HashKey
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.readers.records import RecordReader
from stream_retention.rules.rules import Rules
from stream_retention.sources.following import cursor, follower, log_file
from stream_retention.sources.following import source as file_source
from tests.sources.test_following import Following, lines
from tests.support.events import T0
from tests.support.rotation import RotatedLog, Scheme

SEEDS = int(os.environ.get("ROTATION_SEEDS", "60"))
_DONE = object()


class Site:
    """One or two servers that write numbered lines, and rotate their logs now and then."""

    def __init__(self, folder, random):
        self._random = random
        names = ["a.log", "b.log"][: random.choice([1, 1, 2])]
        self.logs = [RotatedLog(folder / name, Scheme.drawn(random), random) for name in names]
        self.log_of_line = []
        self._steps = iter(())

    def write(self):
        log = self._random.choice(self.logs)
        if log.is_safe_to_write:
            first = len(self.log_of_line)
            self.log_of_line += [log] * self._random.choice([1, 3, 20, 150])
            log.write(lines(range(first, len(self.log_of_line))))

    def plan_rotations(self, number):
        self._steps = self._rotations(self._steps, number)

    def _rotations(self, earlier, number):
        yield from earlier
        for _ in range(number):
            self.write()
            for _ in self._random.choice(self.logs).rotate():
                yield
                if self._random.random() < 0.25:
                    self.write()
                    yield

    def step(self, number):
        for _ in range(number):
            if next(self._steps, _DONE) is _DONE:
                break


class Interleaving:
    """Lets the site take steps before any file operation. Its clock counts those operations."""

    def __init__(self, site, random):
        self._site = site
        self._random = random
        self._chance = 0
        self._seconds = 0.0

    def install(self, patch):
        pause = self._pause

        class PausingFile(io.FileIO):
            def read(self, size=-1):
                pause()
                return super().read(size)

        for name in ("stat", "lstat", "fstat", "pread"):
            patch.setattr(os, name, self._after_pause(getattr(os, name)))
        patch.setattr(os, "scandir", self._torn(os.scandir))
        patch.setattr(log_file, "FileIO", self._after_pause(PausingFile))
        patch.setattr(file_source, "time", SimpleNamespace(sleep=self._sleep))
        patch.setattr(file_source, "_LOOKING_SHARE", float("inf"))
        for module in (file_source, follower):
            patch.setattr(module, "monotonic", lambda: self._seconds)

    @contextmanager
    def at_rate(self, chance):
        before = self._chance
        self._chance = chance
        try:
            yield
        finally:
            self._chance = before

    def _sleep(self, seconds):
        self._seconds += seconds

    def _pause(self):
        self._seconds += 0.005
        if self._random.random() < self._chance:
            with self.at_rate(0):
                self._site.step(self._random.choice([1, 1, 1, 2, 4, 12]))

    def _after_pause(self, operation):
        def paused(*arguments, **options):
            self._pause()
            return operation(*arguments, **options)

        return paused

    def _torn(self, scandir):
        """A file that is renamed while its folder is listed may show under neither name."""

        @contextmanager
        def listing(folder):
            self._pause()
            before = set(os.listdir(folder))
            self._pause()
            with scandir(folder) as entries:
                kept = sorted((x for x in entries if x.name in before), key=lambda x: x.name)
            self._random.shuffle(kept)
            yield kept

        return listing


class CheckedSource:
    """A source that is killed and started again, and whose every delivery is checked."""

    def __init__(self, patterns, site):
        self._patterns = patterns
        self._site = site
        self._reader = RecordReader(Rules(HashKey(1, 2), ReadOptions()), ReadOptions())
        self._saved = {}, frozenset()
        self._start()

    def _start(self):
        positions, delivered = self._saved
        self.source = file_source.FileSource(self._patterns, self._reader, ReadOptions(), positions)
        self.delivered = set(delivered)
        self._written_before_start = len(self._site.log_of_line)

    def checkpoint(self):
        positions = msgspec.msgpack.decode(msgspec.msgpack.encode(self.source.positions()))
        self._saved = positions, frozenset(self.delivered)

    def restart(self):
        self.source.close()
        self._start()

    def unread(self):
        return sorted(set(range(len(self._site.log_of_line))) - self.delivered)

    def poll(self):
        clicks, gaps = self.source.poll()
        status = self.source.status()
        assert not gaps and not status.gaps
        numbers = []
        if clicks:
            assert not clicks.reasons.any()
            numbers = [int(clicks.names[item][1:]) for item in clicks.items.tolist()]
        assert self.delivered.isdisjoint(numbers) and len(set(numbers)) == len(numbers), "doubled"
        self.delivered.update(numbers)
        log_of_line = self._site.log_of_line
        newest = {log_of_line[number]: number for number in sorted(numbers)}
        for number in self.unread():
            assert number > newest.get(log_of_line[number], -1), "overtaken within its log"
            if number < self._written_before_start:
                assert number > max(newest.values(), default=-1), "overtaken by another log"
                assert status.is_catching_up, "ready too early"


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.slow
def test_rotations_at_any_moment_lose_double_and_reorder_nothing(tmp_path, caplog, seed):
    random = Random(seed)
    site = Site(tmp_path, random)
    names = random.choice([["a.log", "b.log"], ["*.log"], ["*.log*"]])
    interleaving = Interleaving(site, random)
    with pytest.MonkeyPatch.context() as patch:
        interleaving.install(patch)
        patch.setattr(cursor, "_BLOCK", random.choice([3000, 1 << 20]))
        site.write()
        checked = CheckedSource([str(tmp_path / name) for name in names], site)
        # What is rotated before the very first look is left alone, unless a pattern names it.
        while names != ["*.log*"] and not checked.delivered:
            checked.poll()
        if checked.delivered:
            checked.checkpoint()
        for _ in range(5):
            site.plan_rotations(random.choice([1, 1, 2]))
            if random.random() < 0.7:
                site.step(random.randrange(20))
                checked.restart()
            chance = random.choice([0.02, 0.1, 0.4])
            for _ in range(random.randrange(1, 12)):
                with interleaving.at_rate(chance):
                    checked.poll()
                if random.random() < 0.3:
                    checked.checkpoint()
        site.step(10_000)
        site.write()
        for _ in range(300):
            checked.poll()
            if not checked.unread() and checked.source.status().is_caught_up:
                break
        assert checked.unread() == []
        checked.checkpoint()
        checked.restart()
        for _ in range(10):
            checked.poll()
        checked.source.close()
    assert [each.message for each in caplog.records if each.levelno >= logging.ERROR] == []


@pytest.mark.parametrize("seed", range(SEEDS // 5))
def test_a_log_that_vanished_is_reported_amid_rotations(tmp_path, caplog, seed):
    random = Random(seed)
    site = Site(tmp_path, random)
    site.write()
    vanishing = tmp_path / "c.log"
    vanishing.write_bytes(lines([-1]))
    following = Following(tmp_path / "*.log*")
    following.poll()
    saved_until = max(following.seen)
    saved = following.stop()
    vanishing.unlink()
    site.write()
    site.plan_rotations(2)
    interleaving = Interleaving(site, random)
    gaps = []
    with pytest.MonkeyPatch.context() as patch, interleaving.at_rate(0.2):
        interleaving.install(patch)
        following.start(saved)
        while not following.source.status().is_caught_up:
            gaps += following.source.poll().gaps
        following.stop()
    assert following.source.status().gaps == caplog.text.count("is gone") == 1
    assert gaps[0][0] == (T0 + saved_until) * 10**6
