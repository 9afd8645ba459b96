"""Compressed streams, known by their first bytes."""

import bz2
import gzip
import lzma
import sys
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

from stream_retention.core.errors import RunError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# `zstd --long` may use a window of up to 2 GiB, which the library refuses unless it is told.
_LARGEST_WINDOW = zstd.DecompressionParameter.window_log_max
_open_zstd = partial(zstd.open, options={_LARGEST_WINDOW: _LARGEST_WINDOW.bounds()[1]})
_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\x28\xb5\x2f\xfd": _open_zstd,
    # A skippable frame, which pzstd writes first.
    **{bytes([0x50 + kind]) + b"\x2a\x4d\x18": _open_zstd for kind in range(16)},
    b"\xfd7zXZ\x00": lzma.open,
}
DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError, gzip.BadGzipFile)


class DamageError(RunError):
    """A file's content cannot be had, whatever it may be."""


def opener_for(head: bytes) -> Callable[[Any], Any] | None:
    """What unpacks a file that begins so, if it is compressed."""
    return next((opener for magic, opener in _OPENERS.items() if head.startswith(magic)), None)
