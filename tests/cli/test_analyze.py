import bz2
import csv
import gzip
import io
import json
import lzma
import os
import pty
import random
import subprocess
from contextlib import suppress

import pytest
from pytest import approx

from stream_retention.readers.compression import zstd
from tests.support import retail
from tests.support.availability import real_data
from tests.support.events import DAY, T0, log_line, record, simulated_events
from tests.support.processes import COMMAND, analyze, histograms, run
from tests.support.reference_sketch import expected_histograms


def jsonl(events):
    return b"".join(record(*event)[1] + b"\n" for event in events)


def test_retail_gives_every_published_figure():
    report = analyze(real_data(retail.FILE), *retail.FIELDS)
    (period,) = report["periods"]
    assert (report["events"], period["summary"]) == (retail.EVENTS, retail.SUMMARY)
    items = {each["item"]: each for each in period["items"]}
    assert len(items) == retail.SUMMARY["items"]
    for name, expected in retail.ITEMS.items():
        each = items[name]
        found = (each["visitors"], each["visits"], each["histogram"]["1"], each["q"], each["pi"])
        assert found == approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "arguments", "lines", "malformed"),
    [
        ("elastic-apache.log.gz", [], 10_000, 1),
        ("nasa-jul95-part.log.gz", [], 1000, 0),
        ("nasa-19950801.tsv.gz", ["--visitor-field", "host"], 30_969, 0),
    ],
)
def test_real_logs_have_every_line_accounted_for(name, arguments, lines, malformed):
    events = analyze(real_data(name), *arguments)["events"]
    assert events["read"] == lines == events["counted"] + sum(events["dropped"].values())
    assert events["dropped"].pop("malformed", 0) == malformed
    filters = {"static", "status", "method", "bot", "not_a_page"}
    assert {"static", "status"} <= set(events["dropped"]) <= filters
    assert (
        analyze(real_data(name), *arguments, "--no-filter")["events"]["counted"]
        == lines - malformed
    )


def test_exact_in_any_order_across_files_and_compressions(tmp_path):
    events = simulated_events(0, days=20)
    random.Random(0).shuffle(events)
    packers = [bytes, gzip.compress, bz2.compress, lzma.compress, zstd.compress]
    for number, pack in enumerate(packers):
        part = events[number::6]
        (tmp_path / f"{number}").write_bytes(pack(jsonl(part[:50])) + pack(jsonl(part[50:])))
    files = sorted(tmp_path.iterdir())
    report = analyze(*files, files[0], "-", stdin=gzip.compress(jsonl(events[5::6])))
    assert report["events"]["counted"] == len(events)
    assert histograms(report) == expected_histograms(events, 30 * DAY)


def test_a_clock_change_and_the_machines_zone_change_nothing():
    times = ["25/Oct/2026:02:55:00 +0200", "25/Oct/2026:02:05:00 +0100"]
    lines = "\n".join(log_line(time=time) for time in times).encode()
    report = analyze("-", stdin=lines, env={"TZ": "Asia/Kolkata", "LC_ALL": "C", "PYTHONUTF8": "0"})
    assert histograms(report) == {"/docs": {"1": 1}}
    assert report["periods"][0]["start"] == "2026-10-25T00:55:00Z"


def test_it_samples_only_when_told_to():
    content = jsonl(simulated_events(0, days=7, items=1, visitors=5000))
    exact, sampled = (
        analyze("-", *flags, stdin=content) for flags in ([], ["--max-visitors", 500])
    )
    assert exact["periods"][0]["items"][0]["sampling_rate"] == 1
    assert sampled["periods"][0]["items"][0]["sampling_rate"] <= 1 / 8


def test_the_table_speaks_plainly_and_names_stay_text():
    names = ["[bold]x[/bold] :smile:", "\x1b[2J"]
    events = simulated_events(0, days=7, items=1, q=0.8, pi=0.5) + [("v", n, T0) for n in names]
    table = run("analyze", "-", stdin=jsonl(events) + b"junk").stdout
    fitted = analyze("-", stdin=jsonl(events))["periods"][0]["items"][0]
    row = next(line for line in table.splitlines() if line.startswith("/ "))
    assert row.split()[1:3] == [str(fitted["visitors"]), str(fitted["visits"])]
    assert f"{fitted['pi']:.0%} ({fitted['pi_low'] * 100:.0f}-" in row
    for text in (
        "came just once",
        "too few visits",
        "1 unreadable",
        names[0],
        "\\x1b[2J",
    ):
        assert text in table
    assert "\x1b" not in table


def test_csv_has_the_jsons_figures_and_no_formula(tmp_path):
    names = ["=1+1", "@x", "a;=b", 'a,"b\n']
    content = jsonl(simulated_events(0, days=7, items=1) + [("v", name, T0) for name in names])
    assert (
        run("analyze", "-", "--output", "csv", "-o", tmp_path / "out", stdin=content).stdout == ""
    )
    text = (tmp_path / "out").read_text()
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["item"] for row in rows] == ["/", "'=1+1", "'@x", 'a,"b\n', "a;=b"]
    assert '"a;=b"' in text
    assert float(rows[0]["q"]) == analyze("-", stdin=content)["periods"][0]["items"][0]["q"]
    assert (rows[1]["q"], rows[1]["status"]) == ("", "too_few")


def test_a_terminal_gets_a_progress_bar_and_the_result_stays_clean(tmp_path):
    (tmp_path / "log").write_text(log_line())
    ours, theirs = pty.openpty()
    command = [*COMMAND, "analyze", tmp_path / "log", "--output", "json"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=theirs, env=environment
    ) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            while data := terminal.read(4096):
                shown += data
        assert json.load(process.stdout)["events"]["counted"] == 1
    assert b"Reading" in shown


@pytest.mark.parametrize(
    ("arguments", "content", "message"),
    [
        (["-"], b"", "no line could be read"),
        (["-"], b"some words\nand more\n", "2 malformed"),
        (["-"], b'{"user": "v", "item": "/a", "time": 1772532000}', "--visitor-field"),
        (["-"], gzip.compress(log_line().encode())[:-9], "cut short"),
        (["-"], zstd.compress(log_line().encode())[:-9], "cut short"),
        (["-"], log_line("/logo.png").encode(), "no event was counted (1 static). All that"),
        (["missing.log"], b"", "missing.log: no such file"),
        (["."], b"", "Is a directory"),
        (["-", "-o", "missing/out"], log_line().encode(), "cannot write missing/out"),
    ],
    ids=range(9),
)
def test_a_failed_run_says_why(arguments, content, message):
    result = run("analyze", *arguments, stdin=content)
    assert (result.returncode, result.stdout) == (1, "")
    assert message in result.stderr
