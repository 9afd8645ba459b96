"""Whole files and standard input, compressed or not, and the files in an archive."""

import io
import shutil
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

from stream_retention.core.errors import RunError
from stream_retention.readers.compression import DAMAGE, DamageError, opener_for
from stream_retention.readers.parquet import json_lines_of

_BLOCK_BYTES = 4 << 20
_HEAD_BYTES = 512  # a tar file's first header
MAX_LAYERS = 6  # of archives and compressions, one inside the other
_ZIP, _PARQUET = (b"PK\x03\x04", b"PK\x05\x06"), b"PAR1\x15"


class File(NamedTuple):
    """Its blocks must be read before the next file is asked for."""

    member: str  # its name within the archive, or ""
    blocks: Iterator[bytes]


def container_of(head: bytes) -> str | None:
    if head.startswith(_ZIP):
        return "zip"
    if head[257:263] in (b"ustar\0", b"ustar "):
        return "tar"
    return "Parquet" if head.startswith(_PARQUET) or head == b"PAR1" else None


class _Peeked(io.RawIOBase):
    """Gives back the bytes that were read to find a stream's kind, and reports its progress."""

    def __init__(self, file: IO[bytes], advance: Callable[[int], None] | None = None) -> None:
        self.file, self.advance = file, advance
        self.head = self._unread = file.read(_HEAD_BYTES)

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if self._unread:
            size = len(self._unread) if size < 0 else size
            data, self._unread = self._unread[:size], self._unread[size:]
            data += self.file.read(size - len(data))
        else:
            data = self.file.read(size)
        if self.advance:
            self.advance(len(data))
        return data


def files_in(path: str, advance: Callable[[int], None]) -> Iterator[File]:
    """The content of `path`, or of standard input for "-"."""
    with _explained(), nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
        for member, blocks in _unpacked(_Peeked(file, advance), "", 0):
            yield File(member, _with_explanations(blocks))


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (*DAMAGE, tarfile.TarError, zipfile.BadZipFile) as error:
        raise DamageError(f"is cut short or damaged: {error}") from None
    except OSError as error:
        raise DamageError(f"cannot be read: {error.strerror or error}") from None


def _with_explanations(blocks: Iterator[bytes]) -> Iterator[bytes]:
    with _explained():
        yield from blocks


def _unpacked(stream: Any, member: str, layers: int) -> Iterator[File]:
    opener, container = opener_for(stream.head), container_of(stream.head)
    if (opener or container) and layers == MAX_LAYERS:
        raise RunError(f"is packed over {MAX_LAYERS} layers deep")
    if container == "Parquet":
        with _seekable(stream) as file:
            yield File(member, json_lines_of(file))
    elif container:
        for name, inner in (_in_zip if container == "zip" else _in_tar)(stream):
            # Macs and editors leave files of their own.
            if not any(
                part[0] == "." != part[-1] or part == "__MACOSX"
                for part in PurePosixPath(name).parts
            ):
                yield from _unpacked(_Peeked(inner), f"{member}/{name}".lstrip("/"), layers + 1)
    elif opener:
        unpacking = opener(stream)
        yield from _unpacked(_Peeked(unpacking), member, layers + 1)
        while unpacking.read(_BLOCK_BYTES):  # A tar file ends before the checksum does.
            pass
    else:
        size = _BLOCK_BYTES << stream.head.startswith(b"{")  # JSON has fewer events in a block.
        yield File(member, iter(lambda: stream.read(size), b""))


@contextmanager
def _seekable(stream: Any) -> Iterator[IO[bytes]]:
    """These containers have their index at the end. A pipe's content goes to a temporary file."""
    if stream.advance and stream.file.seekable():
        yield stream.file
        stream.advance(stream.file.seek(0, io.SEEK_END))
        return
    with tempfile.TemporaryFile() as file:
        shutil.copyfileobj(stream, file, _BLOCK_BYTES)
        yield file


def _in_zip(stream: Any) -> Iterator[tuple[str, IO[bytes]]]:
    with _seekable(stream) as file, zipfile.ZipFile(file) as archive:
        if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
            raise RunError("is an Excel or OpenDocument workbook. Save the sheet as CSV")
        for entry in archive.infolist():
            if not entry.is_dir():
                try:
                    inner = archive.open(entry)
                except (RuntimeError, NotImplementedError):
                    problem = "is encrypted, or packed in an unknown way. Unpack it first"
                    raise RunError(f"{entry.filename!r} {problem}") from None
                with inner:
                    yield entry.filename, inner


class _StrictHeader(tarfile.TarInfo):
    """The library takes a header that is cut short or damaged for the end of the archive."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> "_StrictHeader":
        try:
            return super().frombuf(buf, encoding, errors)
        except tarfile.HeaderError as error:
            if buf == bytes(_HEAD_BYTES):
                raise
            raise tarfile.ReadError(str(error)) from None


def _in_tar(stream: Any) -> Iterator[tuple[str, IO[bytes]]]:
    with tarfile.open(fileobj=stream, mode="r|", bufsize=1 << 18, tarinfo=_StrictHeader) as archive:
        for entry in archive:
            if entry.isfile() and (inner := archive.extractfile(entry)):
                yield entry.name, inner
