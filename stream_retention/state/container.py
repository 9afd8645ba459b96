"""The checkpoint file's bytes: a magic line, a version, MessagePack frames and a checksum.

docs/state.md describes the format. The magic line, the version and the closing SHA-256 keep
their places in every version, so damage is never mistaken for a newer format.
"""

import hashlib
import os
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import numpy as np

from stream_retention.core.errors import StateError

VERSION = 3
_MAGIC = b"stream-retention"
_VERSION = struct.Struct("<I")
_LENGTH = struct.Struct("<Q")
_CHECKSUM_BYTES = 32
_ARRAY = 1  # the MessagePack extension type
_ARRAY_TYPES = ("|b1", "|u1", "<i2", "<u2", "<i4", "<u4", "<i8", "<f8")


class DamagedError(StateError):
    """The file is not what was written."""


def _encode_array(array: Any) -> msgspec.msgpack.Ext:
    content = (array.dtype.str, array.shape, array.tobytes())
    return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode(content))


def _decode_array(code: int, content: memoryview) -> Any:
    kind, shape, data = msgspec.msgpack.decode(content, type=tuple[str, list[int], bytearray])
    if code != _ARRAY or kind not in _ARRAY_TYPES:
        raise ValueError(f"unknown array type {kind!r}")
    return np.frombuffer(data, kind).reshape(shape)


def encode(frame: Any) -> bytes:
    return msgspec.msgpack.encode(frame, enc_hook=_encode_array)


def decode(data: bytes, kind: Any = Any) -> Any:
    return msgspec.msgpack.decode(data, type=kind, ext_hook=_decode_array, dec_hook=lambda _, x: x)


def write(path: Path, temporary: Path, frames: Iterable[Any]) -> None:
    """Afterwards `path` is the whole new file or as it was, whatever fails and whenever."""
    try:
        temporary.unlink(missing_ok=True)
        # It holds the hash key, so it is for its owner alone.
        with open(os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            _write_frames(file, frames)
        os.replace(temporary, path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def _write_frames(file: BinaryIO, frames: Iterable[Any]) -> None:
    checksum = hashlib.sha256()

    def put(data: bytes) -> None:
        checksum.update(data)
        file.write(data)

    put(_MAGIC + _VERSION.pack(VERSION))
    for frame in frames:
        data = encode(frame)
        put(_LENGTH.pack(len(data)) + data)
    file.write(checksum.digest())
    file.flush()
    os.fsync(file.fileno())


def read(path: Path) -> Iterator[Any]:
    """The frames. The whole file is checked before the first one is given."""
    with path.open("rb") as file:
        end = os.fstat(file.fileno()).st_size - _CHECKSUM_BYTES
        if end < len(_MAGIC) + _VERSION.size or file.read(len(_MAGIC)) != _MAGIC:
            raise DamagedError(f"{path} is damaged or no checkpoint: it does not begin like one")
        checksum = hashlib.sha256(_MAGIC)
        while data := file.read(min(1 << 20, end - file.tell())):
            checksum.update(data)
        if file.read() != checksum.digest():
            raise DamagedError(f"{path} is damaged: its checksum does not match")
        file.seek(len(_MAGIC))
        (version,) = _VERSION.unpack(file.read(_VERSION.size))
        if version > VERSION:
            raise StateError(
                f"{path} has format {version}, and this release reads formats up to {VERSION}. "
                "Run the newer release that wrote it, or move it away to start without it"
            )
        while file.tell() < end:
            (length,) = _LENGTH.unpack(file.read(_LENGTH.size))
            yield decode(file.read(length))
