"""Which files there are: those that the patterns name, and the rotated ones beside them."""

import glob
import os
import re
import stat
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

from stream_retention.sources.following.log_file import FileStat

_PACKED = re.compile(r"\.(?:gz|bz2|xz|zst)$")
# As in access.log.1, access.log-20260303 and access.log.old
_SUFFIX_START, _SUFFIX = re.compile(r"[._-]"), re.compile(r"\d[\dT._-]*|old|bak")
# As in access-2026-03-03T10-00-00.000.log
_INFIXED = re.compile(r"(.+?)[._-]\d{4}-?\d\d-?\d\d[\w.-]*?(\.[a-z]+)")

Inode = tuple[int, int]


class Kind(Enum):
    """Why a file is among those found."""

    NAMED = auto()  # by a pattern
    ROTATED = auto()  # by its name, from one that is named
    MOVED = auto()  # perhaps: only its inode is known


class FoundFile(NamedTuple):
    path: str
    look: FileStat
    kind: Kind


def find(
    patterns: Iterable[str], inodes: set[int]
) -> tuple[dict[Inode, FoundFile], dict[str, str]]:
    """The files by inode, so that one named twice is there once; and errors, by path."""
    named = {path for pattern in patterns for path in _matches(pattern)}
    kinds = dict.fromkeys(sorted(named), Kind.NAMED)
    folders: dict[str, set[str]] = defaultdict(set)
    for path in named:
        for each in (path, os.path.realpath(path)) if os.path.islink(path) else (path,):
            folders[os.path.dirname(each)].add(os.path.basename(each))
    for folder, names in folders.items():
        with suppress(OSError), os.scandir(folder or ".") as entries:
            for entry in entries:
                if entry.name in names or not names.isdisjoint(_before_rotation(entry.name)):
                    kinds.setdefault(os.path.join(folder, entry.name), Kind.ROTATED)
                elif entry.inode() in inodes:
                    kinds.setdefault(os.path.join(folder, entry.name), Kind.MOVED)
    found: dict[Inode, FoundFile] = {}
    errors = {}
    for path, kind in kinds.items():
        try:
            status = os.stat(path)
        except (FileNotFoundError, NotADirectoryError):
            continue
        except OSError as error:
            errors[path] = str(error.strerror)
            continue
        if stat.S_ISREG(status.st_mode):
            look = FileStat.of(status)
            found.setdefault(look.inode, FoundFile(path, look, kind))
    return found, errors


def looks_rotated(path: str) -> bool:
    return len({*_before_rotation(name := os.path.basename(path)), name}) > 1


def _matches(pattern: str) -> Iterable[str]:
    is_literal = os.path.lexists(pattern) or not glob.has_magic(pattern)
    return [pattern] if is_literal else glob.iglob(pattern, recursive=True)


def _before_rotation(name: str) -> Iterator[str]:
    """The names that it may have had."""
    name = _PACKED.sub("", name)
    yield name
    for suffix in _SUFFIX_START.finditer(name):
        if _SUFFIX.fullmatch(name, suffix.end()):
            yield name[: suffix.start()]
    if match := _INFIXED.fullmatch(name):
        yield match[1] + match[2]
