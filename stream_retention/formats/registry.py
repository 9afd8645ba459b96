"""All formats that are known by name: the modules in `known`, and other packages' entry points."""

import logging
import pkgutil
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from stream_retention.formats import known
from stream_retention.formats.spec.format import Event, Format
from stream_retention.formats.spec.options import (
    JSON_FORMATS,
    LOG_FORMATS,
    TABLE_FORMATS,
    ReadOptions,
)

log = logging.getLogger(__name__)

ENTRY_POINTS = "stream_retention.formats"
GENERAL_NAMES = ("auto", *LOG_FORMATS, *JSON_FORMATS, *TABLE_FORMATS, "w3c")


@cache
def built_in() -> tuple[Format, ...]:
    names = sorted(module.name for module in pkgutil.iter_modules(known.__path__))
    modules = (import_module(f"{known.__name__}.{name}") for name in names)
    return tuple(format for module in modules for format in module.FORMATS)


@cache
def installed() -> tuple[Format, ...]:
    formats = []
    for entry in sorted(entry_points(group=ENTRY_POINTS), key=lambda entry: entry.name):
        try:
            parse = partial(_guarded, entry.name, entry.load())
            formats.append(Format(entry.name, from_text=parse, has_usual_names=True))
        except Exception as error:
            log.error("the format %r cannot be loaded, and is left out: %r", entry.name, error)
    return tuple(formats)


def _guarded(name: str, parse: Callable[[str], Any], line: str) -> Event | None:
    """Another package's mistake costs one record. Its message might quote that, so is left out."""
    try:
        event = parse(line)
        return None if event is None else {str(key): value for key, value in event.items()}
    except Exception as error:
        log.warning("the format %r failed on a record, with %s", name, type(error).__name__)
        return None


def allowed(options: ReadOptions) -> list[Format]:
    """The formats to try, in their order. Other packages' are here only if one is asked for."""
    name = options.format
    names = ("iis", "cloudfront") if name == "w3c" else (name,)
    formats = [
        each for each in built_in() if name in ("auto", *TABLE_FORMATS) or each.name in names
    ]
    if not formats and name not in GENERAL_NAMES:
        formats = [each for each in installed() if each.name == name]
    if name == "auto":
        return [each for each in formats if options.policy.detects(each)]
    return formats


def format_names() -> list[str]:
    names = (format.name for format in (*built_in(), *installed()))
    return list(dict.fromkeys([*GENERAL_NAMES, *names]))
