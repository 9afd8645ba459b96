"""OpenTelemetry's log records and spans with HTTP attributes, by the current names or the old."""

from stream_retention.formats.spec.format import Format, below

_ATTRIBUTES = below(
    "attributes. LogAttributes. SpanAttributes. .",
    {
        "item": "url.path http.target url.full http.url url.original",
        "address": "client.address http.client_ip network.peer.address net.sock.peer.addr "
        "net.peer.ip peer.address",  # The last is Envoy's.
        "agent": "user_agent.original http.user_agent user_agent",
        "method": "http.request.method http.method",
        "status": "http.response.status_code http.status_code",
        "host": "server.address http.host net.host.name url.full http.url",
        "query": "url.query http.target url.full http.url",
    },
)
_TIME = "timeUnixNano startTimeUnixNano timestamp start_time time observedTimeUnixNano"
_MARK = "|".join(path for path in _ATTRIBUTES["item"].split() if "ttributes." in path)
# Any span, as OTLP, ClickHouse and the SDKs' consoles write it. Most are of no HTTP request.
_SPAN_MARKS = ("startTimeUnixNano spanId|kind", "SpanId SpanKind SpanName", "context.span_id kind")
_IS_REQUEST = "|".join(f"{_ATTRIBUTES['item']} {_ATTRIBUTES['method']}".split())
FORMATS = (
    Format(
        "opentelemetry",
        _ATTRIBUTES | {"time": f"{_TIME} observed_timestamp"},
        (_MARK, "http.target", *_SPAN_MARKS),
        view_mark=_IS_REQUEST,
        views={"kind SpanKind": "2|*server|"},  # A client's span is a call that the site makes.
        is_utc=True,
    ),
)
