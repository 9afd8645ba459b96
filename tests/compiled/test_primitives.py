"""Hashing, the hash table and the timeline, each against a slow twin."""

import os
import struct
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.rows import Rows
from stream_retention.compiled.table import Table, locate, remove
from stream_retention.compiled.text import Text
from stream_retention.sketch.store import timeline

words = st.integers(-(2**63), 2**63 - 1)


def slow_siphash13(key, message):
    mask = 2**64 - 1
    constants = struct.unpack(">4Q", b"somepseudorandomlygeneratedbytes")
    v = [constant ^ (key[index % 2] & mask) for index, constant in enumerate(constants)]

    def mix():
        for a, b, bits, turn in ((0, 1, 13, 32), (2, 3, 16, 0), (0, 3, 21, 0), (2, 1, 17, 32)):
            v[a] = (v[a] + v[b]) & mask
            v[b] = ((v[b] << bits | v[b] >> 64 - bits) & mask) ^ v[a]
            v[a] = (v[a] << turn | v[a] >> 64 - turn) & mask

    padded = message + bytes(7 - len(message) % 8) + bytes([len(message) % 256])
    for (word,) in struct.iter_unpack("<Q", padded):
        v[3] ^= word
        mix()
        v[0] ^= word
    v[2] ^= 0xFF
    for _ in range(3):
        mix()
    return struct.unpack("<q", struct.pack("<Q", v[0] ^ v[1] ^ v[2] ^ v[3]))[0]


@given(st.tuples(words, words), st.lists(st.binary(max_size=300), max_size=5), words, words)
def test_hashes_are_siphash(key, messages, first, second):
    found = HashKey(*key).hash_text(Text.of_bytes(messages))
    assert found.tolist() == [slow_siphash13(key, message) for message in messages]
    found = HashKey(*key).hash_pairs(np.array([first]), np.array([second]))
    assert found.tolist() == [slow_siphash13(key, struct.pack("<qq", first, second))]


@pytest.mark.skipif(sys.hash_info.algorithm != "siphash13", reason="this Python hashes otherwise")
def test_hashes_equal_cpythons_own_siphash():
    messages = [bytes(range(length)) for length in range(1, 40)]
    command = [sys.executable, "-c", f"print([hash(message) for message in {messages}])"]
    theirs = subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": "0"}, text=True)
    assert str(HashKey(0, 0).hash_text(Text.of_bytes(messages)).tolist()) == theirs.strip()


@given(st.lists(st.text(st.characters() | st.sampled_from("\n\0"))))
def test_text_holds_any_strings(strings):
    strings = [text.encode("utf-8", "replace").decode() for text in strings]
    assert Text.of_strings(strings).values() == [text.encode() for text in strings]


@given(st.lists(words | st.sampled_from([0, -(2**63), 2**63 - 1])))
def test_integers_are_written_as_python_writes_them(numbers):
    assert Text.of_integers(np.array(numbers, np.int64)).values() == [b"%d" % n for n in numbers]


def test_the_table_behaves_like_a_dict():
    random, table, twin = np.random.default_rng(0), Table(1), {}
    keys = random.integers(-(2**63), 2**63 - 1, 300)
    for step in range(1, 20_000):
        key = int(random.choice(keys))
        table.reserve(1)
        slot = locate(table.rows, key)
        assert table.rows[slot, 1] == twin.get(key, 0)
        if random.random() < (0.9 if step // 2000 % 2 else 0.2):
            table.rows[slot] = key, step
            twin[key] = step
        elif twin.pop(key, None):
            remove(table.rows, slot)
        table.used = len(twin)
        table.trim(1)
    assert dict(table.entries().tolist()) == twin


@given(
    st.lists(st.tuples(st.lists(st.integers(0, 40)), st.integers(-20, 20))),
    st.sampled_from([1, 2**31]),
)
def test_the_timeline_behaves_like_a_sorted_list(steps, scale):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(timeline, "_SEGMENT_ROWS", 4)
        line, twin, serial = timeline.Timeline(), [], 0
        for times, cut in steps:
            times = np.sort(np.array(times, np.int64)) * scale
            serials = serial + np.arange(len(times))
            serial += len(times)
            line.insert(Rows(times, serials, (serials * 1000).astype(np.int32)))
            line.drop_before(cut * scale)
            twin = sorted([*twin, *zip(times.tolist(), serials.tolist(), strict=True)])
            twin = [row for row in twin if row[0] >= cut * scale]
            if cut % 3 == 0:
                line.rewrite(lambda rows: rows.select(rows.visitors % 5 != 0))
                twin = [row for row in twin if row[1] % 5]
            found = Rows.join(list(line.between(10 * scale, 30 * scale)))
            expected = [(t, n, n * 1000) for t, n in twin if 10 * scale <= t < 30 * scale]
            assert list(zip(*found, strict=True)) == expected
            assert line.size == len(twin)
