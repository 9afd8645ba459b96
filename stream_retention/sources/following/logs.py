"""The logs that are known, and which of them a file holds."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from enum import Enum, auto
from typing import Any

from stream_retention.sources.following.cursor import Cursor
from stream_retention.sources.following.discovery import looks_rotated
from stream_retention.sources.following.log_file import FileStat, LogFile
from stream_retention.sources.following.positions import Position, digest


class Overlap(Enum):
    """The extent to which a file that begins like a log holds what was read of that log."""

    ALL = auto()
    PART = auto()  # It ends earlier.
    NONE = auto()  # It goes on differently, so it is another log.


@dataclass(eq=False)
class Log:
    """One log's content, whichever file holds it now."""

    cursor: Cursor
    inode: int = 0  # of the plain file that last held it
    packed_size: int | None = None  # of a compressed file that has nothing more
    is_ignored: bool = False  # It was rotated before following began.
    missing_since: int | None = None
    was_live: bool = False  # when all files were last known
    saved_beginning: Position | None = None  # if it was saved before any line was handed out
    file: LogFile | None = None
    read_at: FileStat | None = None
    warned_at: FileStat | None = None
    rotated_at: int | None = None

    @classmethod
    def restored(cls, state: dict[str, Any], new_cursor: Callable[[Position], Cursor]) -> "Log":
        beginning = state.get("beginning")
        return cls(
            new_cursor(Position(**state["mark"])),
            inode=state["inode"],
            packed_size=state["packed_size"],
            is_ignored=state["is_ignored"],
            missing_since=state["missing_since"],
            was_live=state.get("was_live", False),
            saved_beginning=Position(**beginning) if beginning else None,
        )

    @property
    def beginning(self) -> Position:
        """A position whose `head` tells this log from others."""
        position = self.cursor.fetched
        return position if position.offset else self.saved_beginning or position

    @property
    def is_live(self) -> bool:
        """Whether it is in a file that a server may add to."""
        return self.file is not None and not (self.rotated_at or looks_rotated(self.file.path))

    @property
    def has_more(self) -> bool:
        return self.file is not None and (self.cursor.has_more or self.read_at != self.file.look)

    def state(self) -> dict[str, Any]:
        mark = self.cursor.delivered()
        state = {
            "mark": asdict(mark),
            "inode": self.inode,
            "packed_size": None if self.cursor.is_waiting else self.packed_size,
            "is_ignored": self.is_ignored,
            "missing_since": self.missing_since,
            "was_live": self.was_live,
        }
        if not mark.offset:  # Such a mark has no checksum to find the log by.
            state["beginning"] = {"offset": self.beginning.offset, "head": self.beginning.head}
        return state

    def overlap_with(self, file: LogFile) -> Overlap:
        """One read decides, as a copy may grow between two."""
        if self.is_all_of(file):
            return Overlap.ALL
        position = self.cursor.fetched
        sample = file.before(position)
        if len(sample) < position.sample_bytes:
            return Overlap.PART
        return Overlap.ALL if digest(sample) == position.tail else Overlap.NONE

    def is_still_in(self, file: LogFile) -> bool:
        """Whether its own file has not been truncated, or closed and taken away."""
        try:
            return self.overlap_with(file) is Overlap.ALL
        except OSError:
            return False

    def is_all_of(self, file: LogFile) -> bool:
        """Known without unpacking."""
        position = self.cursor.fetched
        return file.is_compressed and (file.look.size == self.packed_size or file.ends_at(position))


class Beginnings:
    """An index that finds logs by their first bytes, however many there are."""

    def __init__(self, logs: Iterable[Log]) -> None:
        self._by_head: dict[int, list[Log]] = defaultdict(list)
        self._lengths: set[int] = set()
        for log in logs:
            self.add(log)

    def add(self, log: Log) -> None:
        self._by_head[log.beginning.head].append(log)
        self._lengths.add(log.beginning.sample_bytes)

    def like(self, file: LogFile) -> list[Log]:
        """Those read furthest come first, and of equals those that have no file."""
        heads = {digest(file.head[:length]) for length in self._lengths}
        logs = {log: None for head in heads for log in self._by_head.get(head, ())}
        alike = [log for log in logs if file.begins_like(log.beginning)]
        return sorted(alike, key=lambda log: (-log.cursor.fetched.offset, log.file is not None))
