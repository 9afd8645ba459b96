"""How far a log has been read, in a form that finds the place again in any copy of it."""

from dataclasses import dataclass, replace
from hashlib import blake2b

from stream_retention.core.units import LONG_AGO

SAMPLE_BYTES = 1024


def digest(data: bytes) -> int:
    return int.from_bytes(blake2b(data, digest_size=8).digest(), signed=True)


@dataclass(frozen=True)
class Position:
    """A position in a log. All of it is saved. It holds no line of the log, only checksums."""

    offset: int = 0  # in unpacked bytes
    head: int = digest(b"")  # of the first bytes before the offset
    tail: int = digest(b"")  # of the last ones
    newest: int = LONG_AGO
    layout: str | None = None
    in_long_line: bool = False  # The rest of this line was counted with its start.

    @property
    def sample_bytes(self) -> int:
        return min(self.offset, SAMPLE_BYTES)

    def moved(self, before: bytes, passed: bytes | bytearray | memoryview) -> "Position":
        """`before` is the sample that ends at this position, and `passed` what follows it."""
        head = self.head
        if self.offset < SAMPLE_BYTES:
            head = digest((before + bytes(passed[:SAMPLE_BYTES]))[:SAMPLE_BYTES])
        tail = digest((before + bytes(passed[-SAMPLE_BYTES:]))[-SAMPLE_BYTES:])
        return replace(self, offset=self.offset + len(passed), head=head, tail=tail)
