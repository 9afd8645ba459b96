"""A visitor whom the sketch has forgotten is in no file of the state folder a day later."""

import numpy as np
import pytest

from stream_retention import Tracker
from stream_retention.compiled.text import Text
from stream_retention.state import folder as state_folder
from stream_retention.state.checkpoint import Checkpoint, capture
from stream_retention.state.folder import StateFolder
from tests.support.events import DAY, T0

HOUR = 3600


class SavedSite:
    """A site that remembers for two weeks, and whose first visitors never come again."""

    def __init__(self, path):
        self.path, self.tracker, self.folder = path, Tracker(cohorts=0), StateFolder(path)
        self.tracker.observe_many(["early"], ["/"], [T0])
        self.early = self.tracker._sketch.key.hash_text(Text.of_strings(["early"])).tobytes()

    def click(self, count, start, end):
        visitors = np.random.default_rng(int(start)).integers(0, 20_000, count)
        self.tracker.observe_many(visitors, ["/"] * count, T0 + np.linspace(start, end, count))

    def save(self):
        self.folder.save(capture(self.tracker._sketch, None, {}))

    def files_with_early(self):
        return [path.name for path in self.path.iterdir() if self.early in path.read_bytes()]


@pytest.fixture(params=["appended", "whole"])
def site(request, tmp_path, monkeypatch):
    if request.param == "appended":
        monkeypatch.setattr(state_folder, "_LEAST_VISITS_FOR_INCREMENTS", 0)
        # As in a large state, to which a save adds next to nothing.
        monkeypatch.setattr(state_folder, "_MOST_GROWTH", 1000)
    site = SavedSite(tmp_path)
    site.click(20_000, HOUR, 13 * DAY)
    for _ in range(3):
        site.save()
    assert len(site.files_with_early()) == len(list(tmp_path.iterdir())) >= 2
    return site


def test_under_steady_traffic(site):
    for hour in range(13 * 24, 15 * 24, 2):
        site.click(20, hour * HOUR, (hour + 2) * HOUR)
        site.save()
    assert site.files_with_early() == []


@pytest.mark.parametrize("is_restarted", [False, True])
def test_at_the_first_save_after_a_silence_and_a_fall_back_remains(site, is_restarted):
    if is_restarted:
        site.folder = StateFolder(site.path)
        site.folder.newest()
    site.click(20, 16 * DAY, 16 * DAY + 60)
    site.save()
    assert site.files_with_early() == []
    older, newer = sorted(site.path.iterdir())
    newer.write_bytes(b"damage")
    assert StateFolder(site.path).newest().path == older
    read = site.tracker.snapshot().events.read
    assert Checkpoint(older).restore(site.tracker._sketch.settings).tally.events().read == read
