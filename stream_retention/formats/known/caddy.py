"""Caddy's JSON log. Access lines stand between the server's own messages."""

from stream_retention.formats.spec.format import Format

_ROLES = {
    "item": "request.uri",
    "time": "ts",
    "address": "request.client_ip request.remote_ip request.remote_addr",
    "agent": "request.headers.User-Agent",
    "forwarded": "request.headers.X-Forwarded-For",
    "method": "request.method",
    "status": "status",
    "host": "request.host",
}
FORMATS = (
    Format(
        "caddy",
        _ROLES,
        # Other Go programs log these keys too, with a request's parts at the top level.
        marks=("ts level msg request.uri", "ts level msg !method|status|path|url|uri|page"),
        view_mark="status",
        views={"msg": "handled request|NOP"},
        is_unmistakable=False,
    ),
)
