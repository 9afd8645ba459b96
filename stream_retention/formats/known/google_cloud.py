"""Cloud Logging's entries for requests: from a load balancer, Cloud CDN or Cloud Run."""

from stream_retention.formats.spec.format import Format

_ROLES = {
    "item": "httpRequest.requestUrl",
    "time": "timestamp receiveTimestamp",
    "address": "httpRequest.remoteIp",
    "agent": "httpRequest.userAgent",
    "method": "httpRequest.requestMethod",
    "status": "httpRequest.status",
    "host": "httpRequest.requestUrl",
    "referrer": "httpRequest.referer",
}
FORMATS = (
    Format(
        "google-cloud",
        _ROLES,
        ("httpRequest.requestUrl",),
        # The status is left out where the client went away first.
        view_mark="httpRequest.status",
        views={"httpRequest.status": "?*"},
        is_utc=True,
    ),
)
