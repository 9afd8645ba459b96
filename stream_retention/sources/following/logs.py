"""The logs that are known, and which of them a file holds."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

from stream_retention.sources.following.cursor import Cursor
from stream_retention.sources.following.discovery import looks_rotated
from stream_retention.sources.following.log_file import FileStat, LogFile
from stream_retention.sources.following.positions import digest


@dataclass(eq=False)
class Log:
    """One log's content, whichever file holds it now."""

    cursor: Cursor
    inode: int = 0  # of the plain file that last held it
    packed_size: int | None = None  # of a compressed file that has nothing more
    is_ignored: bool = False  # It was rotated before following began.
    missing_since: int | None = None
    was_live: bool = False  # When last saved, it was in a file that a server may add to.
    file: LogFile | None = None
    read_at: FileStat | None = None
    warned_at: FileStat | None = None
    rotated_at: int | None = None

    @property
    def has_more(self) -> bool:
        return self.file is not None and (self.cursor.has_more or self.read_at != self.file.look)

    def state(self) -> dict[str, Any]:
        return {
            "mark": asdict(self.cursor.delivered()),
            "inode": self.inode,
            "packed_size": None if self.cursor.is_waiting else self.packed_size,
            "is_ignored": self.is_ignored,
            "missing_since": self.missing_since,
            "was_live": self._is_live() if self.file else self.was_live and not self.missing_since,
        }

    def _is_live(self) -> bool:
        return self.file is not None and not (self.rotated_at or looks_rotated(self.file.path))

    def is_in(self, file: LogFile) -> bool:
        """Whether a file that begins like this log holds all that was read of it."""
        position = self.cursor.fetched
        return self.is_all_of(file) or digest(file.before(position)) == position.tail

    def is_all_of(self, file: LogFile) -> bool:
        """Known without unpacking."""
        position = self.cursor.fetched
        return file.is_compressed and (file.look.size == self.packed_size or file.ends_at(position))

    def outlasts(self, file: LogFile) -> bool:
        position = self.cursor.fetched
        return len(file.before(position)) < position.sample_bytes


class Beginnings:
    """Finds logs by their first bytes, however many there are."""

    def __init__(self, logs: Iterable[Log]) -> None:
        self._by_head: dict[int, list[Log]] = defaultdict(list)
        self._lengths: set[int] = set()
        for log in logs:
            self.add(log)

    def add(self, log: Log) -> None:
        self._by_head[log.cursor.fetched.head].append(log)
        self._lengths.add(log.cursor.fetched.sample_bytes)

    def like(self, file: LogFile) -> list[Log]:
        """Those read furthest come first, and of equals those that have no file."""
        heads = {digest(file.head[:length]) for length in self._lengths}
        logs = {log: None for head in heads for log in self._by_head.get(head, ())}
        alike = [log for log in logs if file.begins_like(log.cursor.fetched)]
        return sorted(alike, key=lambda log: (-log.cursor.fetched.offset, log.file is not None))
