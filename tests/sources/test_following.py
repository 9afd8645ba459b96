"""Real files, written and rotated while a source follows them."""

import bz2
import errno
import gzip
import itertools
import json
import lzma
import os
import random
import shutil
from datetime import UTC, datetime

import msgspec
import pytest

from stream_retention.compiled.hashing import HashKey
from stream_retention.events.clicks import Reason
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.readers.allowance import Growth
from stream_retention.readers.compression import zstd
from stream_retention.readers.records import RecordReader
from stream_retention.rules.rules import Rules
from stream_retention.sources.following import cursor, follower, log_file
from stream_retention.sources.following import source as file_source
from tests.support.events import T0, log_line
from tests.support.samples import docker_parts


def lines(numbers):
    """Line n asks for /n, n seconds in."""
    stamps = (datetime.fromtimestamp(T0 + n, UTC).isoformat() for n in numbers)
    return "".join(
        log_line(f"/{n}", time=t) + "\n" for n, t in zip(numbers, stamps, strict=True)
    ).encode()


def append(path, content):
    with path.open("ab") as file:
        file.write(content if isinstance(content, bytes) else lines(content))


class Following:
    def __init__(self, *patterns):
        self.patterns, self.seen, self.source = [str(each) for each in patterns], [], None
        self.start({})

    def start(self, saved):
        reader = RecordReader(Rules(HashKey(1, 2), ReadOptions()), ReadOptions())
        self.source = file_source.FileSource(self.patterns, reader, ReadOptions(), saved)

    def stop(self):
        self.source.close()
        return msgspec.msgpack.decode(msgspec.msgpack.encode(self.source.positions()))

    def poll(self):
        if clicks := self.source.poll().clicks:
            for reason, item in zip(clicks.reasons.tolist(), clicks.items.tolist(), strict=True):
                self.seen.append(Reason(reason).label if reason else int(clicks.names[item][1:]))
        return clicks

    def read(self):
        quiet = 0
        while quiet < 4:
            quiet = 0 if self.poll() else quiet + 1
        return self.seen


@pytest.fixture(autouse=True)
def look_at_each_poll(monkeypatch):
    monkeypatch.setattr(file_source, "_LOOK_SECONDS", 0)
    monkeypatch.setattr(file_source, "_LOOKING_SHARE", float("inf"))


@pytest.fixture
def log(tmp_path):
    return tmp_path / "access.log"


@pytest.fixture(params=["", "*"], ids=["name", "glob"])
def follow(request, log):
    return lambda: Following(f"{log}{request.param}")


def span(*limits):
    return list(range(*limits))


@pytest.mark.parametrize("more", [3, 80])
def test_truncated_in_place(log, follow, more):
    append(log, span(50))
    following = follow()
    following.read()
    log.write_bytes(lines(span(50, 50 + more)))
    assert following.read() == span(50 + more)


@pytest.mark.parametrize("size", [2, 50])
def test_copied_and_truncated_with_lines_not_yet_read(log, follow, size):
    append(log, span(size))
    following = follow()
    following.read()
    append(log, [size])
    shutil.copy(log, f"{log}.1")
    log.write_bytes(lines([size + 1]))
    assert following.read() == span(size + 2)


def test_truncated_under_a_writer_that_does_not_append(log, follow):
    with log.open("wb", buffering=0) as writer:
        following = follow()
        for start in (0, 20_000, 20_050):
            os.truncate(log, 0)
            writer.write(lines(span(start, 20_000 if start == 0 else start + 50)))
            following.read()
    assert following.read() == span(20_100)


@pytest.mark.parametrize("name", ["access.log.1", "elsewhere/x"])
def test_renamed_while_the_writer_goes_on(log, follow, name):
    append(log, span(5))
    following = follow()
    following.read()
    (log.parent / "elsewhere").mkdir()
    old = log.rename(log.parent / name)
    following.read()
    append(old, [5, 6])
    append(log, [7, 8, 9])
    assert following.read() == span(10)


@pytest.mark.parametrize("size", [3, 20])
@pytest.mark.parametrize("how", ["replace", "keep the old", "overwrite"])
def test_replaced_by_a_copy_with_one_more(log, follow, size, how):
    append(log, span(size))
    following = follow()
    following.read()
    if how == "overwrite":
        log.write_bytes(b"")
        following.read()
        log.write_bytes(lines(span(size + 1)))
    else:
        append(log.with_name("new"), span(size + 1))
        if how == "keep the old":
            log.rename(f"{log}.bak")
        log.with_name("new").replace(log)
    following.read()
    following.start(following.stop())
    assert following.read() == span(size + 1)


@pytest.mark.parametrize(
    "rotated",
    ["access.log.1", "access.log-20260303.gz", "anything", "access-2026-03-03T10-00-00.000.log.gz"],
)
def test_rotated_while_stopped_and_named_twice(log, rotated):
    append(log, span(10))
    (log.parent / "link").symlink_to(log)
    following = Following(log, log, log.parent / "link", log.parent / "a*s.log")
    following.read()
    saved = following.stop()
    append(log, [10, 11])
    if rotated.endswith(".gz"):
        (log.parent / rotated).write_bytes(gzip.compress(log.read_bytes()))
        log.unlink()
    else:
        log.rename(log.parent / rotated)
    log.touch()
    following.start(saved)
    assert following.read() == span(12)
    assert following.source.status().gaps == 0


def test_only_what_is_rotated_later_is_read_unasked(log):
    append(log.with_name("access.log.1"), span(-30, 0))
    append(log.with_name("error.log"), b"junk\n")
    append(log, span(10))
    following = Following(log)
    following.read()
    saved = following.stop()
    log.with_name("access.log.3.gz").write_bytes(gzip.compress(lines(span(-30, 0))))
    log.rename(f"{log}.2")
    log.with_name("access.log.1").write_bytes(lines(span(10, 20)))
    append(log, span(20, 30))
    following.start(saved)
    assert following.read() == span(30)


def test_a_log_that_vanished_is_a_gap(log, follow, caplog):
    append(log, span(10))
    following = follow()
    following.read()
    saved = following.stop()
    log.write_bytes(lines([20]))
    following.start(saved)
    assert following.read() == [*span(10), 20]
    assert following.source.status().gaps == 1
    assert "is gone" in caplog.text


def test_a_gap_is_marked_to_its_end_through_restarts(tmp_path, monkeypatch):
    monkeypatch.setattr(cursor, "_BLOCK", 20_000)
    append(tmp_path / "a.log", span(10))
    append(tmp_path / "b.log", [10])
    following = Following(tmp_path / "*.log")
    following.read()
    saved = following.stop()
    (tmp_path / "b.log").unlink()
    append(tmp_path / "a.log", span(11, 1000))
    gaps = []
    for _ in range(20):
        following.start(saved)
        gaps += following.source.poll().gaps
        saved = following.stop()
    starts, ends = zip(*gaps, strict=True)
    assert len(gaps) > 1 and starts[1:] == ends[:-1]
    assert (starts[0], ends[-1]) == ((T0 + 10) * 10**6, (T0 + 999) * 10**6)


@pytest.mark.parametrize("is_kept", [True, False])
def test_a_log_that_still_waited_for_its_turn_is_known_after_a_restart(tmp_path, is_kept):
    first, second = tmp_path / "a.log", tmp_path / "b.log"
    append(first, span(15_000))
    append(second, [15_000])
    os.utime(second, (T0, T0))
    following = Following(first, second)
    assert 0 < len(following.poll()) < 15_000
    saved = following.stop()
    if is_kept:
        second.rename(f"{second}.1")
    second.write_bytes(b"")
    following.start(saved)
    assert following.read() == span(15_000 + is_kept)
    assert following.source.status().gaps == (0 if is_kept else 1)


def test_an_old_log_may_be_deleted_once_it_has_been_seen_rotated(log, follow):
    append(log, span(10))
    following = follow()
    following.read()
    saved = following.stop()
    packed = log.with_name("access.log.1.gz")
    packed.write_bytes(gzip.compress(log.read_bytes()))
    log.write_bytes(lines([86_400]))
    following.start(saved)
    following.read()
    saved = following.stop()
    packed.unlink()
    following.start(saved)
    assert following.read() == [*span(10), 86_400]
    assert following.source.status().gaps == 0


def test_a_folder_that_never_rests_is_read_all_the_same(log, monkeypatch):
    find, numbers = follower.find, itertools.count()

    def find_after_a_change(*arguments):
        log.with_name(f"access.log.{next(numbers)}").touch()
        return find(*arguments)

    monkeypatch.setattr(follower, "find", find_after_a_change)
    monkeypatch.setattr(file_source, "_EXAMINE_SECONDS", float("inf"))
    append(log, span(10))
    assert Following(log).read() == span(10)


def test_rotated_files_are_found_in_any_folder_without_their_live_one(tmp_path):
    logs = [tmp_path / "a.log", tmp_path / "x/y/b.log"]
    logs[1].parent.mkdir(parents=True)
    append(logs[0], [0])
    append(logs[1], [1])
    following = Following(tmp_path / "**/*.log")
    following.read()
    saved = following.stop()
    for number, path in enumerate(logs):
        content = path.read_bytes() + lines([2 + number])
        path.with_suffix(".log.1.gz").write_bytes(gzip.compress(content))
        path.unlink()
    append(tmp_path / ".hidden.log", [4])
    following.start(saved)
    assert following.read() == span(4)


@pytest.mark.parametrize(("name", "is_lost"), [("quiet.log", True), ("quiet.log.7", False)])
def test_any_live_log_that_vanished_lowers_the_coverage(tmp_path, start, name, is_lost):
    quiet, busy, day = tmp_path / name, tmp_path / "busy.log", range(0, 86_400, 60)
    append(quiet, [30])
    append(busy, day)
    flags = "--file", tmp_path / "[bq]*.log*", "--window", "1d", "--state-dir", tmp_path / "state"
    service = start("serve", *flags, "--refit-interval", "200ms")
    service.having_read(1 + len(day))
    service.stop()
    quiet.unlink()
    append(busy, range(86_400, 86_400 + 6 * 3600, 60))
    service = start("serve", *flags, "--refit-interval", "200ms")
    (period,) = service.having_read(1 + len(day) + 360)["periods"]
    assert period["coverage"] == pytest.approx(0.75 if is_lost else 1, abs=0.03)
    assert ("is gone" in service.log) == is_lost


def test_waits_for_a_missing_an_unreadable_and_an_unfinished_file(tmp_path, monkeypatch, caplog):
    log = tmp_path / "logs/access.log"
    following = Following(log)
    assert following.read() == []
    assert following.source.status().is_absent and "waiting for" in caplog.text
    log.parent.mkdir()
    append(log, lines([0, 1])[:-30])
    assert following.read() == [0]
    os.utime(log, (T0, T0))
    assert following.read() == [0] and caplog.text.count("once it has its line feed") == 1
    append(log, lines([1])[-30:])
    assert following.read() == [0, 1]

    def refuse(path):  # Permissions would not stop root.
        raise PermissionError(errno.EACCES, "Permission denied")

    log.parent.rename(tmp_path / "old")
    log.parent.mkdir()
    append(log, [2])
    with monkeypatch.context() as patch:
        patch.setattr(log_file, "FileIO", refuse)
        assert following.read() == [0, 1]
        assert not following.source.status().is_up and "Permission denied" in caplog.text
    assert following.read() == [0, 1, 2]
    assert following.source.status().is_up


def test_a_rotated_file_is_let_go_with_its_last_line(log, monkeypatch):
    append(log, lines([0, 1])[:-1])
    following = Following(log)
    following.read()
    log.unlink()
    assert following.read() == [0]
    monkeypatch.setattr(follower, "_GRACE", 0)
    assert following.read() == [0, 1]
    assert not any(each.file for each in following.source._follower.logs)


def test_an_endless_line_counts_once(log):
    append(log, lines([0]) + b"x" * 3_000_000)
    following = Following(log)
    following.read()
    following.start(following.stop())
    append(log, b"x\n" + lines([1]))
    assert following.read() == [0, "too_large", 1]


def test_a_backfill_comes_in_time_order_through_any_restarts(tmp_path, monkeypatch):
    monkeypatch.setattr(cursor, "_BLOCK", 20_000)
    packers = [gzip.compress, bz2.compress, lzma.compress, zstd.compress, bytes]
    for age, pack in enumerate(packers):
        busy = [n for n in span(1000 * age, 1000 * age + 1000) if n % 10]
        (tmp_path / f"a.log.{9 - age}").write_bytes(
            pack(lines(busy).rstrip() if age < 4 else lines(busy))
        )
    append(tmp_path / "b.log", span(0, 5000, 10))
    (tmp_path / "a.log.5.gz").write_bytes(gzip.compress((tmp_path / "a.log.5").read_bytes()))
    following = Following(tmp_path / "*")
    for _ in range(12):
        assert not following.source.status().is_caught_up
        following.poll(), following.poll()
        following.start(following.stop())
    assert following.read() == span(5000)
    assert following.source.status().is_caught_up
    following.start(following.stop())
    assert following.read() == span(5000)


def test_a_cut_archive_gives_what_it_has_and_the_rest_later(log, caplog):
    packed = gzip.compress(lines(span(5000)))
    log.write_bytes(packed[: len(packed) // 2])
    following = Following(log)
    assert 1000 < len(following.read()) < 5000
    assert "cut short" in caplog.text
    log.write_bytes(packed)
    assert following.read() == span(5000)


def test_many_files_that_begin_alike_need_few_descriptors(tmp_path):
    header = b"#Version: 1.0\n#Fields: date time c-ip cs-uri-stem\n"
    for number in range(450):
        row = f"2026-03-03\t10:{number // 60:02}:{number % 60:02}\t192.0.2.8\t/{number}\n".encode()
        pack = gzip.compress if number % 3 == 0 else bytes
        (tmp_path / f"{number * 7 % 450}").write_bytes(pack(header + row))
    before = len(os.listdir("/proc/self/fd"))
    following = Following(tmp_path / "*")
    following.poll()
    following.start(following.stop())
    while not following.source.status().is_caught_up:
        following.poll()
        assert len(os.listdir("/proc/self/fd")) - before < 250
    assert following.read() == span(450)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("\ufeffClicks\r\n\r\nTime;Visitor;Item\r\n", '2026-03-03 10:00:00;"a;b";/{}\r\n'),
        (
            "#Software: IIS\r\n#Fields: c-ip cs-uri-stem date time\r\n",
            "::1 /{} 2026-03-03 10:00:00\r\n",
        ),
    ],
)
def test_a_header_outlives_a_restart(log, header, row):
    append(log, (header + row.format(0)).encode())
    following = Following(log)
    following.read()
    append(log, row.format(1).encode())
    following.start(following.stop())
    assert following.read() == [0, 1]


def test_a_spreadsheets_day_number_is_no_time(log):
    log.write_text("visitor,item,time\na,/0,46104.75\n")
    assert Following(log).read() == ["bad_time"]


def test_what_cannot_be_followed_is_named(log, caplog):
    log.write_bytes(lines([0]).decode().encode("utf-16"))
    assert Following(log).read() == []
    assert "is not UTF-8" in caplog.text


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_any_mix_of_rotations_and_restarts_counts_each_line_once(log, follow, seed):
    generator, written = random.Random(seed), 0
    log.touch()
    following = follow()
    following.read()
    for step in range(80):
        action, rotated = generator.randrange(9), log.with_name(f"access.log.{step}")
        if action < 3:
            count = generator.choice([1, 2, 30, 200])
            append(log, span(written, written + count))
            written += count
        elif action == 3:
            log.rename(rotated)
            log.touch()
        elif action == 4:
            shutil.copy(log, rotated)
            following.poll()
            os.truncate(log, 0)
        elif action == 5:
            for old in log.parent.glob("access.log.*[0-9]"):
                old.with_name(f"{old.name}.gz").write_bytes(gzip.compress(old.read_bytes()))
                following.poll()
                old.unlink()
        elif action == 6:
            following.start(following.stop())
        else:
            following.poll()
    assert sorted(following.read()) == span(written)


def test_a_split_line_waits_for_its_last_part_also_over_a_restart(log, follow):
    first, *others = docker_parts(lines([1]).decode().strip().replace("/1", "/1?" + "x" * 40_000))
    append(log, "\n".join([*docker_parts(lines([0]).decode().strip()), first, ""]).encode())
    following = follow()
    assert following.read() == [0]
    saved = following.stop()
    append(log, "\n".join([*others, ""]).encode())
    following.start(saved)
    assert following.read() == [0, 1]


def test_a_line_that_holds_many_events_counts_once_over_a_restart(log, follow):
    events = [{"visitor": "v", "item": f"/{n}", "time": T0 + n, "x": "x" * 500} for n in span(4000)]
    append(log, json.dumps({"records": events}).encode() + b"\n")
    following = follow()
    following.read()
    following.start(following.stop())
    append(log, bytes(300_000) + lines([4000]))
    assert following.read() == span(4001)


@pytest.mark.parametrize("content", [b"PK\x03\x04\n", b"PAR1\x15\n", b'[\n  {\n "a": 1\n'])
def test_what_only_analyze_reads_is_named(log, follow, content, caplog):
    append(log, content)
    assert follow().read() == []
    assert "`analyze` reads it" in caplog.text


def test_the_lines_after_a_long_one_are_not_all_read_with_it(log, monkeypatch):
    monkeypatch.setattr(cursor, "_BLOCK", 16 << 10)
    log.write_bytes(b"x" * (20 << 10) + b"\n" + b"a\n" * 100_000 + lines([1]))
    following = Following(log)
    sizes = []
    while following.seen[-1:] != [1]:
        sizes.append(len(following.poll() or ()))
    assert sum(sizes) == 100_002
    assert max(sizes) <= 20_000


def test_a_packed_log_is_read_only_up_to_the_limit_on_unpacking(log, monkeypatch, caplog):
    monkeypatch.setattr(log_file, "UNPACKED", Growth(1 << 20, 1))
    log.write_bytes(zstd.compress(lines(range(10)) + (b" " * 999 + b"\n") * 8000 + lines([10])))
    following = Following(log)
    for _ in range(30):
        following.poll()
    assert following.seen == list(range(10))
    assert "unpacks to more than the limit of 1 MiB" in caplog.text
