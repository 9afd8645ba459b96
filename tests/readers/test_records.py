"""Records that hold many events, and lines that a container's runtime has split."""

import json

import pytest

from tests.support import samples
from tests.support.events import T0, log_line
from tests.support.reading import fields_of, items, read
from tests.support.samples import WRAPPERS, cri_parts, docker_parts

EVENTS = [{"visitor": "v", "item": f"/{n}", "time": T0} for n in range(3)]
LINES = [log_line(f"/{n}") for n in range(3)]
MANY = {
    "array": json.dumps(EVENTS),
    "array of lines": json.dumps(LINES),
    "JSON Lines": "\n".join(map(json.dumps, EVENTS)) + "\n",
    "log lines": "\r\n".join(LINES),
    "batch": json.dumps({"batch": EVENTS, "sentAt": T0}),
    "two arrays": json.dumps({"a": [{"events": EVENTS[:1]}, {"events": EVENTS[1:]}]}, indent=1),
    "a visit": json.dumps(
        {"visitorId": "v", "actions": [{"url": e["item"], "ts": T0} for e in EVENTS]}
    ),
    "in an envelope": WRAPPERS["filebeat"](json.dumps({"records": EVENTS})),
    "lines in an envelope": WRAPPERS["filebeat"]("\n".join(LINES)),
    "otlp": json.dumps(samples.otlp(*({"body": {"stringValue": line}} for line in LINES))),
    "over 256 KiB": json.dumps({"records": [each | {"x": "x" * 200_000} for each in EVENTS]}),
}


@pytest.mark.parametrize("name", MANY)
def test_each_event_of_a_record_is_read_in_its_place(name):
    found = fields_of([log_line("/before"), MANY[name], "junk", MANY[name]])
    assert [(each["record"], each.get("item")) for each in found] == [
        *((0, b"/before"), (1, b"/0"), (1, b"/1"), (1, b"/2")),
        *((2, None), (3, b"/0"), (3, b"/1"), (3, b"/2")),
    ]


def test_the_events_of_a_visit_have_its_visitor():
    assert read([MANY["a visit"]]) == read([MANY["array"]])


def test_an_events_own_array_is_no_batch_and_a_stack_trace_is_one_record():
    order = json.dumps(EVENTS[0] | {"products": EVENTS})
    trace = WRAPPERS["filebeat"]("Traceback:\n  File a.py\nValueError")
    assert items([order, trace, '{"records": []}', "[]"]) == [
        "/0",
        "malformed",
        "no_visitor",
        "malformed",
    ]


def test_a_bad_event_of_a_batch_costs_only_itself():
    batch = {"records": [EVENTS[0], 17, {"visitor": "v"}, EVENTS[1] | {"x": "x" * 300_000}]}
    assert items([log_line(), json.dumps(batch)]) == [
        "/docs",
        "/0",
        "malformed",
        "no_item",
        "too_large",
    ]


@pytest.mark.parametrize("parts_of", [docker_parts, cri_parts])
@pytest.mark.parametrize("block", [1 << 20, 20_000, 5000])
def test_split_lines_are_joined(parts_of, block):
    # The second ends just where a part does, and the third has an escape there.
    lines = [log_line("/a?" + "x" * 40_000), json.dumps(EVENTS[0]).rjust(16384)]
    lines.append(json.dumps({"x": "x" * 16376 + '"é'} | EVENTS[1], ensure_ascii=False))
    first, *others = (part for line in lines for part in parts_of(line))
    log = [*parts_of(log_line()), first, *parts_of("a warning", "stderr"), *others]
    expected = read([log_line(), lines[0], "a warning", *lines[1:]])
    assert read(log, block) == expected
    assert read([*log, first], block) == [*expected, "malformed"]
