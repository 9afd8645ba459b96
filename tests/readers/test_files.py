"""Archives, compression, Parquet, and JSON that is not one event a line."""

import bz2
import gzip
import json
import lzma
import sys
import zipfile
from datetime import UTC, datetime

import pyarrow as pa
import pytest

from stream_retention.core.errors import RunError
from stream_retention.readers.compression import zstd
from tests.support import samples
from tests.support.events import T0, log_line
from tests.support.packing import as_parquet, tarred, zipped
from tests.support.reading import items, read

LOG = "".join(f"{log_line(f'/page-{n}')}\n" for n in range(40)).encode()
EVENTS = [{"visitor": "v", "item": f'/a, ]}}"{n}', "time": T0, "x": [[], {}]} for n in range(40)]
LINES = "\n".join(map(json.dumps, EVENTS))


def with_long_window(content):
    compressor = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 30})
    return compressor.compress(content) + compressor.flush()


HALF = LOG.index(b"\n", len(LOG) // 2) + 1
SKIPPABLE = b"\x5e\x2a\x4d\x18\x03\0\0\0abc"
PACKED = {
    "zip": zipped({"logs/": b"", "logs/a": LOG[:HALF], "__MACOSX/._a": b"x", "b": LOG[HALF:]}),
    "gzip in zip": zipped({"a.gz": gzip.compress(LOG), ".DS_Store": b"x"}),
    "tar": tarred({"./a": LOG[: HALF - 1], "empty": b"", "./b.gz": gzip.compress(LOG[HALF:])}),
    "zip in tar in zstd": zstd.compress(tarred({"a.zip": zipped({"a": LOG})})),
    "bzip2 in zip": zipped({"a": LOG[:HALF], "b": LOG[HALF:]}, zipfile.ZIP_BZIP2),
    "lzma in zip": zipped({"a": LOG[:HALF], "b": LOG[HALF:]}, zipfile.ZIP_LZMA),
    "bzip2 streams": bz2.compress(LOG[:99]) + bz2.compress(LOG[99:]),
    "padded xz streams": lzma.compress(LOG[:99]) + bytes(8) + lzma.compress(LOG[99:]) + bytes(4),
    "gzip twice": gzip.compress(gzip.compress(LOG)),
    "long window": with_long_window(LOG),
    "skippable frames": b"".join(SKIPPABLE + zstd.compress(x) for x in (LOG[:99], LOG[99:])),
}


@pytest.mark.parametrize("name", PACKED)
def test_packed_logs(read_bytes, name):
    assert read_bytes(PACKED[name]) == read(LOG)


def test_each_file_of_an_archive_has_its_own_format_and_a_stranger_is_named(read_bytes, caplog):
    table = f"time;item;visitor\n{T0};/docs;v".encode("utf-16")
    files = {"a.csv": table, "b.json": json.dumps(EVENTS), "sites.csv": "name,owner\na,b\n"}
    assert read_bytes(zipped(files)) == read(table) + read(LINES)
    assert "'sites.csv' in" in caplog.text and "is left out: no column" in caplog.text


def nested(content, layers):
    return nested(zipped({"a": content}), layers - 1) if layers else content


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a": LOG})[:-30], "cut short or damaged"),
        (zipped({"a": LOG}).replace(b"a", b"a" + bytes(1), 1), "cut short or damaged"),
        (tarred({"a": LOG})[:2000], "cut short or damaged"),
        (tarred({"a": b"\n" * 512, "b": LOG})[:1100], "cut short or damaged"),
        (gzip.compress(tarred({"a": LOG}))[:-6], "cut short or damaged"),
        (zipped({"[Content_Types].xml": b""}), "Save the sheet as CSV"),
        (nested(LOG, 7), "over 6 layers"),
        (as_parquet(pa.Table.from_pylist([samples.CLOUDFLARE]))[:-20], "cannot be read as Parquet"),
    ],
    ids=range(8),
)
def test_what_cannot_be_unpacked_is_an_error(read_bytes, content, message):
    with pytest.raises(RunError, match=message):
        read_bytes(content)


def test_parquet_has_the_formats_of_json(read_bytes):
    for name, line in samples.BY_ADDRESS + samples.BY_ID:
        if name in ("cloudflare", "google-cloud", "ga4", "umami", "cloudfront") and "{" in line[0]:
            content = as_parquet(pa.Table.from_pylist([json.loads(line)] * 10))
            assert read_bytes(content) == read_bytes(gzip.compress(content)) == read([line] * 10)


def test_parquets_own_types(read_bytes):
    moment = datetime.fromtimestamp(T0, UTC)
    columns = {
        "visitor": pa.array([17, None]),
        "item": pa.array([b"/docs"] * 2),
        "meta": pa.array(
            [{"time": moment}] * 2, pa.struct({"time": pa.timestamp("ns", "Asia/Tokyo")})
        ),
        "headers": pa.array(
            [[("user-agent", "Firefox/140")]] * 2, pa.map_(pa.string(), pa.string())
        ),
        "blob": pa.array([b"\xff", None]),
    }
    event = {"visitor": 17, "item": "/docs", "time": T0, "user_agent": "Firefox/140"}
    assert read_bytes(as_parquet(pa.table(columns))) == [*read([json.dumps(event)]), "no_visitor"]


def test_without_pyarrow_the_install_command_is_named(read_bytes, monkeypatch):
    content = as_parquet(pa.Table.from_pylist(EVENTS[:1], pa.schema({"item": pa.string()})))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(RunError, match="pip install pyarrow"):
        read_bytes(content)


DOCUMENTS = {
    "array": json.dumps(EVENTS),
    "indented array": json.dumps(EVENTS, indent=2),
    "an element a line": "[\n" + ",\r\n".join(map(json.dumps, EVENTS)) + "\n]\n",
    "arrays, one a line": f"{json.dumps(EVENTS[:1])}\n{json.dumps(EVENTS[1:])}",
    "joined arrays": json.dumps(EVENTS[:9], indent=1) + json.dumps(EVENTS[9:], indent=1),
    "indented objects": "\n".join(json.dumps(each, indent=2) for each in EVENTS),
    "a response": json.dumps({"took": 3, "tags": [{"a": 1}], "data": {"rows": EVENTS}}, indent=2),
    "search hits": json.dumps({"hits": {"hits": [{"_id": 1, "_source": e} for e in EVENTS]}}),
}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_json_documents(name):
    document = DOCUMENTS[name]
    assert read(document) == read(document, 333) == read(document.encode("utf-16")) == read(LINES)


@pytest.mark.parametrize("form", ["[{}]", '{{"next": null, "records": [{}], "tags": {{"a": 1}}}}'])
def test_a_document_over_every_limit_is_streamed(form):
    event = json.dumps(EVENTS[0] | {"padding": "x" * 100_000})
    assert items(form.format(",".join([event] * 200)), block=2 << 20) == items(LINES)[:1] * 200


def test_a_bad_element_costs_only_itself():
    elements = [json.dumps(EVENTS[0], indent=1), "17", '{"visitor": tru}', "[" * 99 + "]" * 99]
    elements += [json.dumps(EVENTS[0] | {"x": "x" * 300_000}), elements[0], '{"cut": "sho']
    item = items(LINES)[0]
    assert items("[" + ",".join(elements)) == [
        *(item, "malformed", "malformed", "malformed", "too_large", item, "malformed")
    ]


@pytest.mark.parametrize("zeros", [1, 7, 201, 400_000])
def test_zeros_left_by_truncation(zeros):
    assert read(bytes(zeros) + LOG) == read(bytes(zeros) + LOG, 100_000) == read(LOG)
    assert read(LOG[:HALF] + bytes(zeros) + LOG[HALF:], 100_000) == read(LOG)


def test_a_line_begins_behind_the_zeros_of_a_crash():
    assert read(LOG[:30] + bytes(100) + LOG) == ["malformed", *read(LOG)]
