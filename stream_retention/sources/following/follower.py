"""Pairs the files on disk with the logs that they hold, and keeps each log's next block ready.

A look at the folders takes time, and any step of a rotation can fall within it. So no single look
is believed. The follower knows all files once a look shows the same names for the same files as the
one before it, and no log has gained or lost its file meanwhile. Until then it looks again at once.
"""

import logging
from collections.abc import Callable, Sequence
from enum import Enum, auto
from time import monotonic
from typing import Any, NamedTuple

from stream_retention.core.errors import RunError
from stream_retention.core.units import MINUTE, SECOND, WEEK, now
from stream_retention.formats.parse.encodings import detect_encoding
from stream_retention.formats.scan.json_documents import is_indented
from stream_retention.readers.documents import refuse_other_files
from stream_retention.readers.files import container_of
from stream_retention.sources.following.cursor import Cursor, ReplacedError
from stream_retention.sources.following.discovery import (
    FileRole,
    FolderLook,
    FoundFile,
    Inode,
    find,
    looks_rotated,
)
from stream_retention.sources.following.log_file import LogFile
from stream_retention.sources.following.logs import Beginnings, Log, Overlap
from stream_retention.sources.following.positions import SAMPLE_BYTES, Position

logger = logging.getLogger(__name__)

_GRACE = 5 * MINUTE  # for a writer to let go of a rotated file
_UNFINISHED = 10 * SECOND
_REFILL_SECONDS = 2.0  # for a file that is being overwritten with a longer copy of itself
_MOST_LOOKS = 30  # in a row. A folder that never rests must not stop the reading.
_MAX_OPEN = 200
_SMALL_OFFSET = 1 << 16


class _Outcome(Enum):
    """The outcome of examining a file."""

    READING = auto()  # It holds lines of a log that have not been read.
    NOTHING_NEW = auto()  # So it stays until it changes, or until its log loses its own file.
    UNDECIDED = auto()  # It is examined again at the next look.


class _Settled(NamedTuple):
    """A file with nothing to read, until it changes or its log loses its own file."""

    found: FoundFile
    log: Log | None
    is_exhausted: bool = False  # It was read to its end, so only a change can bring more.


class Follower:
    """The known logs, and the file that each is being read from."""

    def __init__(
        self, patterns: Sequence[str], new_cursor: Callable[[Position], Cursor], saved: Any
    ) -> None:
        saved = saved or {"patterns": [], "since": now(), "logs": []}
        logs = (Log.restored(state, new_cursor) for state in saved["logs"])
        self.logs = [log for log in logs if log.beginning.offset]  # No other could be found.
        self.errors: dict[str, str] = {}
        self.has_files = False
        self._patterns = patterns
        self._new_cursor = new_cursor
        self._has_new_patterns = not {*map(ascii, patterns)} <= {*saved["patterns"]}
        self._since: int = saved["since"]
        self._listing = FolderLook(files={}, inodes={}, errors={})
        self._unexamined: list[FoundFile] = []
        self._settled: dict[Inode, _Settled] = {}
        self._has_changed = True  # Since the latest look began, something has put it in doubt.
        self._looks_in_doubt = 0
        self._shorter_since: dict[Inode, float] = {}  # of files that may be being refilled
        self._outgrown: set[Log] = set()  # A longer copy takes over once their file is read.
        self._cut_short: dict[Log, LogFile] = {}  # not yet reported
        self._beginnings = Beginnings(())
        self._open_count = 0

    @property
    def is_examining(self) -> bool:
        return bool(self._unexamined)

    @property
    def knows_all_files(self) -> bool:
        """Whether every log with lines to read has its file, so that clicks may be handed out."""
        return not (self.is_examining or self._has_changed)

    @property
    def awaits_refill(self) -> bool:
        """Whether a log that seems to be missing may yet come back to its own file."""
        return bool(self._shorter_since)

    def state(self) -> dict[str, Any]:
        patterns = [] if self._has_new_patterns else [*map(ascii, self._patterns)]
        return {"patterns": patterns, "since": self._since, "logs": [x.state() for x in self.logs]}

    def look(self) -> None:
        """Lists the files, and notes those that are new or changed for `examine`."""
        earlier = self._listing
        self._listing = find(self._patterns, {log.inode for log in self.logs})
        self._has_changed = self._listing.inodes != earlier.inodes
        self.errors = self._listing.errors
        files = self._listing.files
        self._settled = {
            inode: each for inode, each in self._settled.items() if files.get(inode) == each.found
        }
        self._outgrown.clear()
        self._update_own_files()
        self.fetch()  # A truncated file must be known for one before it is examined.
        taken = {log.file.look.inode for log in self.logs if log.file} | self._settled.keys()
        others = {inode: found for inode, found in files.items() if inode not in taken}
        self._shorter_since = {
            inode: since for inode, since in self._shorter_since.items() if inode in others
        }
        self._unexamined = sorted(others.values(), key=_originals_first, reverse=True)
        self._beginnings = Beginnings(self.logs if self._unexamined else ())

    def _update_own_files(self) -> None:
        for log in self.logs:
            if not log.file:
                continue
            found = self._listing.files.get(log.file.look.inode)
            if not log.file.is_open and not _can_reopen(log.file, found):
                self._lose_file(log)
            elif found:
                log.file.path = found.path
                log.file.look = found.look
            else:
                log.file.look_again()
        files = (log.file for log in self.logs if log.file)
        held_open = [file for file in files if file.is_open and not file.is_compressed]
        self._open_count = len(held_open)
        for file in sorted(held_open, key=lambda file: -file.look.modified)[_MAX_OPEN:]:
            file.close()

    def examine(self, seconds: float) -> None:
        """Goes on with the files that are new or changed, for about that long."""
        deadline = monotonic() + seconds
        while self._unexamined and monotonic() < deadline:
            self._examine(self._unexamined.pop())
        if self._unexamined:
            return
        self._looks_in_doubt = self._looks_in_doubt + 1 if self._has_changed else 0
        if self._looks_in_doubt > _MOST_LOOKS:
            self._has_changed = False
        if not self._has_changed:
            self._conclude()

    def _conclude(self) -> None:
        """Notes what is missing or damaged, which a look that is in doubt cannot tell."""
        self._has_new_patterns = False
        self.has_files = any(each.kind is FileRole.NAMED for each in self._listing.files.values())
        present = {each.log for each in self._settled.values()}
        for log in self.logs:
            is_present = log.file or log in present or log.cursor.is_waiting
            log.missing_since = None if is_present else log.missing_since or now()
            log.was_live = log.is_live
        if self.has_files and not self.errors:
            self.logs = [x for x in self.logs if now() - (x.missing_since or now()) < WEEK]
        for log, file in self._cut_short.items():
            if not log.file:  # Else it was still being written, and the original is read instead.
                logger.error("%r is cut short or damaged: %s", file.path, file.damage)
        self._cut_short.clear()

    def _examine(self, found: FoundFile) -> None:
        file = None
        try:
            file = LogFile(found.path, found.look)
            outcome, log = self._identify(found, file)
            if outcome is _Outcome.READING:
                self._has_changed = True
                return
            if outcome is _Outcome.NOTHING_NEW:
                self._settled[found.look.inode] = _Settled(found, log)
        except (FileNotFoundError, ReplacedError):
            self._has_changed = True
        except RunError as error:
            logger.error("%r is left out: it %s", found.path, error)
            self._settled[found.look.inode] = _Settled(found, log=None)
        except OSError as error:
            if found.kind is FileRole.NAMED or not self._is_history(found):
                self.errors[found.path] = str(error.strerror)
        if file:
            file.close()

    def _identify(self, found: FoundFile, file: LogFile) -> tuple[_Outcome, Log | None]:
        """Finds the log that a file holds, and reads on from it if it has more."""
        if file.is_barely_begun and now() - file.look.modified < _UNFINISHED:
            return _Outcome.UNDECIDED, None
        inode = found.look.inode
        shorter_since = self._shorter_since.pop(inode, monotonic())
        if not (file.head or file.damage):  # It may be about to become a copy of any log.
            return _Outcome.NOTHING_NEW, None
        alike = self._beginnings.like(file)
        if found.kind is FileRole.NAMED:  # It is asked for now, whenever it was rotated.
            alike = [log for log in alike if not log.is_ignored]
        longer = None
        for log in alike:
            if log.file and (file.is_compressed or log.file.is_compressed):
                return _Outcome.NOTHING_NEW, log
            overlap = log.overlap_with(file)
            if overlap is Overlap.ALL:
                is_done = log.is_ignored or log.is_all_of(file)
                return _Outcome.NOTHING_NEW if is_done else self._resume(file, log), log
            if overlap is Overlap.PART:
                longer = longer or log
        if longer:
            if longer.inode != inode[1] or found.kind is not FileRole.NAMED or longer.file:
                return _Outcome.NOTHING_NEW, longer  # an unfinished or older copy
            if monotonic() - shorter_since < _REFILL_SECONDS:
                self._shorter_since[inode] = shorter_since
                return _Outcome.UNDECIDED, longer
        if found.kind is FileRole.NAMED or not self._is_history(found):
            return self._begin(found, file), None
        if found.kind is FileRole.MOVED or not file.head:
            return _Outcome.NOTHING_NEW, None
        ignored = Log(self._new_cursor(Position().moved(b"", file.head)), is_ignored=True)
        self._add(ignored)
        return _Outcome.NOTHING_NEW, ignored

    def _is_history(self, found: FoundFile) -> bool:
        is_old = self._has_new_patterns or found.look.modified < self._since
        return is_old or found.kind is FileRole.MOVED

    def _add(self, log: Log) -> None:
        self.logs.append(log)
        self._beginnings.add(log)

    def _begin(self, found: FoundFile, file: LogFile) -> _Outcome:
        refuse_other_files(file.head)
        if kind := container_of(file.head) or (is_indented(file.head) and "indented JSON"):
            raise RunError(f"is {kind}, and not lines. `analyze` reads it")
        if detect_encoding(file.head) != "utf-8" or (
            b"\r" in file.head[:-1] and b"\n" not in file.head
        ):
            raise RunError("is not UTF-8 with line feeds. `analyze` reads it, or convert it")
        log = Log(self._new_cursor(Position()))
        self._attach(log, file)
        if not log.cursor.fetched.offset:  # Without a line, nothing says which log it is.
            return _Outcome.NOTHING_NEW
        logger.info("reading %r", found.path)
        self._add(log)
        return _Outcome.READING

    def _resume(self, file: LogFile, log: Log) -> _Outcome:
        position = log.cursor.fetched
        if log.file and not log.is_still_in(log.file):
            self._lose_file(log)
        if held := log.file:
            if file.look.size <= max(held.look_again().size, position.offset):
                return _Outcome.NOTHING_NEW
            if log.has_more:  # First the rest of that one.
                self._outgrown.add(log)
                return _Outcome.UNDECIDED
            # Too little to tell a copy from a log that begins alike.
            if position.offset < SAMPLE_BYTES:
                log = Log(self._new_cursor(position))
                self.logs.append(log)
            else:
                self._detach(log)
        self._attach(log, file)
        if not log.cursor.fetched.offset:  # It has been truncated since its head was read.
            self._lose_file(log)
        self._beginnings.add(log)
        return _Outcome.READING

    def _attach(self, log: Log, file: LogFile) -> None:
        """Reads up to the first event, so that the log can be told from others and has its turn."""
        log.file = file
        log.read_at = None
        log.packed_size = None
        if not file.is_compressed:
            log.inode = file.look.inode[1]
        while log.has_more and not log.cursor.is_waiting:
            self._fetch(log, file)
            if log.cursor.fetched.offset > _SMALL_OFFSET:
                break
        if file.is_compressed:
            if log.cursor.fetched.offset < _SMALL_OFFSET:  # Unpacking this much again is cheap.
                file.close()
        elif self._open_count < _MAX_OPEN:
            self._open_count += 1
        else:
            file.close()

    def _detach(self, log: Log) -> None:
        if log.file:
            log.file.close()
        log.file = None
        self._settled = {
            inode: each
            for inode, each in self._settled.items()
            if each.log is not log or each.is_exhausted
        }

    def _lose_file(self, log: Log) -> None:
        """The rest of the log may be in another file, which only a look can find."""
        self._detach(log)
        self._has_changed = True

    def fetch(self) -> None:
        """Reads the next block of each log that has none waiting."""
        for log in self.logs:
            if log.file and not log.cursor.is_waiting:
                self._fetch(log, log.file)

    def _fetch(self, log: Log, file: LogFile) -> None:
        found = self._listing.files.get(file.look.inode)
        is_rotated = found is None or found.kind is not FileRole.NAMED
        log.rotated_at = (log.rotated_at or now()) if is_rotated else None
        is_let_go = is_rotated and now() - max(file.look.modified, log.rotated_at or 0) > _GRACE
        is_final = file.is_compressed or is_let_go
        has_open_line = is_let_go and file.look.size > log.cursor.fetched.offset
        try:
            if log.has_more or has_open_line:
                log.read_at = file.look
                log.cursor.fetch(file, is_final)
        except (ReplacedError, OSError):
            self._lose_file(log)
            return
        if log.has_more:
            return
        if log in self._outgrown:
            self._has_changed = True
        if not is_final:
            _warn_of_unfinished_line(log, file)
        elif file.is_compressed or not found:
            self._finish(log, file, found)

    def _finish(self, log: Log, file: LogFile, found: FoundFile | None) -> None:
        """Lets go of a file that has been read to its end, and to which nothing will be added."""
        if file.damage:
            self._cut_short[log] = file
            self._lose_file(log)
        else:
            self._cut_short.pop(log, None)
            self._detach(log)
            if file.is_compressed:
                log.packed_size = file.look.size
        if found:
            # If it has grown while it was read, the next look sees a change.
            as_opened = found._replace(look=file.first_look)
            self._settled[found.look.inode] = _Settled(as_opened, log, is_exhausted=True)


def _originals_first(found: FoundFile) -> tuple[bool, bool, str]:
    """A sorting key. A copy may be unfinished, so a log is better read from its original."""
    return found.kind is not FileRole.NAMED, looks_rotated(found.path), found.path


def _can_reopen(file: LogFile, found: FoundFile | None) -> bool:
    """Whether a closed file is still there. If it was deleted, a new one may have its inode."""
    if found is None or found.path != file.path:
        return False
    return found.look == file.look or not file.is_compressed


def _warn_of_unfinished_line(log: Log, file: LogFile) -> None:
    is_unfinished = file.look.size > log.cursor.fetched.offset
    if is_unfinished and now() - file.look.modified > _UNFINISHED and log.warned_at != file.look:
        log.warned_at = file.look
        logger.warning("the last line of %r counts once it has its line feed", file.path)
