"""A changelog: one document of any size, kept in one partition of a compacted topic.

A document is a list of frames. Each is cut into chunks that fit a record and are keyed by their
checksum, so what has not changed is not written again. One more record lists the chunks.
"""

from collections.abc import Generator, Iterator, Sequence
from hashlib import sha256
from typing import Any

from stream_retention.cluster.transport.topic_reader import Place, Record
from stream_retention.core.errors import StateError
from stream_retention.sketch.store.timeline import Segment
from stream_retention.state import container

_ROOT = b"root"
_KEY_BYTES = 16

Write = tuple[Place, bytes, bytes | None]  # with key and value


def _key_of(chunk: bytes) -> bytes:
    return sha256(chunk).digest()[:_KEY_BYTES]


def _split(keys: bytes) -> list[bytes]:
    return [keys[at : at + _KEY_BYTES] for at in range(0, len(keys), _KEY_BYTES)]


def require_known(version: int, what: str) -> None:
    if version > container.VERSION:
        raise StateError(
            f"{what} has format {version}, and this release reads formats up to "
            f"{container.VERSION}. Run the newer release that wrote it"
        )


class ChangelogReader:
    """The reader of a changelog.

    It gathers the records, and joins the latest document from them.
    """

    def __init__(self, place: Place) -> None:
        self.name = f"partition {place[1]} of topic {place[0]!r}"
        self.records: dict[bytes, bytes] = {}

    def take(self, record: Record) -> bool:
        """Returns whether a new document is whole. Compaction may leave an old one in part."""
        if record.value is None:
            self.records.pop(record.key, None)
        else:
            self.records[record.key] = record.value
        if record.key != _ROOT or record.value is None:
            return False
        try:
            return all(key in self.records for keys in self._index() for key in _split(keys))
        except container.DamagedError:
            return False

    def frames(self) -> Iterator[bytes] | None:
        return map(self._joined, self._index()) if _ROOT in self.records else None

    def _index(self) -> list[bytes]:
        """The joined keys of each frame."""
        version, index = container.decode(self.records[_ROOT], tuple[int, bytes])
        require_known(version, self.name)
        frames: list[bytes] = container.decode(self._joined(index), list[bytes])
        return frames

    def _joined(self, keys: bytes) -> bytes:
        chunks = [self.records.get(key, b"") for key in _split(keys)]
        if b"".join(map(_key_of, chunks)) != keys:
            raise container.DamagedError(
                f"{self.name} is damaged: records are missing or changed. "
                "Choose a new --group to rebuild from what the topic of clicks still holds"
            )
        return b"".join(chunks)


class ChangelogWriter:
    """The maker of the records that turn a changelog's last document into the next."""

    def __init__(self, place: Place, chunk_bytes: int, found: ChangelogReader) -> None:
        self._place, self._chunk_bytes = place, chunk_bytes
        self._certain = set(found.records) - {_ROOT}
        self._possible = set(self._certain)  # A transaction that seemed to fail may have committed.
        self._needed: set[bytes] = set()
        self._segments: dict[int, tuple[Segment, bytes]] = {}  # They never change.

    def writes(self, frames: Sequence[Any]) -> Iterator[Write]:
        """They belong in one transaction. Call `committed` after it."""
        known, self._segments, self._needed, index = self._segments, {}, set(), []
        for frame in frames:
            keys = known.get(id(frame), (None, b""))[1]
            if keys and self._certain.issuperset(_split(keys)):
                self._needed.update(_split(keys))
            else:
                keys = yield from self._chunks(container.encode(frame))
            if isinstance(frame, Segment):
                self._segments[id(frame)] = frame, keys
            index.append(keys)
        keys = yield from self._chunks(container.encode(index))
        yield self._place, _ROOT, container.encode((container.VERSION, keys))
        self._certain &= self._needed
        for key in self._possible - self._needed:
            yield self._place, key, None

    def _chunks(self, data: bytes) -> Generator[Write, None, bytes]:
        keys = []
        for at in range(0, len(data), self._chunk_bytes):
            chunk = data[at : at + self._chunk_bytes]
            keys.append(key := _key_of(chunk))
            is_there = key in self._certain or key in self._needed
            self._needed.add(key)
            self._possible.add(key)
            if not is_there:
                yield self._place, key, chunk
        return b"".join(keys)

    def committed(self) -> None:
        self._certain, self._possible = set(self._needed), set(self._needed)
