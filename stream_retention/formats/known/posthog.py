"""PostHog's events: as captured, inside the `data` of its intake topic, or as it stores them."""

import json

from stream_retention.formats.spec.format import Event, Format, in_utc
from stream_retention.formats.spec.lookup import as_object

_ROLES = {
    "visitor": "distinct_id properties.distinct_id",
    "item": "properties.$pathname properties.$current_url",
    "time": "timestamp now",
    "address": "properties.$ip ip",
    "agent": "properties.$raw_user_agent",
    "host": "properties.$host properties.$current_url",
    "query": "properties.$current_url",
    "fragment": "properties.$current_url",
}


def _adopt(record: Event) -> Event | None:
    event = as_object(record.get("data")) | {k: v for k, v in record.items() if v is not None}
    properties = as_object(event.get("properties"))
    visitor = event.get("distinct_id", properties.get("distinct_id"))
    if "event" not in event or ("distinct_id" not in record and visitor is None):
        return None
    if isinstance(visitor, bool | list | dict):
        visitor = json.dumps(visitor, sort_keys=True)
    time = in_utc(event.get("timestamp"))
    return event | {"distinct_id": visitor, "properties": properties, "timestamp": time}


FORMATS = (
    Format(
        "posthog",
        _ROLES,
        from_json=_adopt,
        marks=frozenset(["distinct_id", "properties"]),
        is_view=lambda event: event["event"] == "$pageview",
        is_from_script=True,
    ),
)
