"""Cloudflare Logpush's `http_requests`, with whichever fields its job has chosen."""

from stream_retention.formats.spec.format import Format

_ROLES = {
    "item": "ClientRequestURI ClientRequestPath",
    "time": "EdgeStartTimestamp EdgeEndTimestamp",
    "address": "ClientIP",
    "agent": "ClientRequestUserAgent RequestHeaders.user-agent",
    "method": "ClientRequestMethod",
    "status": "EdgeResponseStatus OriginResponseStatus",
    "host": "ClientRequestHost",
    "referrer": "ClientRequestReferer RequestHeaders.referer",
    "content_type": "EdgeResponseContentType ResponseHeaders.content-type",
    "device": "ClientDeviceType",
    # ClientIP is the one that connected. Anyone can send these headers.
    "real_ip": "",
}
FORMATS = (
    Format(
        "cloudflare",
        _ROLES,
        ("ClientRequestURI|ClientRequestPath EdgeStartTimestamp|EdgeEndTimestamp|RayID",),
        # Workers, purges and health checks make requests of their own.
        views={"ClientRequestSource": "eyeball|orangeToOrange|1|9|", "WorkerSubrequest": "false|"},
        is_utc=True,
    ),
)
