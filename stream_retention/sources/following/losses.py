"""Logs that vanished while the service was down, and the time that may lack their lines."""

import logging
from collections.abc import Sequence

from stream_retention.core.units import HOUR, LONG_AGO
from stream_retention.sources.following.logs import Log

logger = logging.getLogger(__name__)


class Losses:
    """The watcher for lost logs, among those that were being written at the last checkpoint."""

    def __init__(self, saved: Sequence[Log], gap_since: int | None) -> None:
        """`gap_since` is where an earlier run left off marking a gap."""
        self.count = 0
        self.gap_since = gap_since
        self._saved_time = _newest(saved)
        present = (log for log in saved if not (log.missing_since or log.is_ignored))
        # A name with a date may be a live log's too. Its recent events show that.
        self._watched = [
            log
            for log in present
            if log.was_live or self._saved_time - log.cursor.fetched.newest < HOUR
        ]

    def check(self) -> None:
        """Reports those that are missing. For when it is known which files there are."""
        for log in self._watched:
            if log.missing_since:
                logger.error("a log that was being read is gone, and any lines added to it since")
                self.count += 1
                if self.gap_since is None and self._saved_time > LONG_AGO:
                    self.gap_since = self._saved_time
        self._watched = []

    def gaps(self, logs: Sequence[Log], is_caught_up: bool) -> tuple[tuple[int, int], ...]:
        """From the checkpoint to where the other logs have got, until they reach the present."""
        if self.gap_since is None:
            return ()
        start = self.gap_since
        end = _newest(logs)
        if end <= start:
            return ()
        self.gap_since = None if is_caught_up else end
        return ((start, end),)


def _newest(logs: Sequence[Log]) -> int:
    return max((log.cursor.delivered().newest for log in logs), default=LONG_AGO)
