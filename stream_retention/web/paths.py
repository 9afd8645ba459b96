"""From a request's target to a page's name and its host."""

import re
import unicodedata
from collections.abc import Sequence

_ORIGIN = re.compile(r"(?i)https?://([^/?#]*)")
_HOST = re.compile(r"(?:[^@]*@)?(?:\[([0-9a-f:.]+)\]|(\w[\w.-]*?)\.?)(?::\d+)?")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile("[\x00-\x1f\x7f]")
_ESCAPES = re.compile("(?:%[0-9a-fA-F]{2})+")
_STAY_ESCAPED = "/?#%;\\"  # Decoded, they would make another path of it.
_SESSION = re.compile(
    r"(?i);\w{0,20}(?:sess(?:ion)?_?id|sid)=[^/]*|/\((?:[a-z]\([\w-]*+\))+\)(?=/|$)"
)
_INDEX = re.compile(r"(?i)(?:index|default)\.(?:[sxp]?html?|php|aspx?|jsp|cfm|cgi)")
_MAY_NEED_WORK = re.compile(r"(?i)[%;(]|/[/.]|/index\.|/default\.|[^\x00-\x7f]")


def _percent(match: re.Match[str]) -> str:
    return f"%{ord(match[0]) & 0xFF:02X}"


def _printable(text: str) -> str:
    return text if text.isprintable() else _CONTROL.sub(_percent, text)


def decode(value: bytes) -> str:
    """Valid text from any bytes: those that are no UTF-8 are percent-encoded, as in a URL."""
    try:
        return value.decode()
    except UnicodeDecodeError:
        return _STRAY_BYTE.sub(_percent, value.decode("utf-8", "surrogateescape"))


def path_of(target: str) -> str | None:
    """Without origin, query, fragment and trailing slash. None if it is neither path nor URL."""
    if not target.startswith("/"):
        if not (origin := _ORIGIN.match(target)):
            return None
        target = target[origin.end() :]
    return _printable(target.partition("?")[0].partition("#")[0].rstrip("/") or "/")


def kept_query(target: str, names: Sequence[str]) -> str:
    """Such as "?id=7": the first value of each named parameter, in the order of `names`."""
    pairs = (pair.partition("=") for pair in target.partition("#")[0].partition("?")[2].split("&"))
    values = {name: value for name, _, value in reversed(list(pairs)) if value}
    query = "&".join(f"{name}={values[name]}" for name in names if name in values)
    return _printable(f"?{query}") if query else ""


def host_of(value: str) -> str | None:
    """The name in a URL or a Host header, in lower case and without the port."""
    origin = _ORIGIN.match(value)
    match = _HOST.fullmatch((origin[1] if origin else value)[:300].lower())
    return (match[1] or match[2]) if match else None


def one_name(path: str) -> str:
    """The same for all the ways to write a path."""
    if not _MAY_NEED_WORK.search(path):
        return path
    parts: list[str] = []
    for part in unescaped(_SESSION.sub("", path)).split("/"):
        if part == "..":
            del parts[-1:]
        elif part not in ("", "."):
            parts.append(part)
    if parts and _INDEX.fullmatch(parts[-1]):
        parts.pop()
    return "/" + "/".join(parts)


def unescaped(text: str, reserved: str = _STAY_ESCAPED) -> str:
    """Percent-escapes become the characters that a browser shows. Others get capital letters."""

    def shown(escapes: re.Match[str]) -> str:
        letters = bytes.fromhex(escapes[0].replace("%", "")).decode("utf-8", "surrogateescape")
        return "".join(
            each if each.isprintable() and each not in reserved else _escaped(each)
            for each in letters
        )

    return unicodedata.normalize("NFC", _ESCAPES.sub(shown, text))


def lower_case(path: str) -> str:
    return _ESCAPES.sub(lambda escapes: escapes[0].upper(), path.lower())


def _escaped(letter: str) -> str:
    return "".join(f"%{byte:02X}" for byte in letter.encode("utf-8", "surrogateescape"))


def hash_route(target: str) -> str:
    """Such as "#/docs", by which a single-page application names its pages. An anchor is none."""
    fragment = target.partition("#")[2]
    mark = "#!" if fragment.startswith("!") else "#"
    path = fragment.removeprefix("!")
    if not (path.startswith("/") or (mark == "#!" and path)):
        return ""
    route = one_name(path_of(f"/{path.lstrip('/')}") or "/")
    return "" if route == "/" else mark + route
