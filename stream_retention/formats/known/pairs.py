"""logfmt: lines of `name=value` pairs, read by the usual names."""

from stream_retention.formats.spec.format import Event, Format
from stream_retention.formats.spec.logfmt import pairs_in
from stream_retention.formats.spec.roles import naming_of


def _parse(line: str) -> Event | None:
    event = pairs_in(line) or {}
    roles = {naming.role for naming in map(naming_of, event) if naming}
    return event if roles & {"item", "request"} else None


FORMATS = (Format("logfmt", from_text=_parse, sign="=", has_usual_names=True),)
