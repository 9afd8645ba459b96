"""The browser script's reports, as servers that know nothing of it log them."""

from urllib.parse import urlencode

import numpy as np

from stream_retention.events.fields import Fields
from stream_retention.rules.beacons import with_reported_views
from tests.support.processes import analyze
from tests.support.reading import items, read
from tests.support.web_log import as_input, event, line


def report(page, referrer="", id="", path="/stream-retention/view"):
    return f"{path}?{urlencode({'page': page, 'from': referrer, 'id': id, 'n': 'x1'})}"


def test_a_report_is_a_view_of_its_page_whatever_the_server_answers():
    statuses = [200, 204, 404, 499, 503, 301]
    lines = [line(1, 0, report("/docs/?a=1&b=2"), status=status) for status in statuses]
    assert items(lines) == ["/docs"] * 5 + ["status"]
    headers = {"sec_fetch_dest": "empty", "sec_fetch_mode": "cors", "content_type": "image/gif"}
    assert items([event(1, 0, report("/feed"), **headers), event(1, 0, "/a", **headers)]) == [
        "/feed",
        "static",
    ]


def test_the_ways_to_log_its_target():
    path, _, query = report("/p?id=7#/tab").partition("?")
    events = [
        event(1, 0, path, args=query, host="shop.example"),
        event(1, 0, f"https://shop.example{path}?{query}"),
        event(1, 0, f"/app{path}?{query}", host="shop.example"),
    ]
    assert items(events, keep_query=("id",), keep_host=True) == ["shop.example/p?id=7#/tab"] * 3


def test_the_rules_get_the_pages_query_and_referrer():
    targets = [report("/a?utm_source=x y", "https://search.example/"), "/b"]
    columns = {"item": targets, "referrer": ["https://shop.example/", "https://other.example/"]}
    fields = with_reported_views(Fields.of_columns("json", columns, np.zeros(2, np.int64)), False)
    assert fields.item.values() == [b"/a?utm_source=x y", b"/b"]
    assert fields.optional["referrer"].values() == [
        b"https://search.example/",
        b"https://other.example/",
    ]


def test_what_is_no_view():
    lines = [
        line(1, 0, "/stream-retention/view"),
        line(1, 0, report("javascript:alert(1)")),
        line(1, 0, report("/" + "a" * 9000)),
        line(1, 0, report("/a"), method="POST"),
        line(1, 0, report("/a"), agent="Googlebot/2.1"),
        line(1, 0, "/stream-retention/views?page=/a"),
        line(1, 0, "/search?q=/stream-retention/view"),
    ]
    dropped = ["no_item", "no_item", "item_too_long", "method", "bot"]
    assert items(lines) == [*dropped, "/stream-retention/views", "/search"]


def test_the_id_counts_only_where_logged_views_do_not():
    lines = [line(1, 0, "/a"), line(1, 1, report("/a", id="7")), line(2, 2, report("/a", id="7"))]
    logged, reported, moved = (visitor for visitor, _, _ in read(lines))
    assert logged == reported != moved
    logged, reported, moved = read(lines, reported_views=True)
    assert (logged, reported[0]) == ("not_a_view", moved[0])
    known = [event(1, 0, report("/a", id=str(n)), visitor="cookie") for n in (7, 8)]
    assert len({visitor for visitor, _, _ in read(known, reported_views=True)}) == 1


def test_a_reported_view_is_an_arrival_from_its_pages_referrer():
    own = "https://shop.example/"
    views = [report("/a", "https://www.bing.com/"), report("/a?utm_source=letter"), report("/a")]
    lines = [line(client, 0, view, own, 404) for client, view in enumerate(views)]
    arrivals = analyze("-", "--reported-views", stdin=as_input(lines))["periods"][0]["arrivals"]
    assert {each["name"] for each in arrivals["source"]} == {"search", "letter", "direct"}
