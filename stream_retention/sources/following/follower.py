"""Pairs the files on disk with the logs that they hold, and keeps each log's next block ready."""

import logging
from collections.abc import Callable, Sequence
from enum import Enum, auto
from time import monotonic
from typing import Any

from stream_retention.core.errors import RunError
from stream_retention.core.units import MINUTE, SECOND, WEEK, now
from stream_retention.formats.parse.encodings import detect_encoding
from stream_retention.formats.scan.json_documents import is_indented
from stream_retention.readers.documents import refuse_other_files
from stream_retention.readers.files import container_of
from stream_retention.sources.following.cursor import Cursor, ReplacedError
from stream_retention.sources.following.discovery import FoundFile, Inode, Kind, find
from stream_retention.sources.following.log_file import LogFile
from stream_retention.sources.following.logs import Beginnings, Log
from stream_retention.sources.following.positions import SAMPLE_BYTES, Position

logger = logging.getLogger(__name__)

_GRACE = 5 * MINUTE  # for a writer to let go of a rotated file
_UNFINISHED = 10 * SECOND
_REFILL_SECONDS = 2.0  # for a file that is being overwritten with a longer copy of itself
_MAX_OPEN = 200
_SMALL_OFFSET = 1 << 16


class _Outcome(Enum):
    """What examining a file has shown."""

    READING = auto()  # It holds lines of a log that have not been read.
    NOTHING_NEW = auto()  # So it stays until it changes, or until its log loses its own file.
    UNDECIDED = auto()  # It is examined again at the next look.


class Follower:
    """The known logs, and the file that each is being read from."""

    def __init__(
        self, patterns: Sequence[str], new_cursor: Callable[[Position], Cursor], saved: Any
    ) -> None:
        saved = saved or {"patterns": [], "since": now(), "logs": []}
        self.logs = [
            Log(new_cursor(Position(**each.pop("mark"))), **each)
            for each in map(dict, saved["logs"])
        ]
        self.errors: dict[str, str] = {}
        self.has_files = False
        self._patterns, self._new_cursor = patterns, new_cursor
        self._has_new_patterns = not {*map(ascii, patterns)} <= {*saved["patterns"]}
        self._since: int = saved["since"]
        self._found: dict[Inode, FoundFile] = {}
        self._unexamined: list[FoundFile] = []
        # Files with nothing to read, until they change or their log loses its own file.
        self._settled: dict[Inode, tuple[FoundFile, Log | None]] = {}
        self._shorter_since: dict[Inode, float] = {}
        self._beginnings = Beginnings(())
        self._open_count = 0

    @property
    def is_examining(self) -> bool:
        return bool(self._unexamined)

    def state(self) -> dict[str, Any]:
        patterns = [] if self._has_new_patterns else [*map(ascii, self._patterns)]
        return {"patterns": patterns, "since": self._since, "logs": [x.state() for x in self.logs]}

    def look(self) -> None:
        self._found, self.errors = find(self._patterns, {log.inode for log in self.logs})
        self._settled = {
            inode: entry
            for inode, entry in self._settled.items()
            if self._found.get(inode) == entry[0]
        }
        files = [log.file for log in self.logs if log.file]
        for file in files:
            if found := self._found.get(file.look.inode):
                file.path, file.look = found.path, found.look
            else:
                file.look_again()
        held_open = [file for file in files if file.is_open and not file.is_compressed]
        self._open_count = len(held_open)
        for file in sorted(held_open, key=lambda file: -file.look.modified)[_MAX_OPEN:]:
            file.close()
        self.fetch()  # A truncated file must be known for one before it is examined.
        taken = {log.file.look.inode for log in self.logs if log.file} | self._settled.keys()
        self._unexamined = [each for inode, each in self._found.items() if inode not in taken][::-1]
        self._beginnings = Beginnings(self.logs if self._unexamined else ())

    def examine(self, seconds: float) -> None:
        """Goes on with the files that are new or changed, for about that long."""
        deadline = monotonic() + seconds
        while self._unexamined and monotonic() < deadline:
            found, file = self._unexamined.pop(), None
            try:
                file = LogFile(found.path, found.look)
                outcome, log = self._examine(found, file)
                if outcome is _Outcome.READING:
                    continue
                if outcome is _Outcome.NOTHING_NEW:
                    self._settled[found.look.inode] = found, log
            except (FileNotFoundError, ReplacedError):
                pass  # It changed just now. The next look will tell.
            except RunError as error:
                logger.error("%r is left out: it %s", found.path, error)
                self._settled[found.look.inode] = found, None
            except OSError as error:
                if found.kind is Kind.NAMED or not self._is_history(found):
                    self.errors[found.path] = str(error.strerror)
            if file:
                file.close()
        if not self._unexamined:
            self._finish_look()

    def _finish_look(self) -> None:
        self._has_new_patterns = False
        self.has_files = any(each.kind is Kind.NAMED for each in self._found.values())
        present = {log for _, log in self._settled.values()}
        for log in self.logs:
            is_present = log.file or log in present or log.cursor.is_waiting
            log.missing_since = None if is_present else log.missing_since or now()
        if self.has_files and not self.errors:
            self.logs = [x for x in self.logs if now() - (x.missing_since or now()) < WEEK]

    def _examine(self, found: FoundFile, file: LogFile) -> tuple[_Outcome, Log | None]:
        """The outcome, and the log that the file holds."""
        inode, alike = found.look.inode, self._beginnings.like(file)
        if found.kind is Kind.NAMED:  # It is asked for now, whenever it was rotated.
            alike = [log for log in alike if not log.is_ignored]
        for log in alike:
            if log.file and (file.is_compressed or log.file.is_compressed):
                return _Outcome.NOTHING_NEW, log
            if log.is_in(file):
                is_done = log.is_ignored or log.is_all_of(file)
                return _Outcome.NOTHING_NEW if is_done else self._resume(file, log), log
        if longer := next((log for log in alike if log.outlasts(file)), None):
            if longer.inode != inode[1] or found.kind is not Kind.NAMED or longer.file:
                return _Outcome.NOTHING_NEW, longer  # an unfinished or older copy
            if monotonic() - self._shorter_since.setdefault(inode, monotonic()) < _REFILL_SECONDS:
                return _Outcome.UNDECIDED, longer
        self._shorter_since.pop(inode, None)
        if found.kind is Kind.NAMED or not self._is_history(found):
            return self._begin(found, file), None
        if found.kind is Kind.MOVED or not file.head:
            return _Outcome.NOTHING_NEW, None
        ignored = Log(self._new_cursor(Position().moved(b"", file.head)), is_ignored=True)
        self._add(ignored)
        return _Outcome.NOTHING_NEW, ignored

    def _is_history(self, found: FoundFile) -> bool:
        is_old = self._has_new_patterns or found.look.modified < self._since
        return is_old or found.kind is Kind.MOVED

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
        if held := log.file:
            if file.look.size <= max(held.look_again().size, position.offset):
                return _Outcome.NOTHING_NEW
            if held.look.size > position.offset:  # First the rest of that one.
                return _Outcome.UNDECIDED
            # Too little to tell a copy from a log that begins alike.
            if position.offset < SAMPLE_BYTES:
                log = Log(self._new_cursor(position))
                self.logs.append(log)
            else:
                self._detach(log)
        self._attach(log, file)
        self._beginnings.add(log)
        return _Outcome.READING

    def _attach(self, log: Log, file: LogFile) -> None:
        """Reads up to the first event, so that the log can be told from others and has its turn."""
        log.file, log.read_at, log.packed_size = file, None, None
        log.inode = log.inode if file.is_compressed else file.look.inode[1]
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
        self._settled = {inode: each for inode, each in self._settled.items() if each[1] is not log}

    def fetch(self) -> None:
        for log in self.logs:
            if log.file and not log.cursor.is_waiting:
                self._fetch(log, log.file)

    def _fetch(self, log: Log, file: LogFile) -> None:
        found = self._found.get(file.look.inode)
        is_rotated = found is None or found.kind is not Kind.NAMED
        log.rotated_at = (log.rotated_at or now()) if is_rotated else None
        is_let_go = is_rotated and now() - max(file.look.modified, log.rotated_at or 0) > _GRACE
        is_final = file.is_compressed or is_let_go
        has_open_line = is_let_go and file.look.size > log.cursor.fetched.offset
        try:
            if log.has_more or has_open_line:
                log.read_at = file.look
                log.cursor.fetch(file, is_final)
        except (ReplacedError, OSError):  # Examining it again will show what became of it.
            self._detach(log)
            return
        is_stuck = not (is_final or log.has_more) and file.look.size > log.cursor.fetched.offset
        if is_stuck and now() - file.look.modified > _UNFINISHED and log.warned_at != file.look:
            log.warned_at = file.look
            logger.warning("the last line of %r counts once it has its line feed", file.path)
        if log.cursor.has_more or not (file.is_compressed or (is_let_go and not found)):
            return
        if file.damage:
            logger.error("%r is cut short or damaged: %s", file.path, file.damage)
        elif file.is_compressed:
            log.packed_size = file.look.size
        self._detach(log)
        if found:
            self._settled[found.look.inode] = found._replace(look=log.read_at or found.look), log
