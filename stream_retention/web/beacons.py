"""The request by which the browser script reports a page view."""

from typing import NamedTuple
from urllib.parse import unquote_to_bytes

VIEW_PATH = "/stream-retention/view"
SCRIPT_PATH = "/stream-retention/views.js"
_LONGEST_QUERY = 16384


class View(NamedTuple):
    """A page view that the browser script has reported."""

    page: bytes  # as a request's target, and empty if the report names none
    referrer: bytes
    visitor: bytes


def view_in(query: bytes) -> View:
    pairs = (pair.partition(b"=") for pair in query[:_LONGEST_QUERY].split(b"&"))
    values = {name: value for name, _, value in pairs}
    page, referrer, visitor = (
        unquote_to_bytes(values.get(name, b"").replace(b"+", b" "))
        for name in (b"page", b"from", b"id")
    )
    return View(page if page.startswith(b"/") else b"", referrer, visitor)
