"""Azure Front Door and Application Gateway: from storage, an Event Hub or Log Analytics."""

from stream_retention.formats.spec.format import Decoding, Format, below

_PROPERTIES = {
    "item": "originalRequestUriWithArgs requestUri",  # The second is the one after rewrites.
    "address": "clientIp socketIp",
    "agent": "userAgent",
    "method": "httpMethod",
    "status": "httpStatusCode httpStatus",
    "host": "originalHost hostName host",
    "query": "requestQuery",
    "referrer": "referer referrer",
    "content_type": "",  # Application Gateway's is the request's.
}
_ROLES = below("properties. .", _PROPERTIES) | {
    "time": "time timeStamp TimeGenerated TimeGenerated[UTC]"
}
# The first Application Gateway writes "+" for each space.
_AGENT = Decoding(b"+", lambda agent: agent if " " in agent else agent.replace("+", " "))
FORMATS = (
    Format(
        "azure",
        _ROLES,
        ("category|operationName resourceId|_ResourceId", "category operationName"),
        # Firewall and probe entries share the stream.
        views={"category operationName": "*Access*"},
        decodings={"agent": _AGENT},
        is_utc=True,
    ),
)
