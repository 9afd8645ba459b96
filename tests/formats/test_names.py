"""Any other JSON or table: roles by name at any depth and by look, and `--where`."""

import csv
import io
import json
import shlex

import pytest

from stream_retention.app.checking import check
from stream_retention.core.errors import RunError
from stream_retention.formats.spec.options import Where
from stream_retention.formats.spec.policy import LEGACY
from stream_retention.formats.spec.roles import naming_of
from stream_retention.readers.documents import open_document
from tests.support import samples
from tests.support.events import AGENT, T0, log_line
from tests.support.reading import fields_of, items, read, read_options

REQUESTS = [
    ("192.0.2.8", "GET", "/docs", 200, AGENT),
    ("192.0.2.9", "GET", "/pricing", 304, AGENT),
    ("192.0.2.9", "POST", "/login", 200, AGENT),
    ("192.0.2.7", "GET", "/gone", 404, AGENT),
    ("192.0.2.6", "GET", "/docs", 200, "Mozilla/5.0 (compatible; Googlebot/2.1)"),
]
EXPECTED = read(
    [log_line(path, ip, method=m, status=s, agent=agent) for ip, m, path, s, agent in REQUESTS]
)
OBSCURE = [dict(zip("abcde", row, strict=True)) | {"f": T0, "size": 200} for row in REQUESTS]


def as_json(events):
    return "\n".join(map(json.dumps, events))


def as_csv(events):
    writer = csv.DictWriter(text := io.StringIO(), list(events[0]))
    writer.writeheader()
    writer.writerows(events)
    return text.getvalue()


def advice(content, **options):
    options = read_options(**options)
    document = open_document("test", iter([content.encode()]), options)
    return " ".join(check([document], options, 100).advice)


@pytest.mark.parametrize(
    ("path", "role"),
    [
        ("http.request.headers.User-Agent", "agent"),
        ("RequestMethod", "method"),
        ("http_status", "status"),
        ("response.code", "status"),
        ("context_page_path", "item"),
        ("client.ip", "address"),
        ("res.headers.content-type", "content_type"),
        ("req.headers.content-type", None),
        ("request_time", None),
        ("upstream_status", None),
        ("upstream.status", None),
        ("log.file.path", None),
        ("host.ip", None),
        ("referrer.path", None),
        ("session_id", None),
    ],
)
def test_what_a_name_says(path, role):
    naming = naming_of(path)
    assert (naming and naming.role) == role


def test_the_path_as_it_was_asked_for_beats_the_one_after_rewrites():
    base = {"remote_addr": "192.0.2.8", "time": T0, "uri": "/index.php"}
    events = [base | {"request_uri": "/a"}, base | {"request": "GET /b HTTP/1.1"}, base]
    assert items(as_json(events)) == ["/a", "/b", "/"]
    assert items(as_json(events), policy=LEGACY) == ["/index.php"] * 3


def test_what_describes_a_route_is_not_taken_for_the_requests():
    event = {"ip": "192.0.2.8", "method": "GET", "path": "/docs/7", "started_at": T0}
    event |= {"routeKey": "GET /docs/{id}", "route": {"created_at": T0 - 10**7}}
    assert read(as_json([event]))[0][1:] == ("/docs/7", T0)
    del event["started_at"]
    assert fields_of([json.dumps(event)])[0]["times"] == 7  # the record's own


def test_an_envelopes_own_names_come_last():
    inner = {"visitor": "v", "page": "/docs"}
    outer = {"@timestamp": T0 + 99, "path": "/var/log/a.log", "host": {"ip": "10.0.0.1"}}
    events = [outer | {"json": inner | {"time": T0}}, outer | {"json": inner}]
    assert [event[1:] for event in read(as_json(events))] == [("/docs", T0), ("/docs", T0 + 99)]


@pytest.mark.parametrize("write", [as_json, as_csv])
def test_roles_are_found_by_their_look_and_check_has_the_flags_for_serve(write):
    assert read(write(OBSCURE)) == EXPECTED
    words = shlex.split(advice(write(OBSCURE)).partition("so give it ")[2])[:12]
    assert set(zip(words[::2], words[1::2], strict=True)) == {
        *(("--field", each) for each in ("address=a", "method=b", "status=d", "agent=e")),
        *(("--item-field", "c"), ("--time-field", "f")),
    }


def test_a_date_and_a_time_apart_and_a_time_that_is_a_duration():
    apart = [{"visitor": "v", "item": "/docs", "Tag": "2026-03-03", "Uhrzeit": "10:00:00"}]
    timed = [{"visitor": "v", "item": "/docs", "time": 0.004, "at": "2026-03-03T10:00:00Z"}]
    assert read(as_csv(apart))[0][2] == read(as_json(timed))[0][2] == T0


def test_what_is_ambiguous_is_not_guessed_and_check_has_all_the_flags():
    events = [each | {"g": each["d"]} for each in OBSCURE]
    assert "/gone" in items(as_json(events))
    text = advice(as_json(events))
    assert "'d' or 'g' may be the status" in text
    assert all(flag in text for flag in ("--field status=d", "--item-field c", "agent=e"))
    orders = [{"customer": n % 3, "product": n, "when": T0 + n, "price": 200} for n in range(9)]
    with pytest.raises(RunError, match=r"Perhaps: .*--visitor-field customer --item-field product"):
        read(as_csv(orders))


@pytest.mark.parametrize("name", "bde")
def test_an_unread_status_method_or_agent_is_named(name):
    usual = dict(zip("abcdef", ("ip", "method", "path", "status", "ua", "time"), strict=True))
    events = [
        {key if key == name else usual.get(key, key): v for key, v in e.items()} for e in OBSCURE
    ]
    assert f"{name!r} looks like the" in advice(as_json(events), policy=LEGACY)
    layout = " ".join(f'"${key}"' for key in events[0])
    lines = "\n".join(" ".join(f'"{value}"' for value in each.values()) for each in events)
    assert f"={name}" in advice(lines, log_format=layout)


def wheres(*texts):
    return {"where": tuple(map(Where.parse, texts))}


@pytest.mark.parametrize("write", [as_json, as_csv])
def test_where_chooses_events(write):
    kinds = [("page_view", "a", 1), ("click", "a", 1), ("page_view", "b", 0), ("screen", "a", "")]
    events = [
        {"visitor": "v", "item": f"/{n}", "time": T0, "event": kind, "site": site, "n": number}
        for n, (kind, site, number) in enumerate(kinds)
    ]

    def chosen(*texts):
        return [item for item in items(write(events), **wheres(*texts)) if item != "not_a_view"]

    assert chosen("event=page_view") == ["/0", "/2"]
    assert chosen("Event=page_view", "Event=screen", "site=a") == ["/0", "/3"]
    assert chosen("event!=click", "n!=") == ["/0", "/2"]
    assert (chosen("n=0"), chosen("nowhere=1")) == (["/2"], [])
    assert "--where event=page_view" in advice(write(events))
    assert "--where" not in advice(write(events), **wheres("event=page_view"))


def test_where_looks_into_lines_and_envelopes_and_replaces_a_formats_own_choice():
    lines = [log_line("/a", client="a.example 192.0.2.8"), log_line("/b", status=304)]
    assert items(lines, **wheres("host=a.example")) == ["/a", "not_a_view"]
    assert items(lines, **wheres("status=304")) == ["not_a_view", "/b"]
    pods = [json.dumps({"log": lines[0], "kubernetes": {"app": app}}) for app in ("web", "api")]
    assert items(pods, **wheres("kubernetes.app=web", "status=200")) == ["/a", "not_a_view"]
    tracked = [
        json.dumps(samples.GA4 | {"event_name": n, "page_location": "/a"})
        for n in ("page_view", "open")
    ]
    assert items(tracked) == items(tracked, item_field="page_location") == ["/a", "not_a_view"]
    assert items(tracked, **wheres("event_name=open")) == ["not_a_view", "/a"]


def flat(event, prefix=""):
    return {
        path: inner
        for key, value in event.items()
        for path, inner in (
            flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        ).items()
    }


@pytest.mark.parametrize("name", ["posthog", "ga4", "umami", "mixpanel", "amplitude", "cloudflare"])
def test_a_formats_table_is_read_like_its_json(name):
    for line in (line for own, line in samples.BY_ID + samples.BY_ADDRESS if own == name):
        event = json.loads(line)
        event = event["event"] if isinstance(event.get("event"), dict) else event
        in_cells = {k: json.dumps(v) if isinstance(v, dict | list) else v for k, v in event.items()}
        tables = [in_cells]
        if "event_params" not in event:
            tables += [flat(event), {f"*.{key.upper()}": v for key, v in flat(event).items()}]
        for row in tables:
            header, text = as_csv([row]).splitlines()
            assert read([header, text]) == read([text], log_format=header) == read([line]), header


def test_sources_and_devices_are_given_where_they_are_logged():
    lines = [line for _, line in samples.BY_ADDRESS + samples.BY_ID]
    for line, fields in zip(lines, fields_of(lines), strict=True):
        assert (fields.get("referrer") == samples.REFERRER.encode()) == ("news.example" in line), (
            line
        )
        assert (fields.get("device") == b"mobile") == ('"mobile"' in line), line
        assert (fields.get("campaign") == b"mail") == ('"mail"' in line), line
