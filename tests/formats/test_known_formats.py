import json
import re
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.text import Text
from stream_retention.events.clicks import Reason
from stream_retention.formats import registry
from stream_retention.formats.parse.detection import Detector
from stream_retention.formats.parse.extraction import Envelopes
from stream_retention.formats.spec.options import ReadOptions, Selection
from stream_retention.formats.spec.policy import LEGACY
from stream_retention.readers.records import RecordReader
from stream_retention.rules.rules import Rules
from tests.support import samples
from tests.support.events import AGENT, T0, log_line
from tests.support.reading import items, read
from tests.support.samples import BY_ADDRESS, BY_ID, WITH_HOST, WRAPPERS

NATIVE = json.dumps({"visitor": "v-17", "item": "/docs", "time": T0})
ALL = BY_ADDRESS + BY_ID


def from_topic(records, keys=None):
    options = ReadOptions()
    envelopes = Envelopes(
        Text.of_bytes([key or b"" for key in keys or [b"key"] * len(records)]),
        np.full(len(records), 7),
    )
    reader = RecordReader(Rules(HashKey(1, 2), options), options)
    clicks = reader.read(Text.of_bytes(records), envelopes)
    rows = zip(clicks.reasons, clicks.visitors, clicks.items, clicks.times, strict=True)
    return [Reason(r).label if r else (v, clicks.names[i], t / 1e6) for r, v, i, t in rows]


@pytest.mark.parametrize(("name", "line"), ALL, ids=[name for name, _ in ALL])
@pytest.mark.slow
def test_each_producers_page_view_is_the_same_click(name, line):
    agent = "-" if name == "heroku" else AGENT
    expected = read([log_line(agent=agent) if (name, line) in BY_ADDRESS else NATIVE])
    assert read([line]) == read([line], format=name) == from_topic([line.encode()]) == expected
    (part,) = Detector(ReadOptions()).detect(Text.of_strings([line]), None, None).parts
    assert part.fields.format == name
    assert items([line], keep_query=("id",)) == ["/docs?id=7"]
    if name != "haproxy":  # All the others name their zone, or always mean UTC.
        assert read([line], timezone=ZoneInfo("Asia/Tokyo")) == expected
    assert items([line], format="apache-ssl") == ["malformed"]


def test_every_built_in_format_has_a_sample():
    assert {format.name for format in registry.built_in()} - {n for n, _ in ALL} == {"apache-ssl"}
    line = '[03/Mar/2026:10:00:00 +0000] 192.0.2.8 TLSv1.3 AES "GET /docs HTTP/1.1" 512'
    assert read([line]) == read([log_line(agent="-")])


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.slow
def test_wrapped_records_mean_the_same(wrapper):
    lines = [line for _, line in ALL] + ["junk"]
    wrapped = list(map(WRAPPERS[wrapper], lines))
    assert read(wrapped)[:-1] == read(lines)[:-1]
    assert from_topic([line.encode() for line in wrapped])[:-1] == read(lines)[:-1]
    assert read(wrapped)[-1] in ("malformed", "no_visitor")


def test_host_rules_find_each_formats_host():
    lines = [line for _, line in WITH_HOST]
    assert set(items(lines, exclude=Selection(hosts=("shop.*",)))) == {"excluded"}
    assert set(items(lines, include=Selection(hosts=("shop.example",)))) == {"/docs"}


def test_status_method_and_agent_filter_in_each_format():
    lines = [line for _, line in BY_ADDRESS]
    assert set(items([line.replace("200", "404") for line in lines])) == {"status"}
    robots = [line.replace("Firefox", "Googlebot") for line in lines if "heroku" not in line]
    assert set(items(robots)) == {"bot"}
    posts = [line.replace("GET", "POST").replace('"get"', '"post"') for line in lines]
    assert set(items([post for post in posts if post not in lines])) == {"method"}


def test_other_events_are_no_views_unless_their_item_is_named():
    track = samples.SEGMENT | {"type": "track", "properties": {"path": "/docs", "sku": "A-1"}}
    lines = [
        json.dumps(track),
        samples.snowplow(c5="page_ping"),
        json.dumps({"event": "$autocapture", "distinct_id": 1, "properties": samples.POSTHOG_PAGE}),
        json.dumps({"level": "info", "ts": T0, "msg": "serving initial configuration"}),
    ]
    assert set(items(lines)) == {"not_a_view"}
    assert items(lines[:1], item_field="properties.sku") == ["A-1"]


def test_posthog_ids_of_any_type():
    ids = [17, "17", 17.0, True, [1], {"a": 1, "b": 2}, {"b": 2, "a": 1}, None]
    page = samples.POSTHOG | {"properties": samples.POSTHOG_PAGE}
    *events, last = read([json.dumps(page | {"distinct_id": each}) for each in ids])
    visitors = [event[0] for event in events]
    assert [visitors.index(each) for each in visitors] == [0, 0, 0, 3, 4, 5, 5]
    assert last == "no_visitor"


def test_snowplow_without_its_first_tab_is_not_misread():
    assert items([samples.snowplow(), samples.snowplow().strip()]) == ["/docs", "malformed"]
    quoted = "\t".join(f'"{cell}"' for cell in samples.snowplow().split("\t"))
    assert read([quoted, samples.snowplow() + "\t"]) == read([NATIVE] * 2)


def test_a_code_page_is_named_and_can_be_read(caplog):
    content = log_line("/café").encode("cp1252")
    assert items(content, encoding="cp1252") == ["/café"] and not caplog.text
    assert items(content) == ["/caf%E9"] and "--encoding" in caplog.text


def test_haproxys_zone_escapes_and_ipv6():
    line = dict(BY_ADDRESS)["haproxy"].replace("/docs", "/caf#C3#A9#23a")
    line = line.replace("10.0.0.3:4711", "2001:db8::7:4711")
    (event,) = read([line], timezone=ZoneInfo("Europe/Vienna"))
    assert event == (read([log_line(client="2001:db8::7")])[0][0], "/café", T0 - 3600)


def test_a_garbled_request_is_malformed_in_each_format():
    lines = [
        re.sub(r"GET \S+ HTTP/\d\.\d", "<BADREQ>", line)
        for _, line in BY_ADDRESS
        if "HTTP/" in line
    ]
    assert set(items([line for line in lines if "BADREQ" in line and '"uri"' not in line])) == {
        "malformed"
    }


def test_w3c_columns_follow_the_latest_header_in_any_block():
    first = ["#Software: IIS", "#Fields: date time c-ip cs-uri-stem cs(User-Agent)"]
    first += [f"2026-03-03 10:00:00 192.0.2.8 /docs {samples.PLUS_AGENT}"] * 300
    second = ["#Date: 2026-03-03", "#Fields: cs-uri-stem cs(User-Agent) c-ip time date"]
    second += [f'/docs "{AGENT}" 192.0.2.8 10:00:00 2026-03-03'] * 300 + ["/cut 192.0.2.8"]
    content = "\r\n".join(first + second + first)
    expected = read([log_line()] * 600 + ["junk"] + [log_line()] * 300)
    assert read(content) == read(content, block=1000) == expected
    assert from_topic([b"#Fields: date time"]) == ["not_a_view"]


def test_dotted_paths_reach_into_objects_arrays_and_strings():
    event = {"a": {"b.c": [{"who": "v-17"}]}, "d": json.dumps({"e": "/docs"}), "f.g": {"h": T0}}
    names = {"visitor_field": "a.b.c.0.who", "item_field": "d.e", "time_field": "f.g.h"}
    assert read([json.dumps(event), '{"a": 1, "d": "{"}'], **names) == [
        *read([NATIVE]),
        "no_visitor",
    ]
    segment = dict(BY_ID)["segment"].replace('"anonymousId": ""', '"anonymousId": "other"')
    assert read([segment], visitor_field="userId") == read([NATIVE])


def test_events_that_speak_for_themselves_stay_as_they_are():
    extras = [{"message": log_line("/other")}, samples.SEGMENT | {"type": "track"}]
    assert read([json.dumps(each | json.loads(NATIVE)) for each in extras]) == read([NATIVE] * 2)
    line = json.dumps(samples.SEGMENT | {"type": "track", "page": "/docs"})
    assert read([line], visitor_field="anonymousId") == read([NATIVE])
    keyed = json.dumps({"item": "/docs", "time": T0, "message": "hello"})
    assert from_topic([keyed.encode()], [b"v-17"]) == read([NATIVE])


def test_schema_registry_json_is_read_and_avro_is_named(caplog):
    assert from_topic([b"\0\0\0\0\n" + NATIVE.encode()]) == read([NATIVE])
    assert not caplog.text
    assert from_topic([b"\0\0\0\0\x07\x08v-17\n/docs"]) == ["malformed"]
    assert "Avro or Protobuf, with a schema's id" in caplog.text
    assert from_topic([b"\n\x04v-17\x12\x05/docs"]) == ["malformed"]
    assert "perhaps Avro or Protobuf" in caplog.text


def test_what_shares_a_stream_with_requests_is_no_view():
    events = [
        samples.CLOUDFLARE | {"ClientRequestSource": "edgeWorkerFetch"},
        samples.CLOUDFLARE | {"WorkerSubrequest": True},
        samples.AZURE
        | {"category": "FrontDoorWebApplicationFirewallLog", "properties": samples.FRONT_DOOR},
        samples.AZURE | {"category": "FrontDoorHealthProbeLog", "properties": {"result": "x"}},
        samples.VERCEL | {"source": "build"},
        {"httpRequest": {"requestUrl": samples.URL, "remoteIp": "192.0.2.8"}, "timestamp": T0},
        {"startTimeUnixNano": "1", "kind": 3, "attributes": samples.pairs(samples.OTEL)},
        samples.GA4 | {"event_name": "scroll", "page_location": samples.URL},
        {"event": "Signed Up", "properties": samples.MIXPANEL},
        samples.AMPLITUDE | {"event_type": "session_start"},
        samples.UMAMI | {"event_type": 2},
    ]
    lines = [
        f'[2026-03-03T10:00:00.000Z] "- - -" 0 - - - "-" {samples.ENVOY_HEADERS} {samples.ISTIO}',
        samples.S3.replace("WEBSITE.GET.OBJECT", "REST.GET.BUCKET"),
        "2026-03-03T10:00:00.000000+00:00 app[web.1]: Started GET /docs",
        f"2026-03-03T10:00:00+00:00 heroku[router]: at=error code=H27 {samples.HEROKU[8:]}",
    ]
    assert items([*map(json.dumps, events), *lines]) == ["not_a_view"] * 15


def test_a_request_without_an_answer_is_no_success():
    revalidated = samples.VERCEL | {"proxy": samples.VERCEL_PROXY | {"statusCode": -1}}
    reset = f"{samples.ENVOY} {samples.ENVOY_HEADERS}".replace("200 -", "0 DC")
    assert items([json.dumps(revalidated), reset]) == ["status"] * 2


def test_cloudfronts_own_encoding_is_taken_off():
    line = next(line for name, line in BY_ADDRESS if name == "cloudfront")
    line = line.replace("/docs", "/caf%25C3%25A9").replace("id=7", "id=a%2520b")
    assert items([line], keep_query=("id",)) == items(
        [log_line("/caf%C3%A9?id=a%20b")], keep_query=("id",)
    )
    assert items([line], policy=LEGACY) == ["/caf%25C3%25A9"]


def test_what_pythons_syslog_handler_sends():
    records = [f"<14>{line}\0".encode() for line in (NATIVE, f"shop: {NATIVE}", log_line())]
    assert from_topic(records) == read([NATIVE, NATIVE, log_line()])
    lines = [log_line(client="a.example 192.0.2.8"), log_line(client="192.0.2.8, 10.0.0.1")]
    assert read([f"<14>{line}" for line in lines], keep_host=True) == read(lines, keep_host=True)


def test_an_otlp_time_of_zero_is_not_known():
    record = {"timeUnixNano": "0", "observedTimeUnixNano": str(T0 * 10**9)}
    assert read([json.dumps(record | {"attributes": samples.OTEL})]) == read([log_line()])


def test_the_legacy_rules_know_no_later_format():
    later = [line for name, line in ALL if name in ("cloudflare", "envoy", "s3", "ga4", "umami")]
    assert set(items(later, policy=LEGACY)) <= {"malformed", "no_visitor", "no_item", "bad_time"}
