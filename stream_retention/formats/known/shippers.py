"""Access lines that Fluent Bit, Fluentd, Vector or Logstash has already taken apart.

Their names, like `code` and `agent`, mean other things elsewhere, so they are not usual names.
"""

from stream_retention.formats.spec.format import Event, Format

_ROLES = {
    "item": "path item",
    "request": "request",
    "time": "time timestamp @timestamp date",
    "address": "remote client clientip host",
    "agent": "agent",
    "forwarded": "http_x_forwarded_for",
    "method": "method verb",
    "status": "code status response",
    "referrer": "referer referrer",
}


def _adopt_logstashs(event: Event) -> Event | None:
    """Its `path` is that of the log, and its agent keeps the quotes."""
    if "clientip" not in event or "request" not in event:
        return None
    agent = event.get("agent")
    agent = agent.strip('"') if isinstance(agent, str) else None
    return event | {"item": event["request"], "path": None, "agent": agent}


def _adopt(event: Event) -> Event | None:
    # Here `host` is the client. With other neighbours it is the site or the machine.
    is_apaches = "host" in event and "method" in event and ("code" in event or "protocol" in event)
    is_nginxs = ("remote" in event and "code" in event) or (
        "client" in event and "request" in event
    )
    has_usual_address = "remote_addr" in event or "client_ip" in event
    return event if (is_apaches or is_nginxs) and not has_usual_address else None


FORMATS = (
    Format(
        "parsed-line", _ROLES, None, _adopt_logstashs, frozenset(["verb"]), is_unmistakable=True
    ),
    Format("parsed-line", _ROLES, from_json=_adopt, marks=frozenset(["size"])),
)
