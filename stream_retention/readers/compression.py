"""Compressed streams, known by their first bytes."""

import bz2
import gzip
import io
import lzma
import sys
import zlib
from collections.abc import Callable
from functools import partial
from typing import IO, Any

from stream_retention.core.errors import RunError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_READ_BYTES = 1 << 16


class _Streams(io.RawIOBase):
    """The content of compressed streams that follow each other, as pbzip2 and `cat` write them.

    `bz2.open` and `lzma.open` take a later stream that begins badly for the end of the file.
    """

    def __init__(self, new_decompressor: Callable[[], Any], file: IO[bytes]) -> None:
        self._new_decompressor = new_decompressor
        self._decompressor = new_decompressor()
        self._file = file

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        content = b""
        while not content:
            packed = b""
            if self._decompressor.eof:
                packed = self._start_of_next_stream()
                if not packed:
                    return 0
                self._decompressor = self._new_decompressor()
            elif self._decompressor.needs_input:
                packed = self._file.read(_READ_BYTES)
                if not packed:
                    raise EOFError("it ends within a compressed stream")
            try:
                content = self._decompressor.decompress(packed, len(target))
            except OSError as error:  # bz2 has no error of its own.
                raise EOFError(error) from None
        target[: len(content)] = content
        return len(content)

    def _start_of_next_stream(self) -> bytes:
        """Zeros may pad a stream."""
        start: bytes = self._decompressor.unused_data.lstrip(b"\0")
        while not start and (more := self._file.read(_READ_BYTES)):
            start = more.lstrip(b"\0")
        return start


def _open_streams(new_decompressor: Callable[[], Any], file: IO[bytes]) -> io.BufferedReader:
    return io.BufferedReader(_Streams(new_decompressor, file))


# `zstd --long` may use a window of up to 2 GiB, which the library refuses unless it is told.
_LARGEST_WINDOW = zstd.DecompressionParameter.window_log_max
_open_zstd = partial(zstd.open, options={_LARGEST_WINDOW: _LARGEST_WINDOW.bounds()[1]})
_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": partial(_open_streams, bz2.BZ2Decompressor),
    b"\x28\xb5\x2f\xfd": _open_zstd,
    # A skippable frame, which pzstd writes first.
    **{bytes([0x50 + kind]) + b"\x2a\x4d\x18": _open_zstd for kind in range(16)},
    b"\xfd7zXZ\x00": partial(_open_streams, partial(lzma.LZMADecompressor, lzma.FORMAT_XZ)),
}
DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError, gzip.BadGzipFile)


class DamageError(RunError):
    """A failure to get at a file's content, whatever that may be."""


def opener_for(head: bytes) -> Callable[[Any], Any] | None:
    """What unpacks a file that begins so, if it is compressed."""
    return next((opener for magic, opener in _OPENERS.items() if head.startswith(magic)), None)
