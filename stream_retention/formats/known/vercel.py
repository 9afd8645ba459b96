"""Vercel's log drains. Only entries with a `proxy` are requests."""

from stream_retention.formats.spec.format import Format

_ROLES = {
    "item": "proxy.path",  # The entry's own `path` is the route, like /blog/[slug].
    "time": "proxy.timestamp timestamp",
    "address": "proxy.clientIp",
    "agent": "proxy.userAgent",
    "method": "proxy.method",
    "status": "proxy.statusCode statusCode",
    "host": "proxy.host",
    "referrer": "proxy.referer",
}
FORMATS = (
    Format(
        "vercel", _ROLES, ("deploymentId projectId|proxy. source|proxy.",), view_mark="proxy.path"
    ),
)
