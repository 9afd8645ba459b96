"""Seeded damage to every format. tests/test_kernels.py runs this with bounds checks on."""

import json
import random

import pytest

from stream_retention.formats.spec.options import Selection
from stream_retention.web.networks import PRIVATE
from tests.formats.test_log_format import CASES
from tests.support.events import log_line
from tests.support.reading import read
from tests.support.samples import BY_ADDRESS, BY_ID, WRAPPERS

PLAIN = log_line()
FOR_SCANNERS = [
    log_line("/a\\x41?b", client="h.example:1 [::1]:80, 10.0.0.1"),
    log_line("http://h/p", time="2026-03-03T10:00:00.5Z", client="\x1b[0m::ffff:10.0.0.1"),
    log_line(client='h.example "2001:db8::1.2.3.4, fe80::1%1" unix:') + ' "1.2.3.4:5, [::1]"',
    log_line(client="x | h.example").replace("- - [", "i u [").replace('"-"', "-"),
    '{"visitor": "v", "ip": "[::1]:2", "item": "/a", "time": "2026-03-03 10:00:00,1+01:00"}',
]
EVERY_RULE = {"keep_query": ("id",), "exclude": Selection((), ("x.*",), PRIVATE)}


def mangled(seeds, count, generator=None):
    generator = generator or random.Random(0)
    for _ in range(count):
        line = generator.choice(seeds)
        for _ in range(generator.randrange(1, 5)):
            at = generator.randrange(len(line) + 1)
            insert = generator.choice(["", "null", "{}", "[]", *'"\\[] -,:.%x9{\0\t\x1b\udcef'])
            line = line[:at] + insert + line[at + generator.choice([0, 1, 1, 8, 500]) :]
        yield line[generator.choice([0, 0, 0, 0, 9, 30]) :].strip() or "x"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["scanners", "others"])
def test_mangled_lines_never_disturb_their_neighbours(kind):
    others = [wrap(line) for wrap in (str, *WRAPPERS.values()) for _, line in BY_ADDRESS + BY_ID]
    damaged = list(mangled(FOR_SCANNERS, 50_000) if kind == "scanners" else mangled(others, 10_000))
    events = read([line for each in damaged for line in (PLAIN, each)], 200_000, **EVERY_RULE)
    assert len(events) == 2 * len(damaged)
    assert set(events[::2]) == set(read([PLAIN]))
    assert 100 < sum(isinstance(event, tuple) for event in events[1::2]) < len(damaged)
    # Alone, a line ends its buffer, where an overrun would show. It must also mean the same.
    for line, event in list(zip(damaged, events[1::2], strict=True))[:500]:
        assert read([PLAIN, line], **EVERY_RULE)[1:] == [event]
        assert len(read(line, format="combined")) == 1


def test_values_of_any_type_in_any_field():
    def variants(value):
        yield from (None, True, -1, 1e400, "", "{", [], [None], [[1]], {}, {"a": 1})
        for key, inner in value.items() if isinstance(value, dict) else ():
            yield from (value | {key: each} for each in variants(inner))

    events = [json.loads(line) for _, line in BY_ADDRESS + BY_ID if line.startswith("{")]
    lines = [json.dumps(variant) for event in events for variant in variants(event)]
    assert len(read([PLAIN, *lines], **EVERY_RULE)) == len(lines) + 1 > 1500


def test_pasted_formats_survive_too():
    for pasted, line in CASES.items():
        lines = [*mangled([line], 500), " " * 100_000 + "x", '" ' * 50_000, "a, " * 50_000]
        assert len(read(lines, log_format=pasted)) == len(lines)
