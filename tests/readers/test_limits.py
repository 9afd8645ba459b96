"""Small inputs that could cost much are read in bounded pieces, or refused at a named limit."""

import csv
import gzip
import json
import tarfile
import zipfile
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest

from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.text import Text
from stream_retention.core.errors import RunError
from stream_retention.events.clicks import Reason
from stream_retention.formats.parse.detection import Detector
from stream_retention.formats.parse.extraction import Envelopes
from stream_retention.readers import allowance, parquet, records, zip_archives
from stream_retention.readers.allowance import MIB, Allowance, Growth
from stream_retention.readers.compression import zstd
from stream_retention.rules.rules import Rules
from tests.support.events import T0, log_line
from tests.support.packing import as_parquet, tarred, zipped
from tests.support.reading import items, read, read_options

EVENT = {"visitor": "v", "item": "/a", "time": T0}
LINE = log_line().encode() + b"\n"
ZEROS = bytes(2 * MIB)


@pytest.mark.parametrize(
    "record",
    [
        "[" + "{}," * 5_000_000 + "{}]",
        '{"records": [' + json.dumps(EVENT) + ',{"a": 12345678}' * 700_000 + "]}",
        "[" + json.dumps(EVENT) + ",{}" * 100_000 + "]",
        json.dumps({"visitor": "v" * 400, "actions": [{"url": "/a", "ts": T0}] * 50_000}),
    ],
    ids=["values", "objects", "scraps", "inherited"],
)
def test_a_record_that_holds_too_much_is_one_drop(record, caplog):
    assert items([log_line(), record, log_line()]) == ["/docs", "too_large", "/docs"]
    assert "16 MiB, 700,000 objects and 2,000,000 values" in caplog.text


def test_the_shortest_events_are_no_scraps():
    batch = '{"visitor":"v","actions":[' + ",".join(['{"url":"/"}'] * 20) + "]}"
    assert items([log_line(), batch]) == ["/docs", *["bad_time"] * 20]


def test_short_records_are_read_once_a_slice_and_keep_their_places(monkeypatch):
    monkeypatch.setattr(records, "SLICE_RECORDS", 1000)
    lines = ["a", "{}", log_line(), "[{},{}]", "b", "a\0"] * 500
    outcomes = ["malformed", "no_visitor", "/docs", *["no_visitor"] * 2, *["malformed"] * 2]
    assert items(lines) == outcomes * 500
    reader = records.RecordReader(Rules(HashKey(1, 2), read_options()), read_options())
    with mock.patch.object(Detector, "detect", autospec=True, side_effect=Detector.detect) as spy:
        _, origins = reader.read_each(Text.of_strings(lines))
    assert np.bincount(origins).tolist() == [1, 1, 1, 2, 1, 1] * 500
    assert max(len(call.args[1].starts) for call in spy.call_args_list) == 167 + 5


def test_short_records_keep_their_own_keys_and_times():
    options = read_options(item_field="p")
    reader = records.RecordReader(Rules(HashKey(1, 2), options), options)
    times = (T0 + np.arange(900) // 30) * 1_000_000
    envelopes = Envelopes(Text.of_strings(["", "", "key"] * 300), times)
    clicks = reader.read(Text.of_strings(['{"p":1}'] * 900), envelopes)
    assert clicks.reasons.tolist() == [Reason.NO_VISITOR, Reason.NO_VISITOR, Reason.KEPT] * 300
    assert clicks.times[2::3].tolist() == times[2::3].tolist()


def test_a_container_line_over_the_limit_costs_only_itself():
    stamp = "2026-03-03T10:00:00.0Z stdout"
    parts = [f"{stamp} P {'x' * 16384}"] * 1300
    found = items([*parts, f"{stamp} F x", f"{stamp} F {log_line()}"], block=4 * MIB)
    assert set(found[:-1]) == {"too_large"} and found[-1] == "/docs"


def test_rows_that_each_open_a_quote_are_not_swallowed_again_and_again(monkeypatch):
    real_reader, lines_read = csv.reader, []

    def reader(lines, **options):
        return real_reader((lines_read.append(line) or line for line in lines), **options)

    monkeypatch.setattr(csv, "reader", reader)
    table = ["time,visitor,item", *['a","'] * 1000, f"{T0},v,/a"]
    assert items(table) == [*["malformed"] * 1000, "/a"]
    assert len(lines_read) < 4000


def test_headers_of_a_w3c_log(caplog):
    header, row = "#Fields: date time c-ip cs-uri-stem", "2026-03-03 10:00:00 192.0.2.1 /a"
    assert items([header, row, header + " x" * 9000, row, header, row]) == ["/a", "malformed", "/a"]
    assert "limit of 16 KiB" in caplog.text
    with pytest.raises(RunError, match="limit of 2,000 times"):
        read([header, f"{header} x"] * 1100)


@pytest.mark.parametrize("kind", [tarfile.GNUTYPE_LONGNAME, tarfile.XHDTYPE, tarfile.XGLTYPE])
def test_a_huge_tar_header_is_refused_unread(read_bytes, kind):
    entry = tarfile.TarInfo("a")
    entry.type, entry.size = kind, 3 << 30
    with pytest.raises(RunError, match="tar header over the limit of 64 KiB"):
        read_bytes(gzip.compress(entry.tobuf(tarfile.GNU_FORMAT) + ZEROS))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zstd.compress(LINE + 4 * ZEROS), "unpacks to more than the limit"),
        (zipped(dict.fromkeys("abcd", ZEROS), zipfile.ZIP_BZIP2), "unpacks to more than the limit"),
        (gzip.compress(b"PK\x03\x04" + ZEROS), "temporary file over the limit"),
        (zstd.compress(tarred({".a": b""})[:512] * 2100), "more files than the limit"),
        (zipped(dict.fromkeys((n * 60_000 for n in "abcdefghi"), b"")), "zip index over the limit"),
    ],
    ids=["stream", "members", "like a zip", "many files", "index"],
)
def test_packed_files_that_grow_too_much(read_bytes, monkeypatch, content, message):
    monkeypatch.setattr(allowance, "UNPACKED", allowance.UNPACKED._replace(base=MIB))
    monkeypatch.setattr(allowance, "TEMPORARY", allowance.TEMPORARY._replace(base=MIB))
    monkeypatch.setattr(zip_archives, "MAX_INDEX_BYTES", MIB // 2)
    with pytest.raises(RunError, match=message):
        read_bytes(content)


def test_a_single_gzip_is_never_refused(read_bytes, monkeypatch):
    monkeypatch.setattr(allowance, "UNPACKED", allowance.UNPACKED._replace(base=0))
    assert read_bytes(gzip.compress(8 * ZEROS + LINE)) == read(LINE)


def parquet_with(rows, options=None, **more):
    table = pa.table({name: [value] * rows for name, value in EVENT.items()} | more)
    return as_parquet(table, rows, compression="zstd", store_schema=False, **options or {})


def repeated(rows, size):
    return pa.DictionaryArray.from_arrays([0] * rows, ["x" * size])


def blocks_of(content, **options):
    file = pa.BufferReader(content)
    return parquet.json_lines_of(file, read_options(**options), Allowance(file.size))


def test_unused_parquet_columns_are_not_read(read_bytes):
    blob = repeated(4096, 300_000)
    nested = pa.StructArray.from_arrays([blob, pa.repeat("GET", 4096)], ["blob", "method"])
    content = parquet_with(4096, blob=blob, more=nested)
    assert json.loads(next(blocks_of(content)).split()[0]) == EVENT | {"more": {"method": "GET"}}
    assert read_bytes(content) == read([json.dumps(EVENT)]) * 4096


def test_parquet_columns_are_used_by_flag_by_look_and_for_the_json_in_them(read_bytes):
    events = [
        {
            "c1": f"192.0.2.{n % 99}",
            "c2": f"/{n % 3}",
            "time": T0,
            "shop": "ab"[n % 2],
            "late": None,
        }
        for n in range(4200)
    ]
    events[-1]["late"] = json.dumps({"user_agent": "Googlebot/2.1"})
    content = as_parquet(pa.Table.from_pylist(events), 2050)
    lines = list(map(json.dumps, events))
    assert read_bytes(content) == read(lines) and read(lines)[-1] == "bot"
    assert read_bytes(content, item_field="shop") == read(lines, item_field="shop")


DELTAS = {"use_dictionary": False, "column_encoding": {"agent": "DELTA_BYTE_ARRAY"}}


@pytest.mark.parametrize("options", [{}, DELTAS], ids=["dictionary", "deltas"])
def test_large_parquet_cells_in_use_come_a_few_at_a_time(options):
    content = parquet_with(200, options, agent=["x" * 100_000] * 200)
    blocks = [(len(block), block.count(b"\n")) for block in blocks_of(content)]
    assert max(size for size, _ in blocks) < 5 * MIB and sum(rows for _, rows in blocks) == 200


def test_a_huge_parquet_column_is_refused_only_if_it_is_in_use(read_bytes, monkeypatch):
    monkeypatch.setattr(parquet, "ROW_GROUP", Growth(MIB, 100))
    assert read_bytes(parquet_with(1, blob=repeated(1, 2 * MIB))) == read([json.dumps(EVENT)])
    with pytest.raises(RunError, match="row group unpacks to more than the limit"):
        read_bytes(parquet_with(1, user_agent=repeated(1, 2 * MIB)))
