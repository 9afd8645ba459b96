"""A checksum of every source that a module's kernels can use, for the key of their cache."""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE_PARENT = Path(__file__).parents[2]
# A kernel sees only its module's globals, so indented imports do not count.
_IMPORT = re.compile(
    rb"\n(?:import ([\w.]+)|from (\.*)([\w.]*) import (\([^)]*\)|.*))",
)


@cache
def fingerprint(module: Path) -> str:
    """Of the module, and of all that it imports, at any depth, from this package or its folder."""
    reached, waiting = {module}, [module]
    while waiting:
        imported = _read(waiting.pop())[1] - reached
        reached |= imported
        waiting += imported
    checksums = sorted(_read(path)[0] for path in reached)
    return hashlib.sha256(b"".join(checksums)).hexdigest()[:16]


@cache
def _read(module: Path) -> tuple[bytes, set[Path]]:
    """Its checksum, and the files that it imports."""
    source, imported = module.read_bytes(), set()
    for plain, dots, origin, members in _IMPORT.findall(b"\n" + source):
        name = (plain or origin).decode()
        if dots:
            base = module.parents[len(dots) - 1]
        else:
            base = _PACKAGE_PARENT if name.startswith("stream_retention") else module.parent
        imported.update(_files(base, name, members))
    return hashlib.sha256(source).digest(), imported


@cache
def _files(base: Path, name: str, members: bytes) -> list[Path]:
    """The members of a package may be modules."""
    path = base.joinpath(*name.split("."))
    if not path.is_dir():
        candidates = [path.with_suffix(".py")]
    else:
        names = ["__init__", *re.findall(r"\w+", members.decode())]
        candidates = [path / f"{each}{end}" for each in names for end in (".py", "/__init__.py")]
    return [each for each in candidates if each.is_file()]
