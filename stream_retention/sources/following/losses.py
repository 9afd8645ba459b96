"""Logs that vanished while the service was down, and the time that may lack their lines."""

import logging
from collections.abc import Sequence

from stream_retention.core.units import HOUR, LONG_AGO
from stream_retention.sources.following.logs import Log

logger = logging.getLogger(__name__)


class Losses:
    """Watches the logs that were being written at the last checkpoint."""

    def __init__(self, saved: Sequence[Log]) -> None:
        self.count = 0
        self._since = _newest(saved)
        present = (log for log in saved if not (log.missing_since or log.is_ignored))
        # A name with a date may be a live log's too. Its recent events show that.
        self._watched = [
            log for log in present if log.was_live or self._since - log.cursor.fetched.newest < HOUR
        ]
        self._is_open = False

    def check(self) -> None:
        """Once all files have been examined."""
        for log in self._watched:
            if log.missing_since:
                logger.error("a log that was being read is gone, and any lines added to it since")
                self.count += 1
                self._is_open = self._since > LONG_AGO
        self._watched = []

    def gaps(self, logs: Sequence[Log], is_caught_up: bool) -> tuple[tuple[int, int], ...]:
        """From the checkpoint to where the other logs have got, until they reach the present."""
        if not self._is_open or (newest := _newest(logs)) <= self._since:
            return ()
        gap, self._since, self._is_open = (self._since, newest), newest, not is_caught_up
        return (gap,)


def _newest(logs: Sequence[Log]) -> int:
    return max((log.cursor.delivered().newest for log in logs), default=LONG_AGO)
