"""A log that is written and rotated as logrotate does it, one system call at a time."""

import gzip
import os
import time
from dataclasses import dataclass
from itertools import count

_BLOCK = 4096  # A copy grows by whole blocks.


@dataclass(frozen=True)
class Scheme:
    """logrotate's options of these names."""

    copytruncate: bool
    dateext: bool
    compress: bool
    delaycompress: bool
    create: bool

    @classmethod
    def drawn(cls, random):
        return cls(*(random.random() < chance for chance in (0.5, 0.3, 0.8, 0.4, 0.7)))


class RotatedLog:
    """Its generators pause after each change to the folder, for others to act in between."""

    def __init__(self, path, scheme, random):
        self.path = path
        self._scheme = scheme
        self._random = random
        self._rotated = []  # newest first
        self._is_being_copied = False
        # The kernel's clock is too coarse to tell changes apart that follow each other so fast.
        self._clock = count(time.time_ns() + 60 * 10**9, 10**6)
        self.write(b"")

    @property
    def is_safe_to_write(self):
        """What is written between a copy and the truncation is in neither file."""
        return not self._is_being_copied

    def write(self, content):
        self._append(self.path, content)

    def rotate(self):
        scheme = self._scheme
        if scheme.compress and scheme.delaycompress and self._rotated:
            yield from self._compress_newest()
        if scheme.dateext:
            target = self._named(f"-{20260301 + len(self._rotated)}")
        else:
            yield from self._shift()
            target = self._named(".1")
        self._rotated.insert(0, target)
        if scheme.copytruncate:
            yield from self._copy_and_truncate(target)
        else:
            yield from self._rename(target)
        if scheme.compress and not scheme.delaycompress:
            yield from self._compress_newest()

    def _named(self, suffix):
        return self.path.with_name(self.path.name + suffix)

    def _append(self, path, content):
        with path.open("ab") as file:
            file.write(content)
        moment = next(self._clock)
        os.utime(path, ns=(moment, moment))

    def _shift(self):
        for age, path in reversed(list(enumerate(self._rotated))):
            packing = ".gz" if path.suffix == ".gz" else ""
            self._rotated[age] = path.rename(self._named(f".{age + 2}{packing}"))
            yield

    def _rename(self, target):
        self.write(b"")
        self.path.rename(target)
        yield
        if self._scheme.create:
            self.write(b"")
            yield

    def _copy_and_truncate(self, target):
        self._is_being_copied = True
        content = self.path.read_bytes()
        yield from self._write_in_parts(target, content, range(0, len(content), _BLOCK))
        os.truncate(self.path, 0)
        self.write(b"")
        self._is_being_copied = False
        yield

    def _compress_newest(self):
        plain = self._rotated[0]
        packed = plain.with_name(plain.name + ".gz")
        content = gzip.compress(plain.read_bytes(), mtime=0)
        yield from self._write_in_parts(packed, content, range(10, len(content)))
        modified = plain.stat().st_mtime_ns
        os.utime(packed, ns=(modified, modified))
        yield
        plain.unlink()
        self._rotated[0] = packed
        yield

    def _write_in_parts(self, path, content, possible_cuts):
        cuts = self._random.sample(possible_cuts, min(2, len(possible_cuts)))
        start = 0
        for end in (0, *sorted(cuts), len(content)):
            self._append(path, content[start:end])
            start = end
            yield
