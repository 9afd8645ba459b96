"""How input is to be read."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import NamedTuple

LOG_FORMATS = ("combined", "common")
JSON_FORMATS = ("json", "jsonl")
TABLE_FORMATS = ("csv", "tsv")
FORMATS = ("auto", *LOG_FORMATS, *JSON_FORMATS, *TABLE_FORMATS)

MAX_RECORD_BYTES = 256 * 1024
MAX_JSON_DEPTH = 64


class ItemRule(NamedTuple):
    pattern: re.Pattern[str]
    name: str

    @classmethod
    def parse(cls, rule: str) -> "ItemRule":
        pattern, _, name = rule.rpartition("=")
        if not pattern or not name:
            raise ValueError(f"{rule!r} is no item rule: write REGEX=NAME")
        rule.encode()  # A name must be valid text.
        try:
            compiled = re.compile(pattern)
            compiled.sub(name, "")  # Checks the groups that the name refers to.
        except (re.error, IndexError) as error:
            raise ValueError(f"item rule {rule!r}: {error}") from None
        return cls(compiled, name)


@dataclass(frozen=True)
class ReadOptions:
    format: str = "auto"
    visitor_field: str | None = None
    item_field: str | None = None
    time_field: str | None = None
    timezone: tzinfo = UTC
    date_order: str | None = None  # "dmy" or "mdy"
    encoding: str | None = None
    item_rules: tuple[ItemRule, ...] = ()
    filter: bool = True
