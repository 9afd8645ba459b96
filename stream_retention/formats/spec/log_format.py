"""Makes a format of a pasted nginx `log_format` or Apache `LogFormat`.

Fields get nginx's variable names, which are among the usual names.
"""

import json
import re
from functools import partial

from stream_retention.formats.spec.format import Event, Format

_NGINX_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w+))")
_APACHE_DIRECTIVE = re.compile(r"%[<>!\d,]*(?:\{([^}]*)\})?[<>]?(\^t[io]|[a-zA-Z%])")
_QUOTED = re.compile(r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)"|#.*""")
_APACHE_NAMES = {
    "a": "remote_addr",
    "h": "remote_addr",
    "m": "request_method",
    "q": "query_string",
    "r": "request",
    "s": "status",
    "u": "remote_user",
    "U": "uri",
    "v": "server_name",
    "V": "host",
}
_APACHE_PREFIXES = {"i": "http_", "C": "cookie_", "o": "sent_http_", "e": "", "n": "", "x": ""}
_LIST = r'[^\s,"]*+(?:(?:, ?| : )[^\s,"]++)*+'
# What may hold spaces, and so needs its own shape where a space follows it.
_SHAPES = {
    "time_local": r"\S++ [-+]\d{4}",
    "request": r"\S++ \S++ \S++",
    "http_x_forwarded_for": _LIST,
    "proxy_add_x_forwarded_for": _LIST,
    "upstream_": _LIST,
}
# Where a variable ends if the next one follows at once.
_ENDINGS = {
    **dict.fromkeys(["host", "http_host", "server_name"], r'[^/\s"]*+'),
    **dict.fromkeys(["uri", "document_uri"], r'[^?\s"]*+'),
    "is_args": r"\??+",
    "clock": r"[\d.]*+",
}
_ESCAPE = re.compile(rb'\\(?:x([0-9a-fA-F]{2})|(["\\]))')

_Piece = tuple[str | None, str]  # a variable, and the text behind it


def unescape(value: str) -> str:
    """Undo \\xhh, \\" and \\\\, as the scanner of the Combined format does."""
    data = value.encode("utf-8", "surrogateescape")
    data = _ESCAPE.sub(lambda match: match[2] or bytes([int(match[1], 16)]), data)
    return data.decode("utf-8", "surrogateescape")


def _unescape_json(value: str) -> str:
    try:
        return str(json.loads(f'"{value}"', strict=False))
    except ValueError:
        return value


def _template(pasted: str) -> str:
    """What stands between the quotes of a whole directive, or else the text as it is."""
    directive = re.match(r"\s*(log_format|LogFormat)\s", pasted)
    if directive or re.fullmatch(r"\s*'.*'\s*;?\s*", pasted, re.DOTALL):
        parts = [single or double for single, double in _QUOTED.findall(pasted)]
        pasted = "".join(parts[:1] if directive and directive[1] == "LogFormat" else parts)
    return re.sub(r"""\\(["'\\t])""", lambda m: "\t" if m[1] == "t" else m[1], pasted).strip()


def _as_nginx(match: re.Match[str]) -> str:
    argument, letter = match[1], match[2]
    if letter == "%":
        return "%"
    if letter == "t":
        return _apache_time((argument or "").removeprefix("begin:").removeprefix("end:"))
    if argument and letter in _APACHE_PREFIXES:
        return "${" + _APACHE_PREFIXES[letter] + re.sub(r"\W", "_", argument).lower() + "}"
    return "${" + _APACHE_NAMES.get(letter, "unused") + "}"


def _apache_time(layout: str) -> str:
    layout = layout.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S")
    if layout in ("", "sec", "msec", "usec", "%s"):
        return "${msec}" if layout else "[${time_local}]"
    if layout.endswith("_frac"):
        return "${clock}"
    # A time may come in several directives. Their pieces are joined with what stands between.
    return re.sub(r"%[a-zA-Z]", "${clock}", re.sub(r"(%[a-zA-Z]){2,}", "%c", layout))


def _pieces(template: str) -> list[_Piece]:
    if not _NGINX_VARIABLE.search(template):
        template = _APACHE_DIRECTIVE.sub(_as_nginx, template)
    parts = _NGINX_VARIABLE.split(template)
    names = [(a or b).lower() for a, b in zip(parts[1::3], parts[2::3], strict=True)]
    return list(zip([None, *names], parts[::3], strict=True))


def _shape(name: str, behind: str, is_last: bool) -> str:
    """Every shape is possessive, so a line costs time in proportion to its length."""
    if not behind:
        if is_last or name in _ENDINGS:
            return ".*+" if is_last else _ENDINGS[name]
        raise ValueError(f"${name} runs into the next field. Put a separator between them")
    if behind[0] == " ":
        if name == "http_user_agent" and not behind.strip():
            raise ValueError("the user agent holds spaces. Put quotes around it in the server")
        if shape := _SHAPES.get(name) or _SHAPES.get(name[: len("upstream_")]):
            return shape
    first, rest = re.escape(behind[0]), re.escape(behind[1:])
    return rf"(?:[^{first}\\]++|\\.|{first}(?!{rest}))*+"


def _parse(pattern: re.Pattern[str], is_json: bool, line: str) -> Event | None:
    if not (match := pattern.fullmatch(line.strip(" "))):
        return None
    event = match.groupdict()
    if "\\" in line:
        undo = _unescape_json if is_json else unescape
        event = {name: undo(value) for name, value in event.items()}
    status = event.get("status", "000")
    if len(status) != 3 or not status.isdecimal():  # The columns are not where they should be.
        return None
    for name in ("uid_got", "uid_set"):  # nginx's visitor cookie, as received or as first set
        if event.get(name, "-") not in ("", "-"):
            event.setdefault("visitor", event[name])
    if "request_uri" in event or "request" in event:  # These are as the client sent them.
        event["item"] = event.get("request_uri")
        event["decoded_uri"] = event.pop("uri", None)
    return event


def format_of(pasted: str) -> Format:
    """Raises ValueError if lines of this format could not be told apart into their fields."""
    pieces = _pieces(_template(pasted))
    clock = [number for number, (name, _) in enumerate(pieces) if name == "clock"]
    source, named = re.escape(pieces[0][1]), {"clock", "unused"}
    for number, (name, behind) in enumerate(pieces[1:], 1):
        shape = _shape(str(name), behind, number == len(pieces) - 1)
        is_new = name not in named and str(name).isidentifier()
        named.add(str(name))
        source += "(?P<time>" * (number in clock[:1])
        source += f"(?P<{name}>{shape})" if is_new else f"(?:{shape})"
        source += ")" * (number in clock[-1:]) + re.escape(behind)
    try:
        pattern = re.compile(source + r"(?:\s.*)?", re.DOTALL)
    except re.error as error:
        raise ValueError(f"cannot be used: {error.msg}") from None
    is_json = "escape=json" in pasted or pieces[0][1].startswith("{")
    return Format("log-format", from_text=partial(_parse, pattern, is_json))


def names_in(pasted: str) -> set[str]:
    return {"time" if name == "clock" else name for name, _ in _pieces(_template(pasted)) if name}
