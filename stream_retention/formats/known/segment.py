"""Segment's events, which RudderStack writes too."""

from stream_retention.formats.spec.format import Event, Format

_CALLS = ("page", "track", "identify", "screen", "group", "alias")
_ROLES = {
    "visitor": "anonymousId userId",  # The other way round would split a person at the login.
    "item": "properties.path properties.url context.page.path context.page.url",
    "time": "timestamp receivedAt originalTimestamp",
    "address": "context.ip request_ip",
    "agent": "context.userAgent",
    "host": "properties.url context.page.url",
    "query": "properties.search context.page.search properties.url context.page.url",
    "fragment": "properties.hash properties.url context.page.url",
}


def _adopt(event: Event) -> Event | None:
    is_call = "properties" in event or "context" in event or "messageId" in event
    return event if event.get("type") in _CALLS and (is_call or "anonymousId" in event) else None


FORMATS = (
    Format(
        "segment",
        _ROLES,
        from_json=_adopt,
        marks=frozenset(["anonymousId", "userId"]),
        is_view=lambda event: event["type"] == "page",
        is_from_script=True,
    ),
)
