"""The state folder: numbered checkpoints, of which the two newest good ones are kept."""

import fcntl
import logging
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from stream_retention.core.errors import StateError
from stream_retention.state import container
from stream_retention.state.checkpoint import Checkpoint

log = logging.getLogger(__name__)

_PREFIX = "checkpoint-"


class StateFolder:
    """A `--state-dir`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damaged = 0  # checkpoints passed over by `newest`
        self._last_good: Path | None = None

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
                checkpoint = Checkpoint(path)
            except container.DamagedError as error:
                log.error("%s. Falling back to the checkpoint before it", error)
                self.damaged += 1
            except OSError as error:
                raise StateError(f"cannot read {path}: {error.strerror}") from None
            else:
                self._last_good = path
                return checkpoint
        if self.damaged:
            raise StateError(
                f"every checkpoint in {self.path} is damaged. Restore one from a backup, or move "
                "them away to rebuild from what the topic still holds"
            )
        return None

    def save(self, frames: Iterable[Any]) -> None:
        existing = self._numbered()
        path = self.path / f"{_PREFIX}{max(existing, default=0) + 1:010}"
        container.write(path, self.path / "unfinished", frames)
        kept, self._last_good = self._last_good, path
        for old in set(existing.values()) - {kept}:
            old.unlink(missing_ok=True)
