"""One file on disk, plain or compressed, read by its unpacked offsets."""

import os
from io import BufferedIOBase, FileIO
from typing import NamedTuple

from stream_retention.readers.allowance import UNPACKED
from stream_retention.readers.compression import DAMAGE, opener_for
from stream_retention.sources.following.positions import SAMPLE_BYTES, Position, digest

_GZIP = b"\x1f\x8b"


class FileStat(NamedTuple):
    """A file's status, as `stat` shows it. While it stays the same, so does the file."""

    inode: tuple[int, int]
    size: int
    modified: int  # in microseconds

    @classmethod
    def of(cls, status: os.stat_result) -> "FileStat":
        return cls((status.st_dev, status.st_ino), status.st_size, status.st_mtime_ns // 1000)


class LogFile:
    """A file that holds a log. Its methods raise OSError if it cannot be opened."""

    def __init__(self, path: str, look: FileStat) -> None:
        self.path = path
        self.look = look
        self.first_look = look  # from before anything was read
        self._file: FileIO | None = None
        self._unpacked: BufferedIOBase | None = None
        self._kept, self._kept_at = b"", 0  # The last read, as unpacking cannot go back.
        self.damage: str | None = None
        first_bytes = os.pread(self._open().fileno(), SAMPLE_BYTES, 0)
        self._opener = opener_for(first_bytes)
        self.head = self.read(0, SAMPLE_BYTES) if self._opener else first_bytes

    @property
    def is_compressed(self) -> bool:
        return self._opener is not None

    @property
    def is_open(self) -> bool:
        return self._file is not None

    @property
    def is_barely_begun(self) -> bool:
        """Whether it is compressed, and breaks off too early to show which log it holds."""
        return self.damage is not None and len(self.head) < SAMPLE_BYTES

    def _open(self) -> FileIO:
        if self._file is None:
            file = FileIO(self.path)
            if FileStat.of(os.fstat(file.fileno())).inode != self.look.inode:
                file.close()
                raise FileNotFoundError(f"{self.path} is another file now")
            self._file = file
        return self._file

    def look_again(self) -> FileStat:
        """An open file can be read on after it was moved away or deleted."""
        if self._file:
            self.look = FileStat.of(os.fstat(self._file.fileno()))
        return self.look

    def read(self, offset: int, size: int) -> bytes:
        if self._opener is None:
            return os.pread(self._open().fileno(), size, offset)
        if self._unpacked is None or offset < self._kept_at:
            self._open().seek(0)
            self._unpacked, self._kept, self._kept_at = self._opener(self._file), b"", 0
            self.damage = None
        reached = self._kept_at + len(self._kept)
        pieces = [self._kept[offset - self._kept_at :]]
        try:
            while reached < offset + size and not self.damage:
                if not (piece := self._unpacked.read1(min(offset + size - reached, 1 << 20))):
                    break
                pieces.append(piece[max(offset - reached, 0) :])
                reached += len(piece)
                if reached > UNPACKED.of(self.look.size):
                    self.damage = f"it unpacks to more than {UNPACKED}"
        except (*DAMAGE, OSError) as error:  # It may just be that it is still being written.
            self.damage = str(error)
        self._kept = b"".join(pieces)
        self._kept_at = reached - len(self._kept)
        return self._kept[:size]

    def begins_like(self, position: Position) -> bool:
        return position.offset > 0 and digest(self.head[: position.sample_bytes]) == position.head

    def ends_at(self, position: Position) -> bool:
        """gzip notes its unpacked size, which spares unpacking a log that has been read."""
        descriptor = self._open().fileno()
        size = os.pread(descriptor, 4, max(self.look.size - 4, 0))
        is_gzip = os.pread(descriptor, 2, 0) == _GZIP
        return is_gzip and int.from_bytes(size, "little") == position.offset % 2**32

    def before(self, position: Position) -> bytes:
        return self.read(position.offset - position.sample_bytes, position.sample_bytes)

    def close(self) -> None:
        """The next read opens it again."""
        if self._file:
            self._file.close()
        self._file = self._unpacked = None
        self._kept, self._kept_at = b"", 0
