"""Wherever a packed file is cut or changed, it is read whole or the damage is named."""

import bz2
import gzip
import lzma
import tarfile
import zipfile

import pyarrow as pa
import pytest

from stream_retention.core.errors import RunError
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.readers.compression import zstd
from stream_retention.readers.files import files_in
from tests.support.events import T0
from tests.support.packing import as_parquet, tarred, zipped
from tests.support.reading import items

FILES = {"a": b"first\n" * 9, "long" * 40: b"second\n" * 9, "c": b"third\n" * 9}
CONTENT = b"".join(FILES.values())
BLOCK = tarfile.BLOCKSIZE


def with_checksum(content):
    return zstd.compress(content, options={zstd.CompressionParameter.checksum_flag: 1})


STREAMS = {"gzip": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress, "zstd": with_checksum}


@pytest.fixture
def unpack(tmp_path):
    def unpack(packed):
        """None if it is refused."""
        (tmp_path / "file").write_bytes(packed)
        files = files_in(str(tmp_path / "file"), ReadOptions(), lambda _: None)
        try:
            return b"".join(block for each in files for block in each.blocks)
        except RunError:
            return None

    return unpack


def changed(packed, at, bits=0x55):
    return packed[:at] + bytes([packed[at] ^ bits]) + packed[at + 1 :]


@pytest.mark.parametrize("format", [tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
def test_a_tar_that_is_cut_or_has_a_damaged_header(unpack, format):
    packed = tarred(FILES, format)
    assert unpack(packed) == CONTENT
    for end in range(BLOCK, 9 * BLOCK, BLOCK // 4):  # The ninth block marks the end.
        assert unpack(packed[:end]) is None, end
    for header in (2 * BLOCK, 4 * BLOCK, 6 * BLOCK):
        assert unpack(changed(packed, header + 3)) is None
        assert unpack(packed[:header] + bytes(BLOCK) + packed[header + BLOCK :]) is None
    assert unpack(packed + packed) is None


def sparse_tar(holes, size, content):
    entry = tarfile.TarInfo("a")
    entry.size = len(content)
    entry.pax_headers = {"GNU.sparse.map": holes, "GNU.sparse.size": str(size)}
    return entry.tobuf() + content.ljust(3 * BLOCK, b"\0")


def test_a_sparse_file_in_a_tar(unpack):
    assert unpack(sparse_tar("5,2,9,2", 11, b"a\nb\n")) == bytes(5) + b"a\n\0\0b\n"
    assert unpack(sparse_tar("5,x", 11, b"a\nb\n")) is None
    assert unpack(sparse_tar("5,2", 1 << 50, b"a\n")) is None


@pytest.mark.filterwarnings("ignore:Overlapped entries")
@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_a_zip_that_is_cut_or_changed(unpack, method):
    packed = zipped({"a": FILES["a"], "in/": b"", "c": FILES["c"]}, method)
    for at in range(4, len(packed)):
        assert unpack(packed[:at]) is None, at
        for bits in (0x4E, 0x80):  # The first makes a slash of "a".
            assert unpack(changed(packed, at, bits)) in (None, FILES["a"] + FILES["c"]), at


def test_the_index_of_another_zip_is_not_believed(unpack):
    inner = zipped({"a": CONTENT})
    outer = zipped({"first": CONTENT, "inner.zip": inner, "last": CONTENT}, zipfile.ZIP_STORED)
    assert unpack(outer) == 3 * CONTENT
    assert unpack(outer[: outer.index(inner) + len(inner) + 9]) is None
    assert unpack(inner + inner) is None


@pytest.mark.parametrize("name", STREAMS)
def test_compressed_streams_that_are_cut_or_changed(unpack, name):
    first = STREAMS[name](CONTENT)
    packed = first + first
    assert unpack(packed) == 2 * CONTENT
    for at in range(6, len(packed)):
        assert unpack(packed[:at]) == (CONTENT if at == len(first) else None), at
        assert unpack(changed(packed, at)) in (None, 2 * CONTENT), at


def test_a_parquet_page_that_fails_its_checksum(unpack):
    table = pa.table({"visitor": ["v"], "item": ["/docs"], "time": [T0]})
    packed = as_parquet(table, compression="none", write_statistics=False, write_page_checksum=True)
    assert b"/docs" in unpack(packed)
    assert unpack(packed.replace(b"/docs", b"/dogs")) is None


def test_a_json_array_that_is_cut_between_its_events(caplog):
    event = f'{{"visitor": "v", "item": "/a", "time": {T0}}}'
    assert items(f"[{event}, {event}]") == ["/a", "/a"] and not caplog.text
    assert items(f"[{event}, {event},") == ["/a", "/a"] and "cut short" in caplog.text
