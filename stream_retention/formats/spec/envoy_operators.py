"""Spells Envoy's command operators, like %REQ(USER-AGENT)%, as nginx's variables."""

import re

OPERATOR = re.compile(r"%([A-Z][A-Z_\d]{2,})(?:\((.*?)\))?(?::\d+)?%")
_NAMES = {
    "START_TIME": "time_iso8601",
    "START_TIME_LOCAL": "time_iso8601",
    "RESPONSE_CODE": "status",
    "PATH": "request_uri",
    "DOWNSTREAM_REMOTE_ADDRESS": "remote_addr",
    "DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT": "remote_addr",
    "DOWNSTREAM_DIRECT_REMOTE_ADDRESS": "remote_ip",
    "DOWNSTREAM_DIRECT_REMOTE_ADDRESS_WITHOUT_PORT": "remote_ip",
}
_PSEUDO_HEADERS = {":method": "request_method", ":path": "request_uri", ":authority": "host"}
_OF_REQUESTS = ("REQ", "REQUEST_HEADER", "REQ_WITHOUT_QUERY")
_FRACTION = re.compile(r"%E[\d*]S|%E[\d*]f|%\d?f|%E(?=z)")


def variable_of(operator: re.Match[str]) -> str:
    name, choices = operator[1], (operator[2] or "").lower().split("?")
    header = re.sub(r"\W", "_", choices[0])
    if name in _OF_REQUESTS:
        pseudo = (_PSEUDO_HEADERS[each] for each in choices if each in _PSEUDO_HEADERS)
        return next(pseudo, f"http_{header}")
    if name in ("RESP", "RESPONSE_HEADER"):
        return f"sent_http_{header}"
    return _NAMES.get(name, f"envoy_{name.lower()}")


def time_layout(operator: re.Match[str]) -> str | None:
    """The layout of the start time, as strftime has it, if one is given."""
    if variable_of(operator) != "time_iso8601" or not operator[2]:
        return None
    return _FRACTION.sub(lambda match: "%" if match[0] == "%E" else "%S", operator[2])
