import random

import numpy as np

from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.text import Text
from stream_retention.compiled.value_cache import ValueCache


def test_each_distinct_value_is_judged_once():
    generator, numbers = random.Random(0), {}

    def judge(value):
        assert value not in numbers
        return numbers.setdefault(value, len(numbers) + 1)

    verdicts = ValueCache(HashKey(1, 2), judge)
    for size in (0, 1, 50, 5000, 3, 20_000):
        # Values that differ in one byte, or only by zeros at their end.
        values = [
            b"x" * generator.randrange(40)
            + bytes(generator.choices(b"\0a", k=generator.randrange(9)))
            for _ in range(size)
        ]
        wanted = np.array([generator.random() < 0.9 for _ in values], bool)
        found = verdicts.of(Text.of_bytes(values), wanted).tolist()
        assert found == [numbers[v] if w else 0 for v, w in zip(values, wanted, strict=True)]
