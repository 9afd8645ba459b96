"""The JSON scanner against Python, which reads whatever the scanner leaves."""

import json
import random

import pytest

from stream_retention.compiled.text import Text
from stream_retention.formats.parse.detection import Detector
from stream_retention.formats.scan import json_scanner
from stream_retention.formats.scan.json_documents import as_lines
from stream_retention.formats.spec.options import ReadOptions, Where
from stream_retention.formats.spec.policy import LEGACY
from tests.formats.test_fuzz import mangled
from tests.support.events import T0, log_line
from tests.support.reading import differences, read, scanned_share
from tests.support.samples import BY_ADDRESS, BY_ID, WRAPPERS, pairs

TIMES = [T0, T0 * 1000, T0 + 0.25, T0 * 10**9, str(T0), "2026-03-03T10:00:00.5+01:00", 1e9, -1, 0]
TIMES += [T0 + 0.0733926, T0 * 1000 + 0.5, "3 March 2026 10:00", 2 * 10**19]
USUAL = {
    "visitor": ["v", "é", 17, 17.0, "17", "a b", "😀", "\ud800", 'q"\\'],
    "Visitor_ID": ["w"],
    "item": ["/a", "/a?b", "/x.css", "sku 1", 4711, 0, "/é/\n"],
    "url": ["https://h.example/b?id=1", {"path": "/nested"}],
    "request": [
        "GET /r HTTP/1.1",
        "POST http://h/r",
        "/bare",
        "junk",
        "GET / HTTP/",
        {"uri": "/u"},
    ],
    "time": TIMES,
    "ts": TIMES,
    "ip": ["192.0.2.1", "10.0.0.1"],
    "xff": ["192.0.2.7, 10.0.0.2", ["192.0.2.7"], ["192.0.2.7", "10.0.0.2"], [None]],
    "user_agent": ["Mozilla/5.0 Firefox/140.0", "curl/8", ["curl/8"]],
    "status": [200, "200", 404, "000", "paid", 200.0, 0, -1],
    "method": ["GET", "get", "POST", "card"],
    "host": ["h.example"],
    "type": ["page", "track", "other", 1],
    "anonymousId": ["a"],
    "properties": [{"path": "/p"}, '{"path": "/p"}', {"url": "/q", "path": ""}],
    "attributes": [pairs({"url.path": "/o", "n": 1}), [{"name": "url.path", "value": "/o"}]],
    "message": [log_line(), "hello", '{"visitor": "m", "item": "/m", "time": 1772532000}'],
    "extra": [{"item": "/no", "a": [1, -2.5e-3, {"b": [[]]}, "]"]}, 'quo"te\\', 10**50, False],
}
ODD = [None, "", "-", True, [], {}, "\u2028\n", " x "]
EVENTS = [json.loads(line) for _, line in BY_ADDRESS + BY_ID if line.startswith("{")]
OPTIONS = [
    {"keep_query": ("id",), "keep_host": True},
    {"time_field": "ts", "filter": False, "policy": LEGACY},
    {"where": (Where("extra", "false", True), Where("host", "", True)), "filter": False},
]


def shapes(generator, count):
    """As in a real stream, far fewer than there are events."""
    for _ in range(count):
        names = generator.sample(sorted(USUAL), generator.randrange(5))
        names += [name for name in ("visitor", "item", "time") if generator.random() < 0.7]
        generator.shuffle(names)
        yield names, generator.choice([(":", ","), (": ", ", "), (" :\t", " , ")])


def drawn(generator, names, separators):
    colon, comma = separators
    values = [generator.choice(USUAL[n] if generator.random() < 0.93 else ODD) for n in names]
    texts = [json.dumps(v, ensure_ascii=v == "\ud800" or generator.random() < 0.3) for v in values]
    return "{" + comma.join(f'"{n}"{colon}{t}' for n, t in zip(names, texts, strict=True)) + "}"


def varied(generator, value):
    """With its keys in any order, and now and then a value left out or odd."""
    if generator.random() < 0.02:
        return generator.choice(ODD)
    if not isinstance(value, dict):
        return value
    keys = [key for key in value if generator.random() < 0.98]
    if generator.random() < 0.05:
        generator.shuffle(keys)
    return {key: varied(generator, value[key]) for key in keys}


@pytest.fixture
def eager(monkeypatch):
    """No real stream has so many shapes in so few events."""
    for name, value in {"_MOST_LESSONS": 3000, "_LESSONS_A_ROUND": 300}.items():
        monkeypatch.setattr(json_scanner, name, value)


@pytest.mark.parametrize("options", OPTIONS, ids=["current", "legacy", "where"])
def test_the_scanner_changes_no_result_on_any_names(eager, options):
    generator = random.Random(0)
    whole = [drawn(generator, *shape) for shape in shapes(generator, 40) for _ in range(60)]
    lines = [*whole, *mangled(whole, 800)]
    assert differences(lines, **options) == []
    assert scanned_share(whole, **options) > 0.2


def test_the_scanner_changes_no_result_in_any_format(eager):
    generator = random.Random(0)
    events = [varied(generator, event) for event in EVENTS for _ in range(40)]
    whole = [json.dumps(event) for event in events if isinstance(event, dict)]
    assert differences([*whole, *mangled(whole, 1000)], **OPTIONS[0]) == []


def test_it_reads_every_format_that_has_one_event_a_record_and_no_json_in_a_string():
    lines = [json.dumps(event) for event in EVENTS]
    lines += [WRAPPERS[name](log_line("/é")) for name in ("docker", "filebeat", "fluent bit")]
    lines.append(json.dumps({"visitor": "v", "item": "/a", "time": T0 + 0.0733926}))
    left = [line for line in lines if scanned_share([line]) < 1]
    signs = ('"records"', '"resourceLogs"', '{\\"', '"10.0.0.9"]')
    assert [line for line in left if not any(sign in line for sign in signs)] == []


def test_keys_in_any_order_are_learned_and_ids_as_keys_are_given_up():
    generator, headers = random.Random(0), [f"h{n}" for n in range(10)]
    event = {"visitor": "v", "item": "/a", "time": T0}
    shuffled = [
        json.dumps(event | {"headers": dict.fromkeys(generator.sample(headers, 8), "x")})
        for _ in range(2000)
    ]
    assert scanned_share(shuffled) > 0.99
    with_ids = [json.dumps(event | {"by_id": {str(n): 1}}) for n in range(2000)]
    assert set(read(with_ids)) == set(read([json.dumps(event)]))


@pytest.mark.parametrize("is_compiled", [True, False])
def test_optional_fields_do_not_split_a_batch(is_compiled):
    extras = [{}, {"referrer": "https://a.example/"}, {"user_agent": "a/1"}, {"path": "/b"}]
    events = [{"visitor": "v", "url": "/a", "time": T0} | a | b for a in extras for b in extras]
    detector = Detector(ReadOptions(), is_compiled)
    (part,) = detector.detect(Text.of_strings(list(map(json.dumps, events))), None, None).parts
    assert part.fields.item.values() == [each.get("path", "/a").encode() for each in events]


def test_an_array_becomes_the_lines_that_python_would_write_wherever_its_blocks_end():
    generator = random.Random(0)
    for _ in range(300):
        events = generator.choices(EVENTS, k=3) + generator.choices(USUAL["extra"], k=2)
        text = json.dumps(events, indent=generator.choice([None, 1]))
        compact = [json.dumps(each, separators=(",", ":")).encode() for each in events]
        for document in (text, *mangled([text], 2, generator)):
            data, size = document.encode("utf-8", "surrogateescape"), generator.randrange(1, 2000)
            blocks = [data[at : at + size] for at in range(0, len(data), size)]
            lines = b"".join(as_lines(text.encode(), blocks))
            assert lines == b"".join(as_lines(text.encode(), [data]))
            assert document != text or lines.splitlines() == compact
