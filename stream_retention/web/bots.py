"""Robots that say what they are, by the list that crawler-user-agents keeps."""

import json
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_PACKAGE, _LIST = "crawleruseragents", "crawler-user-agents.json"
_GRAM = 4
_LONGEST_AGENT = 1024  # Searching further would let one record cost a second.
_SYNTAX = re.compile(r"\\[a-zA-Z0-9]|[\[\]()|*+?^$.{}]")
_ESCAPED = re.compile(r"\\([^a-zA-Z0-9])")


@cache
def _patterns() -> tuple[dict[str, list[str]], re.Pattern[str]]:
    """Nearly all patterns are plain text. Indexed by their start, they need no search each."""
    # Importing the package would read this file in the locale's encoding, and fail under ASCII.
    path = Path(getattr(find_spec(_PACKAGE), "origin", "")).with_name(_LIST)
    by_start: dict[str, list[str]] = {}
    others = []
    for entry in json.loads(path.read_bytes()):
        text = "".join(_ESCAPED.split(entry["pattern"]))
        if len(text) < _GRAM or _SYNTAX.search(_ESCAPED.sub("", entry["pattern"])):
            others.append(entry["pattern"])
        else:
            by_start.setdefault(text[:_GRAM], []).append(text)
    return by_start, re.compile("|".join(others))


def is_bot(agent: bytes) -> bool:
    by_start, others = _patterns()
    text = agent[:_LONGEST_AGENT].decode("utf-8", "replace")
    starts = by_start.keys() & {text[at : at + _GRAM] for at in range(len(text))}
    return any(name in text for start in starts for name in by_start[start]) or bool(
        others.search(text)
    )
