"""The state folder: numbered checkpoints, of which the two newest good ones are kept."""

import fcntl
import logging
import os
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from stream_retention.core.errors import StateError
from stream_retention.core.units import DAY
from stream_retention.state import container
from stream_retention.state.checkpoint import Checkpoint
from stream_retention.state.increments import Contents

log = logging.getLogger(__name__)

_PREFIX, _SPARE = "checkpoint-", ".spare"
_LEAST_VISITS_FOR_INCREMENTS = 300_000  # about 4 MB
_MOST_GROWTH = 1.5  # of a file over what it would be if written whole


def _look_at(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_nlink


def _day_of(head: dict[str, Any]) -> int:
    """The day in UTC of a checkpoint's newest event."""
    return int(head["sketch"]["newest"]) // DAY


class _Written(NamedTuple):
    """A file that this process has written."""

    writer: container.Writer
    contents: Contents
    look: tuple[int, ...] = ()

    def can_go_on(self, path: Path) -> bool:
        """Not if anyone has changed it, or keeps a link to it as a backup."""
        is_lean = self.writer.size < _MOST_GROWTH * self.contents.live_bytes
        return is_lean and path.exists() and _look_at(path) == self.look


class StateFolder:
    """A `--state-dir`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damaged = 0  # checkpoints passed over by `newest`
        self._last_good: Path | None = None
        self._day: int | None = None  # that of `_last_good`
        self._written: dict[Path, _Written] = {}

    def lock(self) -> None:
        """For the life of the process. The lock is on the folder itself, so it needs no writing."""
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            fcntl.flock(os.open(self.path, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StateError(
                f"another process is using {self.path}. Stop it, or choose another --state-dir"
            ) from None
        except OSError as error:
            raise StateError(f"cannot use {self.path} as --state-dir: {error.strerror}") from None

    def _numbered(self) -> dict[int, Path]:
        names = {path.name.removeprefix(_PREFIX): path for path in self.path.glob(f"{_PREFIX}*")}
        return {int(name): path for name, path in names.items() if name.isdecimal()}

    def newest(self) -> Checkpoint | None:
        """The newest checkpoint that is whole, or None if there are none at all."""
        for _, path in sorted(self._numbered().items(), reverse=True):
            try:
                frames = container.read(path)
                head = next(frames)
            except container.DamagedError as error:
                log.error("%s. Falling back to the checkpoint before it", error)
                self.damaged += 1
            except OSError as error:
                raise StateError(f"cannot read {path}: {error.strerror}") from None
            else:
                self._last_good = path
                self._day = _day_of(head)
                return Checkpoint(path, chain([head], frames))
        if self.damaged:
            raise StateError(
                f"every checkpoint in {self.path} is damaged. Restore one from a backup, or move "
                "them away to rebuild from what the topic still holds"
            )
        return None

    def save(self, frames: Sequence[Any]) -> None:
        """Writes the next checkpoint, and leaves no file that was begun on an earlier day.

        Such a file has visitors whom the sketch has forgotten since, also after it was added to.
        So a day's first checkpoint is written whole, and then again as its own fall-back.
        """
        day = _day_of(frames[0])
        if self._day not in (None, day):
            self._written.clear()
            self._write_next(frames)
        self._write_next(frames)
        self._day = day

    def _write_next(self, frames: Sequence[Any]) -> None:
        """A large state is added to the file of the third checkpoint back, which waits as a spare.

        So the two that are kept are never written to, and damage to one is in no other.
        """
        existing, unfinished = self._numbered(), self.path / "unfinished"
        path = self.path / f"{_PREFIX}{max(existing, default=0) + 1:010}"
        spare, written = self.path / _SPARE, self._written.pop(self.path / _SPARE, None)
        if written and written.can_go_on(spare):
            os.replace(spare, unfinished)
        else:
            spare.unlink(missing_ok=True)
            written = _Written(container.Writer(), Contents())
        if sum(len(segment.steps) for segment in frames[1:]) < _LEAST_VISITS_FOR_INCREMENTS:
            container.write(path, unfinished, frames)
        else:
            with written.writer.writing(path, unfinished) as put:
                written.contents.write(frames, put)
            self._written[path] = written._replace(look=_look_at(path))
        kept, self._last_good = self._last_good, path
        for old in set(existing.values()) - {kept}:
            if old in self._written:
                self._written[spare] = self._written.pop(old)
                os.replace(old, spare)
            else:
                old.unlink(missing_ok=True)
