"""From a request's target to a page's name and its host."""

import re
from collections.abc import Sequence

# What a browser fetches by itself to show a page. PDFs, archives and media are items.
_CODE_AND_FONTS = "css js mjs map wasm webmanifest woff woff2 ttf otf eot"
_IMAGES = "ico png jpg jpeg gif svg webp avif bmp apng xbm"
_STATIC = frozenset(f"{_CODE_AND_FONTS} {_IMAGES}".split())
_ORIGIN = re.compile(r"(?i)https?://([^/?#]*)")
_HOST = re.compile(r"(?:[^@]*@)?(?:\[([0-9a-f:.]+)\]|(\w[\w.-]*?)\.?)(?::\d+)?")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile("[\x00-\x1f\x7f]")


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


def is_static(path: str) -> bool:
    return path.rpartition(".")[2].lower() in _STATIC
