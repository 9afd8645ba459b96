"""The files in a tar archive, read in one pass.

`tarfile` takes a header that is cut short or damaged for the end of the archive, and reads a
header of any length into memory. Both show in the bytes that it asks for, so those are watched.
"""

import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from stream_retention.readers.allowance import Allowance, LimitError

MAX_HEADER_BYTES = 64 << 10  # of one file: its long name, pax records and map of holes
_END = bytes(tarfile.BLOCKSIZE)
_SKIPPED_AT_ONCE = 1 << 20


class _Tape:
    """A stream as `tarfile` wants it. It seeks only forward."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._position = 0
        self._header_room: int | None = None
        self.last_read = b""

    @contextmanager
    def reading_header(self) -> Iterator[None]:
        self._header_room = MAX_HEADER_BYTES
        try:
            yield
        except (ValueError, IndexError) as error:  # as from a map of holes that is cut short
            raise tarfile.ReadError(f"a header is invalid ({error})") from None
        self._header_room = None

    def read(self, size: int) -> bytes:
        if size < 0:
            raise tarfile.ReadError("a header has a negative size")
        if self._header_room is not None:
            self._header_room -= size
            if self._header_room < 0:
                raise LimitError(f"has a tar header over the limit of {MAX_HEADER_BYTES >> 10} KiB")
        self.last_read = self._stream.read(size)
        self._position += len(self.last_read)
        if len(self.last_read) < size:
            raise tarfile.ReadError("the tar archive has no end")
        return self.last_read

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> None:
        if position < self._position:
            raise tarfile.ReadError("a header has a wrong size")
        while self._position < position:
            skipped = self._stream.read(min(position - self._position, _SKIPPED_AT_ONCE))
            if not skipped:
                raise tarfile.ReadError("the tar archive has no end")
            self._position += len(skipped)


def in_tar(stream: IO[bytes], allowance: Allowance) -> Iterator[tuple[str, IO[bytes]]]:
    """Each file's name and content. Raises TarError unless the archive is whole."""
    tape: Any = _Tape(stream)
    with tape.reading_header():
        archive = tarfile.TarFile(fileobj=tape)  # It reads the first header.
    while True:
        with tape.reading_header():
            entry = archive.next()
        if entry is None:
            break
        archive.pax_headers = {}  # Global records would add up, and be copied for each file.
        allowance.add_member()
        if entry.issparse():
            allowance.add_unpacked(max(entry.size, 0))
        if entry.isfile() and (content := archive.extractfile(entry)):
            yield entry.name, content
    if tape.last_read != _END:
        raise tarfile.ReadError("a header is invalid")
    while rest := stream.read(_SKIPPED_AT_ONCE):
        if rest.strip(b"\0"):  # A header that became zeros looks like the end.
            raise tarfile.ReadError("more follows the tar archive's end, as if two were joined")
