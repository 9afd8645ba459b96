"""Which files there are: those that the patterns name, and the rotated ones beside them."""

import glob
import os
import re
import stat
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from enum import Enum, auto
from fnmatch import fnmatchcase
from typing import NamedTuple

from stream_retention.sources.following.log_file import FileStat

_PACKED = re.compile(r"\.(?:gz|bz2|xz|zst)$")
# As in access.log.1, access.log-20260303 and access.log.old
_SUFFIX_START, _SUFFIX = re.compile(r"[._-]"), re.compile(r"\d[\dT._-]*|old|bak")
# As in access-2026-03-03T10-00-00.000.log
_INFIXED = re.compile(r"(.+?)[._-]\d{4}-?\d\d-?\d\d[\w.-]*?(\.[a-z]+)")

Inode = tuple[int, int]


class FileRole(Enum):
    """The reason why a file is among those found."""

    NAMED = auto()  # by a pattern
    ROTATED = auto()  # by its name, from one that is named
    MOVED = auto()  # perhaps: only its inode is known


class FoundFile(NamedTuple):
    """A file that a look at the folders has found."""

    path: str
    look: FileStat
    kind: FileRole


class FolderLook(NamedTuple):
    """The result of one look at the folders. Files may have been renamed while it went on."""

    files: dict[Inode, FoundFile]  # by inode, so that one which is named twice is there once
    inodes: dict[str, Inode | None]  # by path. None if no file was there when its turn came.
    errors: dict[str, str]  # by path


def find(patterns: Sequence[str], inodes: set[int]) -> FolderLook:
    """The files that the patterns name, the rotated ones, and any others with such inodes."""
    named = {path for pattern in patterns for path in _matches(pattern)}
    kinds = dict.fromkeys(sorted(named), FileRole.NAMED)
    for folder, names in _names_by_folder(patterns, named).items():
        with suppress(OSError), os.scandir(folder or ".") as entries:
            for entry in entries:
                path = os.path.join(folder, entry.name)
                if path in kinds:
                    continue
                if entry.name in names:
                    kinds[path] = FileRole.NAMED  # It has come since the patterns were matched.
                elif any(name in names for name in _before_rotation(entry.name)):
                    kinds[path] = FileRole.ROTATED
                elif entry.inode() in inodes:
                    kinds[path] = FileRole.MOVED
    return _listing_of(kinds)


def _listing_of(kinds: dict[str, FileRole]) -> FolderLook:
    listing = FolderLook(files={}, inodes=dict.fromkeys(kinds), errors={})
    for path, kind in kinds.items():
        try:
            status = os.stat(path)
        except (FileNotFoundError, NotADirectoryError):
            continue
        except OSError as error:
            listing.errors[path] = str(error.strerror)
            continue
        if stat.S_ISREG(status.st_mode):
            look = FileStat.of(status)
            listing.inodes[path] = look.inode
            listing.files.setdefault(look.inode, FoundFile(path, look, kind))
    return listing


class _Names:
    """The names that are asked for in one folder, whether or not a file has them just now."""

    def __init__(self) -> None:
        self.exact: set[str] = set()
        self.patterns: set[str] = set()

    def __contains__(self, name: str) -> bool:
        return name in self.exact or any(_is_match(name, pattern) for pattern in self.patterns)


def _is_match(name: str, pattern: str) -> bool:
    """As in a shell, where a wildcard does not match a leading dot."""
    is_hidden = name.startswith(".") and not pattern.startswith(".")
    return not is_hidden and fnmatchcase(name, pattern)


def _names_by_folder(patterns: Sequence[str], named: set[str]) -> dict[str, _Names]:
    folders: dict[str, _Names] = defaultdict(_Names)
    targets = [os.path.realpath(path) for path in named if os.path.islink(path)]
    for path in (*sorted(named), *targets):
        folder, name = os.path.split(path)
        folders[folder].exact.add(name)
    for pattern in patterns:
        if not _is_literal(pattern):
            folder_pattern, name_pattern = os.path.split(pattern)
            # With a slash at its end, a pattern matches only folders, and `**` the top one too.
            for match in _matches(os.path.join(folder_pattern, "")):
                folders[os.path.dirname(match)].patterns.add(name_pattern)
    return folders


def looks_rotated(path: str) -> bool:
    name = os.path.basename(path)
    return any(earlier != name for earlier in _before_rotation(name))


def _is_literal(pattern: str) -> bool:
    return not glob.has_magic(pattern) or os.path.lexists(pattern)


def _matches(pattern: str) -> Iterable[str]:
    return [pattern] if _is_literal(pattern) else glob.iglob(pattern, recursive=True)


def _before_rotation(name: str) -> Iterator[str]:
    """The names that it may have had."""
    name = _PACKED.sub("", name)
    yield name
    for suffix in _SUFFIX_START.finditer(name):
        if _SUFFIX.fullmatch(name, suffix.end()):
            yield name[: suffix.start()]
    if match := _INFIXED.fullmatch(name):
        yield match[1] + match[2]
