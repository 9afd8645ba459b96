"""Elastic Common Schema, with nested or dotted keys."""

from stream_retention.formats.spec.format import Format

_ROLES = {
    "item": "url.path url.original url.full",
    "time": "@timestamp",
    "address": "client.ip source.ip client.address source.address",
    "agent": "user_agent.original",
    "forwarded": "network.forwarded_ip",
    "method": "http.request.method",
    "status": "http.response.status_code",
    "host": "url.domain destination.domain url.full",
    "query": "url.query url.original url.full",
    "fragment": "url.full",
    "referrer": "http.request.referrer",
    "content_type": "http.response.mime_type",
}
FORMATS = (Format("ecs", _ROLES, ("url.",), is_unmistakable=False),)
