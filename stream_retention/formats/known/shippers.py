"""Access lines that Fluent Bit, Fluentd, Vector or Logstash has already taken apart."""

from stream_retention.formats.spec.format import Decoding, Format

_ROLES = {
    "item": "path item",
    "request": "request",
    "time": "time timestamp @timestamp date",
    "address": "remote client clientip host",
    "agent": "agent",
    "forwarded": "http_x_forwarded_for",
    "method": "method verb",
    "status": "code status response",
    "host": "",  # Here that is the client or the machine.
}
_PARSED = "size !remote_addr|client_ip"
FORMATS = (
    Format(
        "parsed-line",
        _ROLES | {"item": "request"},  # Logstash's `path` is that of the log.
        ("verb clientip request",),
        decodings={"agent": Decoding(b'"', lambda agent: agent.strip('"'))},
    ),
    Format(
        "parsed-line",
        _ROLES,
        (
            f"{_PARSED} host method code|protocol",
            f"{_PARSED} remote code",
            f"{_PARSED} client request",
        ),
        is_unmistakable=False,
    ),
)
