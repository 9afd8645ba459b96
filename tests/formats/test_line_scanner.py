"""The scanner for lines and tables against Python, which reads whatever the scanner leaves."""

import csv
import io
import random

import pytest

from stream_retention.formats.parse import table
from stream_retention.formats.spec.policy import CURRENT, LEGACY
from tests.formats.test_fuzz import mangled
from tests.formats.test_log_format import CASES
from tests.support.events import AGENT, T0
from tests.support.reading import differences, read, scanned_share
from tests.support.samples import BY_ADDRESS, PLUS_AGENT, TWICE_ENCODED, WRAPPERS

EVERY_PART = {"keep_query": ("a", "id"), "keep_host": True}
W3C = "#Fields: date time c-ip cs-method cs-uri-stem cs-uri-query sc-status cs(User-Agent)"
LAYOUTS = CASES | {
    W3C: f"2026-03-03 10:00:00 192.0.2.8 GET /Docs id=7 200 {PLUS_AGENT}",
    f"{W3C} x-edge-location": (
        f"2026-03-03\t10:00:00\t192.0.2.8\tGET\t/caf%25C3%25A9\t-\t200\t{TWICE_ENCODED}\tFRA"
    ),
    "time,visitor,note,item": '2026-03-03T10:00:00Z, v ,"a ""b""","/a,b"',
}
CELLS = {
    "visitor": ["v1", "v2", " v1 ", "NULL", "é", "\u00a0v1", "v1\u3000", "-", "", 'a"b'],
    "ip": ["192.0.2.1", "", "\\N"],
    "request": ["GET /r HTTP/1.1", "POST /r", "/bare", "", "junk"],
    "item": ["/a", "/a,b", "/é", "", "/x.css", "sku\t1", "two\nlines", "a\rb"],
    "time": [T0, "2026-03-03 10:00:00", "14/03/2026 10:00", "", "time", "soon"],
    "status": [200, 404, "paid", 0],
    "user agent": [AGENT, "curl/8", "NA"],
    "note": ["", 'say "hi"', "a;b|c", "x"],
}


def test_known_formats():
    lines = [
        line for name, line in BY_ADDRESS if name in ("alb", "envoy", "s3") or "[Client" in line
    ]
    lines = [line for line in lines if not line.startswith("{")]
    assert scanned_share(lines) == 1
    wrapped = [WRAPPERS[name](line) for name in ("cri", "syslog", "kubectl") for line in lines]
    assert differences([*mangled(lines, 4000), *mangled(wrapped, 500)], **EVERY_PART) == []


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout[:25])
def test_layouts(layout):
    line = LAYOUTS[layout]
    lines = [*mangled([line], 500), *(wrap(line) for wrap in WRAPPERS.values())]
    assert differences(lines, log_format=layout, **EVERY_PART) == []
    if "\\" not in line and not line.startswith("{"):
        assert scanned_share([line], log_format=layout) == 1


@pytest.mark.parametrize("delimiter", ",\t")
@pytest.mark.parametrize("policy", [CURRENT, LEGACY], ids=["current", "legacy"])
def test_tables(monkeypatch, delimiter, policy):
    monkeypatch.setattr(table, "_SHORTEST_RUN", 8)
    generator, rows = random.Random(0), []
    for _ in range(2500):
        row, text = (
            [generator.choice(each[: generator.choice([1] * 6 + [99])]) for each in CELLS.values()],
            io.StringIO(),
        )
        quoting = generator.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(text, delimiter=delimiter, quoting=quoting).writerow(row)
        is_damaged = generator.random() < 0.02
        rows.append(
            f"{next(mangled([text.getvalue()], 1, generator))}\n" if is_damaged else text.getvalue()
        )
    content = delimiter.join(CELLS) + "\n" + "".join(rows)
    options = {"policy": policy, "date_order": "dmy"}
    expected = read(content, is_compiled=False, **options)
    assert read(content, **options) == read(content, 20_000, **options) == expected
    assert scanned_share(content, **options) > 0.3
