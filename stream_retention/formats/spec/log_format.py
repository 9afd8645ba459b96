"""Makes a format of nginx's `log_format`, Apache's `LogFormat` or Envoy's format string.

Fields get nginx's variable names, which are among the usual names.
"""

import json
import re
from functools import cache, partial
from typing import Any

from stream_retention.formats.spec import envoy_operators
from stream_retention.formats.spec.flattening import decode_object
from stream_retention.formats.spec.format import Event, Format, Slot, Template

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
# Every shape is possessive, so a line costs time in proportion to its length.
_SHAPES = {
    "rest": ".*+",
    "time": r"\S++ [-+]\d{4}",
    "request": r"\S++ \S++ \S++",
    "list": r'[^\s,"]*+(?:(?:, ?| : )[^\s,"]++)*+',
    "host": r'[^/\s"]*+',
    "path": r'[^?\s"]*+',
    "mark": r"\??+",
    "iso": r"[0-9:.TZ+-]++",
    "digits": r"[\d.]*+",
}
# What may hold spaces, and so needs its own shape where a space follows it.
_BEFORE_A_SPACE = {
    "time_local": "time",
    "request": "request",
    **dict.fromkeys(["http_x_forwarded_for", "proxy_add_x_forwarded_for", "upstream_"], "list"),
}
# Where a variable ends if the next one follows at once.
_BEFORE_A_VARIABLE = {
    **dict.fromkeys(["host", "http_host", "server_name"], "host"),
    **dict.fromkeys(["uri", "document_uri"], "path"),
    "is_args": "mark",
    "clock": "digits",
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
    if envoy_operators.OPERATOR.search(pasted):
        pasted = _envoys_string(pasted)
    return re.sub(r"""\\(["'\\t])""", lambda m: "\t" if m[1] == "t" else m[1], pasted).strip()


def _envoys_string(pasted: str) -> str:
    """Without the key, the quotes and the line feed that it has in a configuration."""
    pasted = re.sub(r"^\s*[\w\"-]+:\s+(?:[|>][-+]?\s)?", "", pasted).strip()
    if quoted := re.fullmatch(r"'(.*)'|\"((?:[^\"\\]|\\.)*)\"", pasted, re.DOTALL):
        pasted = quoted[1] or quoted[2]
    return re.sub(r"\s*\n\s*", " ", pasted.strip().removesuffix("\\n"))


def _envoys_as_nginx(operator: re.Match[str]) -> str:
    layout = envoy_operators.time_layout(operator)
    return _apache_time(layout) if layout else f"${{{envoy_operators.variable_of(operator)}}}"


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
    if envoy_operators.OPERATOR.search(template):
        template = envoy_operators.OPERATOR.sub(_envoys_as_nginx, template)
    elif not _NGINX_VARIABLE.search(template):
        template = _APACHE_DIRECTIVE.sub(_as_nginx, template)
    parts = _NGINX_VARIABLE.split(template)
    names = [(a or b).lower() for a, b in zip(parts[1::3], parts[2::3], strict=True)]
    return list(zip([None, *names], parts[::3], strict=True))


def _shape(name: str, behind: str, is_last: bool) -> str:
    if not behind:
        if is_last or name in _BEFORE_A_VARIABLE:
            return "rest" if is_last else _BEFORE_A_VARIABLE[name]
        raise ValueError(f"${name} runs into the next field. Put a separator between them")
    if behind[0] != " ":
        return "any"
    if name == "http_user_agent" and not behind.strip():
        raise ValueError("the user agent holds spaces. Put quotes around it in the server")
    return _BEFORE_A_SPACE.get(name) or _BEFORE_A_SPACE.get(name[: len("upstream_")], "any")


def _template_of(pasted: str) -> Template:
    """A slot whose name is not used has none. The pieces of a time are each named "clock"."""
    (_, start), *pieces = _pieces(_template(pasted))
    slots, named = [], {"unused"}
    for number, (name, behind) in enumerate(pieces, 1):
        shape = _shape(str(name), behind, number == len(pieces))
        is_used = name == "clock" or (name not in named and str(name).isidentifier())
        named.add(str(name))
        slots.append(Slot(str(name) if is_used else "", shape, behind))
    return Template(start, tuple(slots))


@cache
def _pattern(template: Template) -> re.Pattern[str]:
    clock = [number for number, slot in enumerate(template.slots) if slot.name == "clock"]
    source = re.escape(template.start)
    for number, (name, kind, behind) in enumerate(template.slots):
        first, rest = re.escape(behind[:1]), re.escape(behind[1:])
        shape = _SHAPES.get(kind, rf"(?:[^{first}\\]++|\\.|{first}(?!{rest}))*+")
        source += "(?P<time>" * (number in clock[:1])
        source += f"(?:{shape})" if name in ("", "clock") else f"(?P<{name}>{shape})"
        source += ")" * (number in clock[-1:]) + re.escape(behind)
    return re.compile(source + r"(?:\s.*)?", re.DOTALL)


def _parse(templates: tuple[Template, ...], is_json: bool, line: str) -> Event | None:
    line = line.strip(" ")
    for template in templates:
        if line.startswith(template.start) and (match := _pattern(template).fullmatch(line)):
            event = match.groupdict()
            if "\\" in line:
                undo = _unescape_json if is_json else unescape
                event = {name: undo(value) for name, value in event.items()}
            status = event.get("status", "000")
            # Else the columns are not where they should be. Envoy writes 0 for no answer.
            if (len(status) == 3 and status.isdecimal()) or status == "0":
                return event
    return None


def _with_strict_times(template: Template) -> Template:
    """Unlike a pasted format, one that is detected must not take another's lines."""
    shapes = {"time_local": "time", "time_iso8601": "iso"}
    slots = (slot._replace(shape=shapes.get(slot.name, slot.shape)) for slot in template.slots)
    return template._replace(slots=tuple(slots))


def of_lines(name: str, *layouts: str, **declared: Any) -> Format:
    """A format whose lines are like the first of these layouts that fits."""
    templates = tuple(_with_strict_times(_template_of(each)) for each in layouts)
    from_text = partial(_parse, templates, False)
    texts = ({slot.behind for slot in each.slots} for each in templates)
    declared["sign"] = max(sorted(set.intersection(*texts)), key=len)
    return Format(name, from_text=from_text, templates=templates, has_usual_names=True, **declared)


def format_of(pasted: str) -> Format:
    """Raises ValueError if lines of this format could not be told apart into their fields."""
    if keys := _envoys_keys(pasted):
        return Format("log-format", from_text=partial(_renamed, keys), has_usual_names=True)
    names, roles = names_in(pasted), {}
    if names & {"uid_got", "uid_set"}:  # nginx's visitor cookie, as received or as first set
        roles["visitor"] = "visitor uid_got uid_set visitor_id"
    if names & {"request_uri", "request"}:  # These are as the client sent them, unlike $uri.
        roles["item"] = "request_uri"
    template = _template_of(pasted)
    try:
        _pattern(template)
    except re.error as error:
        raise ValueError(f"cannot be used: {error.msg}") from None
    from_text = partial(_parse, (template,), "escape=json" in pasted or template.start[:1] == "{")
    return Format("log-format", roles, (), from_text, (template,), has_usual_names=True)


def _envoys_keys(pasted: str) -> dict[str, str]:
    """The variable of each key in Envoy's `json_format`, which writes them in any order."""
    values = (decode_object(pasted) or {}).items()
    operators = ((key, envoy_operators.OPERATOR.fullmatch(str(value))) for key, value in values)
    return {key: envoy_operators.variable_of(each) for key, each in operators if each}


def _renamed(keys: dict[str, str], line: str) -> Event | None:
    event = decode_object(line) or {}
    found = {variable: event[key] for key, variable in keys.items() if key in event}
    return found if 2 * len(found) > len(keys) else None


def names_in(pasted: str) -> set[str]:
    names = {"time" if name == "clock" else name for name, _ in _pieces(_template(pasted)) if name}
    return set(_envoys_keys(pasted).values()) or names
