"""The manual as web pages, so that an alert's link to its runbook opens in a browser."""

import re
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from itertools import pairwise
from typing import TYPE_CHECKING
from wsgiref.types import StartResponse, WSGIEnvironment

if TYPE_CHECKING:
    from markdown_it.token import Token

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<meta name="color-scheme" content="light dark">
<link rel="icon" href="data:,">
<title>{title} · Retention</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 50rem; margin: auto; padding: 1rem; }}
pre, table {{ display: block; overflow-x: auto; border-collapse: collapse; }}
th, td {{ border: 1px solid #8886; padding: .3rem .6rem; text-align: left; }}
p, li, h2 {{ overflow-wrap: anywhere; }}
:target {{ background: #fc04; }}
</style>
<nav><a href="../">Retention</a></nav>
<main>{content}</main>
</html>
"""


def is_of_the_manual(path: str) -> bool:
    """Whether the path is that of a page, like /docs/runbook.md."""
    return path.startswith("/docs/") and path in _sources()


def manual_page(environ: WSGIEnvironment, start_response: StartResponse) -> list[bytes]:
    """The WSGI application for those paths."""
    headers = [("Content-Type", "text/html; charset=utf-8"), ("X-Content-Type-Options", "nosniff")]
    start_response("200 OK", headers)
    return [] if environ["REQUEST_METHOD"] == "HEAD" else [_rendered(environ["PATH_INFO"])]


@cache
def _sources() -> dict[str, Traversable]:
    """By path. A request only picks from these, so it can name no other file."""
    folder = files("stream_retention_plugins") / "docs"
    return {f"/docs/{each.name}": each for each in folder.iterdir() if each.name.endswith(".md")}


@cache
def _rendered(path: str) -> bytes:
    from markdown_it import MarkdownIt  # Few runs need it, so no start waits for it.

    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    tokens = markdown.parse(_sources()[path].read_text(encoding="utf-8"))
    for token, following in pairwise(tokens):
        if token.type == "heading_open":
            token.attrSet("id", _anchor_of(following.content))
        for child in token.children or ():
            _unlink_if_not_served(child)
    content = markdown.renderer.render(tokens, markdown.options, {})
    title = path.removeprefix("/docs/").removesuffix(".md").capitalize()
    return _PAGE.format(title=title, content=content).encode()


def _anchor_of(heading: str) -> str:
    """As code hosts make it, so that a link also works on a copy there."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def _unlink_if_not_served(token: "Token") -> None:
    """A link to a file outside the manual keeps only its text."""
    if token.type == "link_open" and str(token.attrs["href"]).startswith("../"):
        del token.attrs["href"]
