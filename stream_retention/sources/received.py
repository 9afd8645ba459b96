"""What the listeners receive, as a source. It may follow a stored one: files or a topic."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stream_retention.compiled.text import Text
from stream_retention.core.errors import RunError
from stream_retention.events.clicks import Clicks
from stream_retention.formats.parse.extraction import Envelopes
from stream_retention.readers.records import RecordReader
from stream_retention.sources.listeners import Inbox
from stream_retention.sources.source import Delivery, Source, SourceStatus

_BATCH = 16384
_GATHER_SECONDS = 0.05


class ReceivingSource:
    """The source that delivers the inbox, once a stored source before it has caught up."""

    def __init__(
        self, inbox: Inbox, reader: RecordReader, stored: Source | None, saved: dict[str, Any]
    ) -> None:
        self._inbox, self._reader, self._stored = inbox, reader, stored
        self._saved = saved  # Positions in a source that is not read this time are passed on.
        self._postponed: list[dict[str, Any]] = list(saved.get("postponed", ()))
        self._received: int = saved.get("received", 0)

    def poll(self) -> Delivery:
        if not all(listener.is_alive() for listener in self._inbox.listeners):
            raise RunError("a listener stopped unexpectedly")
        if not self._stored:
            clicks = self._take(0.1)
            if clicks and len(clicks) < _BATCH:  # A batch costs far more than one more record.
                time.sleep(_GATHER_SECONDS)
            return Delivery(clicks)
        delivery = self._stored.poll()
        # Live events would move the window to the present, and make the whole backlog late.
        if self._stored.status().is_catching_up or not (live := self._take(0)):
            return delivery
        return delivery._replace(
            clicks=Clicks.join([delivery.clicks, live]) if delivery.clicks else live
        )

    def _take(self, timeout: float) -> Clicks | None:
        return _unpacked(self._postponed.pop(0)) if self._postponed else self._read(timeout)

    def _read(self, timeout: float) -> Clicks | None:
        records, times = self._inbox.take(_BATCH, timeout)
        if not records:
            return None
        self._received += len(records)
        envelopes = Envelopes(Text.absent(len(records)), np.array(times, np.int64))
        return self._reader.read(Text.of_bytes(records), envelopes)

    def status(self) -> SourceStatus:
        status = self._stored.status() if self._stored else SourceStatus()
        lost = status.lost_records + sum(listener.lost for listener in self._inbox.listeners)
        return replace(status, is_caught_up=not status.is_catching_up, lost_records=lost)

    def positions(self) -> Any:
        """The count only shows that there is something new to save."""
        stored = self._stored.positions() if self._stored else {}
        own = {"received": self._received, "postponed": list(self._postponed)}
        return self._saved | stored | own

    def commit(self, positions: Any) -> None:
        if self._stored:
            self._stored.commit(positions)

    def finish(self) -> Iterator[Delivery]:
        for listener in self._inbox.listeners:
            listener.stop()
        if self.status().is_caught_up:
            while clicks := self._take(0):
                yield Delivery(clicks)
        while clicks := self._read(0):  # They go on waiting for the backlog, in the checkpoint.
            self._postponed.append(_packed(clicks))

    def close(self) -> None:
        if self._stored:
            self._stored.close()


def _packed(clicks: Clicks) -> dict[str, Any]:
    """As plain data. The records themselves are not saved, as they may hold addresses."""
    return {name: _plain(value) for name, value in clicks.compact().columns().items()}


def _plain(value: Any) -> Any:
    """Positions are compared with each other, which arrays do not allow."""
    if isinstance(value, np.ndarray):
        return {"type": value.dtype.str, "bytes": value.tobytes()}
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    return value


def _unpacked(packed: dict[str, Any]) -> Clicks:
    return Clicks.of_columns({name: _with_arrays(value) for name, value in packed.items()})


def _with_arrays(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if isinstance(value.get("bytes"), bytes):
        return np.frombuffer(value["bytes"], value["type"]).copy()
    return {name: _with_arrays(each) for name, each in value.items()}
