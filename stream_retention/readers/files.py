"""Whole files and standard input, compressed or not."""

import bz2
import gzip
import io
import lzma
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import IO, Any

from stream_retention.core.errors import RunError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_BLOCK_BYTES = 2 << 20
_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\x28\xb5\x2f\xfd": zstd.open,
    b"\xfd7zXZ\x00": lzma.open,
}
DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError, gzip.BadGzipFile)


def opener_for(head: bytes) -> Callable[[Any], Any] | None:
    """What unpacks a file that begins so, if it is compressed."""
    return next((opener for magic, opener in _OPENERS.items() if head.startswith(magic)), None)


class _ProgressReader(io.RawIOBase):
    """Reports progress in the file's own bytes, and gives back those read to find its kind."""

    def __init__(self, file: IO[bytes], advance: Callable[[int], None]) -> None:
        self._file, self._advance = file, advance
        self.head: bytes = file.read(8)

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if self.head:
            size = len(self.head) if size < 0 else size
            data, self.head = self.head[:size], self.head[size:]
            data += self._file.read(size - len(data))
        else:
            data = self._file.read(size)
        self._advance(len(data))
        return data


def read_blocks(path: str, advance: Callable[[int], None]) -> Iterator[bytes]:
    """The content of `path`, or of standard input for "-"."""
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            raw = _ProgressReader(file, advance)
            opener = opener_for(raw.head)
            stream: IO[bytes] | _ProgressReader = opener(raw) if opener else raw
            while block := stream.read(_BLOCK_BYTES):
                yield block
    except DAMAGE as error:
        raise RunError(f"is cut short or damaged: {error}") from None
    except OSError as error:
        raise RunError(f"cannot be read: {error.strerror or error}") from None
