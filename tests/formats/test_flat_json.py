"""The kernel for flat JSON against the general reader, which takes whatever it leaves."""

import json
import random

import numpy as np
import pytest

from stream_retention.formats.scan.flat_json import FlatJsonReader
from tests.formats.test_fuzz import mangled
from tests.support.events import T0
from tests.support.reading import read

TIMES = [T0, T0 * 1000, T0 + 0.25, T0 * 10**9, str(T0), "2026-03-03T10:00:00.5+01:00", 1e9, -1, 0]
USUAL = {
    "visitor": ["v", "é", 17, 17.0, "17", "a b"],
    "Visitor_ID": ["w"],
    "item": ["/a", "/a?b", "/x.css", "sku 1", 4711],
    "url": ["https://h.example/b"],
    "time": TIMES,
    "ts": TIMES,
    "ip": ["192.0.2.1", "10.0.0.1"],
    "xff": ["192.0.2.7, 10.0.0.2"],
    "user_agent": ["Mozilla/5.0 Firefox/140.0", "curl/8"],
    "status": [200, "200", 404, "000", "paid", 200.0],
    "method": ["GET", "get", "POST", "card"],
    "host": ["h.example"],
    "extra": [{"item": "/no", "a": [1, -2.5e-3, {"b": [[]]}, "]"]}, 'quo"te\\', 10**50],
}
ODD = [None, "", "-", True, [], {}, "\u2028\n", " x "]


def drawn(generator):
    names = generator.sample(sorted(USUAL), generator.randrange(5))
    names += [name for name in ("visitor", "item", "time") if generator.random() < 0.9]
    generator.shuffle(names)
    colon, comma = generator.choice([(":", ","), (": ", ", "), (" :\t", " , ")])
    values = [generator.choice(USUAL[n] if generator.random() < 0.9 else ODD) for n in names]
    texts = [json.dumps(value, ensure_ascii=generator.random() < 0.3) for value in values]
    return "{" + comma.join(f'"{n}"{colon}{t}' for n, t in zip(names, texts, strict=True)) + "}"


@pytest.mark.parametrize("options", [{}, {"item_field": "url", "filter": False}])
def test_the_kernel_changes_no_result(monkeypatch, options):
    generator, taken, kernel = random.Random(0), [], FlatJsonReader.read
    whole = [drawn(generator) for _ in range(24_000)]
    lines = [*whole, *mangled(whole, 8000)]

    def counting(self, *arguments):
        is_read, fields = kernel(self, *arguments)
        taken.append(is_read.sum())
        return is_read, fields

    monkeypatch.setattr(FlatJsonReader, "read", counting)
    quick = read(lines, format="json", **options)
    assert sum(taken) > 500
    monkeypatch.setattr(
        FlatJsonReader, "read", lambda _, __, rows, ___: (np.zeros_like(rows), None)
    )
    slow = read(lines, format="json", **options)
    assert [each for each in zip(lines, quick, slow, strict=True) if each[1] != each[2]] == []
