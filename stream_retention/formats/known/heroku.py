"""Heroku's router, from `heroku logs` or a drain. Its only time is the one in front."""

import re

from stream_retention.formats.spec.format import Event, Format
from stream_retention.formats.spec.logfmt import pairs_in
from stream_retention.formats.spec.wrappers import STAMP

_ROUTER = re.compile(r"(?<!\S)(?:sock=\w++ )?at=(?:info|error|warning) (?=method=|code=)")
_STAMP = re.compile(STAMP)
# What the application prints is not the router's. JSON among it may be an event, though.
_OTHERS = re.compile(
    rf"(?:\d++ )?(?:<\d++>1 )?{STAMP} (?:(?:app|heroku)\[[\w.-]++\]:|host (?:app|heroku) \S++ -)"
    r"(?! \{)"
)


def _parse(line: str) -> Event | None:
    router = " fwd=" in line and _ROUTER.search(line)
    if not router or line.startswith("{") or not (event := pairs_in(line, router.start())):
        return {} if _OTHERS.match(line) else None
    stamps = _STAMP.findall(line, 0, router.start())
    return event | {"time": stamps[-1]} if stamps else event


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
