"""Heroku's router, from `heroku logs` or a drain. Its only time is the one in front."""

import re

from stream_retention.formats.spec.format import Event, Format
from stream_retention.formats.spec.logfmt import pairs_in
from stream_retention.formats.spec.wrappers import HEROKU_PREFIX, STAMP

_ROUTER = re.compile(r"(?<!\S)(?:sock=\w++ )?at=(?:info|error|warning) (?=method=|code=)")
_STAMP = re.compile(STAMP)


def _parse(line: str) -> Event | None:
    router = " fwd=" in line and _ROUTER.search(line)
    if not router or line.startswith("{") or not (event := pairs_in(line, router.start())):
        return {} if _is_other_text(line) else None
    stamps = _STAMP.findall(line, 0, router.start())
    return event | {"time": stamps[-1]} if stamps else event


def _is_other_text(line: str) -> bool:
    """Whether the application or the platform printed it. JSON is left, as it may be an event."""
    prefix = HEROKU_PREFIX.match(line)
    return prefix is not None and not line.startswith("{", prefix.end())


FORMATS = (
    Format(
        "heroku",
        {"forwarded": "fwd", "status": "status"},
        from_text=_parse,
        view_mark="at",
        views={"at": "info"},
        has_usual_names=True,
    ),
)
