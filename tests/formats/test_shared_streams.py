"""Requests among other things: OpenTelemetry's spans, and the lines of a Heroku drain."""

import json

import pytest

from tests.support import samples
from tests.support.events import AGENT, T0, log_line
from tests.support.reading import differences, items, read

TOKEN = "d.0a1b2c3d-0000-4000-8000-00000000abcd"
STAMP = "2026-03-03T10:00:00.000000+00:00"


def span(kind, attributes):
    ids = {"traceId": "1f" * 16, "spanId": "2e" * 8, "name": "work", "kind": kind}
    return ids | {"startTimeUnixNano": str(T0 * 10**9), "attributes": samples.pairs(attributes)}


def batch(*scopes):
    return {"resourceSpans": [{"scopeSpans": [{"spans": spans} for spans in scopes]}]}


QUERY = span(3, {"db.system": "sqlite"})
VIEW = span(2, samples.OTEL)


@pytest.mark.parametrize("indent", [None, 2])
def test_a_server_span_counts_wherever_it_stands(indent):
    batches = [batch([QUERY] * 300), batch([QUERY] * 70 + [VIEW], [QUERY], [VIEW, QUERY])]
    found = items([json.dumps(each, indent=indent) for each in batches])
    assert found == ["not_a_view"] * 370 + ["/docs", "not_a_view", "/docs", "not_a_view"]


def test_a_batch_larger_than_one_event_may_be():
    found = items([json.dumps(batch([QUERY] * 2000 + [VIEW]))])
    assert found == ["not_a_view"] * 2000 + ["/docs"]


def test_spans_of_no_request_are_no_views():
    spans = [
        span(1, {}),
        span(2, {"rpc.system": "grpc", "client.address": "192.0.2.8"}),
        span(5, {"messaging.system": "kafka"}) | {"events": [{"name": "retry"}]},
        {"SpanId": "2e", "SpanKind": "Internal", "SpanName": "work", "Timestamp": STAMP},
        {"context": {"span_id": "0x2e"}, "kind": "SpanKind.INTERNAL", "start_time": STAMP},
    ]
    lines = list(map(json.dumps, spans))
    assert items(lines) == ["not_a_view"] * 5
    assert not differences(lines)


def test_a_request_that_lacks_its_client_is_still_a_fault():
    assert items([json.dumps(span(2, {"url.path": "/docs"}))]) == ["no_visitor"]


def test_envoys_span():
    attributes = {
        "http.url": "https://shop.example/docs",
        "http.method": "GET",
        "http.status_code": "200",
        "user_agent": AGENT,
        "peer.address": "192.0.2.8",
        "upstream_address": "10.0.0.4:80",
    }
    call = span(3, {"peer.address": "10.0.0.4:80", "http.status_code": "200"})
    assert read([json.dumps(batch([call, span(2, attributes)]))]) == [
        "not_a_view",
        *read([log_line()]),
    ]


@pytest.mark.parametrize(
    "prefix",
    [
        f"{STAMP} app[web.1]:",
        f"{STAMP} app[web-6c7d-k9]:",
        f"{STAMP} heroku-runtime[web]:",
        f"83 <190>1 {STAMP} host app worker.2 -",
        f"83 <190>1 {STAMP} {TOKEN} app web.1 - -",
        f"<45>1 {STAMP} {TOKEN} heroku web.1 - -",
        f"{STAMP} {TOKEN} app[web.1]",
        f"Mar  3 10:00:00 {TOKEN} app[web.1]:",
    ],
)
def test_what_an_application_prints_into_a_drain_is_no_view(prefix):
    texts = ["Listening", "", "path=/docs", '{"level": 30, "msg": "up"}', "{ open: true }", "{"]
    assert items([f"{prefix} {text}" for text in texts]) == ["not_a_view"] * len(texts)
    event = json.dumps({"visitor": "v-17", "item": "/docs", "time": T0})
    assert read([f"{prefix} {event}"]) == read([event])
    own = json.dumps({"visitor": "v-17", "sku": "A-1", "time": T0})
    assert items([f"{prefix} {own}"], item_field="sku") == ["A-1"]


def test_another_programs_syslog_line_stays_malformed():
    assert items([log_line(), f"<14>1 {STAMP} web1 app 77 - - Listening"])[1] == "malformed"
