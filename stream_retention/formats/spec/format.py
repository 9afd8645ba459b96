"""What a format is. Plain Python, so that the command line can check one early."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

Event = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Format:
    """Turns a record into an event, and says where in it each role is.

    `from_text` and `from_json` give None for a record that is not theirs. They see one record at a
    time and remember nothing, so a record means the same in any batch.
    """

    name: str
    # By role, names or dotted paths with spaces between, best first. None: the usual names.
    roles: Mapping[str, str] | None = None
    from_text: Callable[[str], Event | None] | None = None
    from_json: Callable[[Event], Event | None] | None = None
    marks: frozenset[str] = frozenset()  # `from_json` sees events that have one of these keys.
    is_unmistakable: bool = False  # It gets even the events that the usual names could read.
    is_view: Callable[[Event], bool] | None = None
    is_from_script: bool = False  # A tracker in the page reports views, and never an asset.
    ignores_case: bool = False  # Its server takes /A and /a for one path.


def as_it_is(event: Event) -> Event:
    return event


def in_utc(time: Any) -> Any:
    """For producers that write UTC and leave out the zone: --timezone must not move it."""
    is_bare = isinstance(time, str) and ":" in time and not time[11:].strip("0123456789:.")
    return f"{time}Z" if is_bare else time
