"""Keeps users' text from steering a terminal, by writing its control characters as escapes."""

import re

# Those that JSON may hold as they are: DEL and C1, the separators of lines and paragraphs, and
# the marks, embeddings, overrides and isolates that change the direction of text.
_BEYOND_C0 = r"\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069"
_IN_JSON = re.compile(rf"[{_BEYOND_C0}]")
_CONTROL = re.compile(rf"[\x00-\x1f{_BEYOND_C0}]")
_LIKE_AN_ESCAPE = re.compile(r"\\(?=x[0-9a-f]{2}|u[0-9a-f]{4}|U[0-9a-f]{8})")


def _escape(match: re.Match[str]) -> str:
    code = ord(match[0])
    return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}"


def escaped_line(text: str) -> str:
    """One line for people to read. Its backslashes stay, as it may hold a flag to be copied."""
    return _CONTROL.sub(_escape, text)


def escaped_lines(text: str) -> str:
    """Likewise, for a text whose line breaks are its own."""
    return "\n".join(map(escaped_line, text.split("\n")))


def escaped_name(name: str) -> str:
    """Different names stay different: a backslash that would read as an escape is escaped too."""
    if name.isprintable() and "\\" not in name:
        return name
    return escaped_line(_LIKE_AN_ESCAPE.sub(_escape, name))


def escaped_json(encoded: bytes) -> bytes:
    """JSON that means the same to a program."""
    if encoded.isascii() and b"\x7f" not in encoded:
        return encoded
    return _IN_JSON.sub(lambda match: f"\\u{ord(match[0]):04x}", encoded.decode()).encode()
