import json

import pytest

from tests.support.events import AGENT, T0, log_line
from tests.support.reading import items, read


def event(**fields):
    return json.dumps({"visitor": "v-17", "item": "/docs", "time": T0} | fields)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (event()[:-5], "malformed"),
        ("[1, 2]", "malformed"),
        (event(visitor=None), "no_visitor"),
        (event(visitor="-"), "no_visitor"),
        (event(visitor={"a": 1}), "no_visitor"),
        (event(item=""), "no_item"),
        (event(time=None), "bad_time"),
        (event(time="yesterday"), "bad_time"),
        (event(time=True), "bad_time"),
        (event(time=10**400), "bad_time"),
        (event(time="0001-01-01T00:00:00Z"), "bad_time"),
        (event(time="9999-12-31T23:59:59Z"), "future"),
        (event()[:-1] + ', "x": ' + "[" * 50_000 + "]" * 50_000 + "}", "too_deep"),
        (event(padding="x" * 300_000), "too_large"),
        (event(method="post"), "method"),
        (event(status="404"), "status"),
        (event(user_agent="curl/8.5"), "bot"),
        (event(item="/logo.png"), "static"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_dropped_event_has_a_reason_and_the_next_is_read(line, reason):
    assert items([event(), line, event()]) == ["/docs", reason, "/docs"]


def test_the_nesting_limit_counts_depth_and_not_brackets():
    def nested(depth):
        return event()[:-1] + ', "x": ' + "[" * (depth - 1) + "]" * (depth - 1) + "}"

    lines = [nested(64), event(x=[[]] * 200, y='\\"' + "{" * 200), nested(65)]
    assert items(lines) == ["/docs", "/docs", "too_deep"]


def test_what_is_no_path_is_taken_as_it_is():
    names = ["SKU 7/", "why?", "logo.png", "a#b"]
    assert items([event(item=name) for name in [*names, 42]]) == [*names, "42"]


def test_a_status_or_method_that_is_not_https_does_not_filter():
    assert items([event(status="shipped", method="card"), event(status=1)]) == ["/docs"] * 2


def test_stray_bytes_and_lone_surrogates_give_valid_names():
    assert items([event(item="/x\ud800"), event().replace("docs", "\udcfe")]) == [
        "/x%ED%A0%80",
        "/%FE",
    ]


def test_json_and_log_lines_mix_and_agree_on_the_visitor():
    request = {"client_ip": "192.0.2.8:4711", "userAgent": AGENT, "path": "/docs", "ts": T0}
    events = read([json.dumps(request), log_line(), "junk", json.dumps(request)])
    assert events == [events[1], events[1], "malformed", events[1]]
    assert events[1][1:] == ("/docs", T0)


def test_chosen_fields():
    line = json.dumps({"uid": "v-17", "sku": "/docs", "at": T0, "item": "other"})
    assert read([line], visitor_field="uid", item_field="SKU", time_field="at") == read([event()])
