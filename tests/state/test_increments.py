"""Large checkpoints, which add to an earlier file."""

import errno
import os
import shutil

import numpy as np
import pytest

from stream_retention import Tracker
from stream_retention.state import folder as state_folder
from stream_retention.state.checkpoint import capture
from stream_retention.state.folder import StateFolder
from tests.engine.test_newcomers import as_json
from tests.support.events import DAY, T0


@pytest.fixture
def saving(tmp_path):
    """Adds some clicks, a few of them late, and saves. Gives the bytes that were written."""
    tracker, folder, random, now = Tracker(), StateFolder(tmp_path), np.random.default_rng(0), T0

    def saving(count=100, seconds=30):
        nonlocal now
        times, now = np.sort(random.uniform(now, now + seconds, count)), now + seconds
        times[-3:] -= DAY
        items = np.char.add("/", random.integers(0, 300, count).astype(str))
        tracker.observe_many(random.integers(0, 30_000, count), items, times)
        sizes = {path.stat().st_ino: path.stat().st_size for path in tmp_path.glob(".spare")}
        folder.save(capture(tracker._sketch, None, {}))
        status = max(tmp_path.iterdir()).stat()
        return status.st_size - sizes.get(status.st_ino, 0)

    saving.tracker, saving.whole = tracker, saving(150_000, 13 * DAY)
    saving(), saving()
    return saving


def assert_opens(path, tracker):
    assert as_json(Tracker.load(path)._report()) == as_json(tracker._report())


def test_little_is_written_and_each_file_stands_alone(saving, tmp_path, tmp_path_factory):
    assert all(0 < saving() < 0.15 * saving.whole for _ in range(4))
    assert len(list(tmp_path.glob("checkpoint-*"))) == 2
    assert_opens(
        shutil.copy(max(tmp_path.iterdir()), tmp_path_factory.mktemp("backup")), saving.tracker
    )
    for _ in range(9):  # Old visits leave, and the files do not grow with them.
        saving(35_000, 3 * DAY)
    assert_opens(tmp_path, saving.tracker)
    assert max(path.stat().st_size for path in tmp_path.iterdir()) < 2.5 * saving.whole


def test_damage_stays_in_one_file(saving, tmp_path):
    saving()
    before = saving.tracker.snapshot().events.read
    saving()
    with max(tmp_path.iterdir()).open("r+b") as file:
        file.seek(saving.whole // 2)
        file.write(b"damage")
    assert Tracker.load(tmp_path).snapshot().events.read == before
    for _ in range(3):
        saving()
    assert_opens(max(tmp_path.iterdir()), saving.tracker)


def test_a_failed_write_and_a_linked_backup_leave_the_files_as_they_were(
    saving, tmp_path, monkeypatch
):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    kept = {path: path.read_bytes() for path in tmp_path.glob("checkpoint-*")}
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(state_folder.container.os, "fsync", fail)
        saving()
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == kept
    os.link(max(kept), tmp_path / "backup")
    for _ in range(4):
        saving()
    assert (tmp_path / "backup").read_bytes() == kept[max(kept)]
    assert_opens(tmp_path, saving.tracker)
