"""Caddy's JSON log. Access lines stand between the server's own messages."""

from stream_retention.formats.spec.format import Event, Format


def _adopt(event: Event) -> Event | None:
    is_caddys = "level" in event and "msg" in event
    request = event.get("request")
    is_access = isinstance(request, dict) and "uri" in request
    # Other Go programs log these keys too, with a request's parts at the top level.
    is_own_message = event.keys().isdisjoint(["method", "status", "path", "url", "uri", "page"])
    return event if is_caddys and (is_access or is_own_message) else None


_ROLES = {
    "item": "request.uri",
    "time": "ts",
    "address": "request.client_ip request.remote_ip request.remote_addr",
    "agent": "request.headers.User-Agent",
    "forwarded": "request.headers.X-Forwarded-For",
    "method": "request.method",
    "status": "status",
    "host": "request.host",
    "referrer": "request.headers.Referer",
    "real_ip": "request.headers.Cf-Connecting-Ip request.headers.X-Real-Ip",
    "fetch_dest": "request.headers.Sec-Fetch-Dest",
    "fetch_mode": "request.headers.Sec-Fetch-Mode",
    "purpose": "request.headers.Sec-Purpose request.headers.Purpose request.headers.X-Moz",
    "content_type": "resp_headers.Content-Type",
}
FORMATS = (
    Format(
        "caddy",
        _ROLES,
        from_json=_adopt,
        marks=frozenset(["ts"]),
        is_view=lambda event: "status" in event and event["msg"] in ("handled request", "NOP"),
    ),
)
