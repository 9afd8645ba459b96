"""No output lets users' text steer a terminal, or makes one name of two."""

import csv
import io
import json
import logging
import re
from itertools import product

import pytest

from stream_retention import Tracker
from stream_retention.cli import logs
from stream_retention.outputs.page import page_with
from stream_retention.outputs.reports.controls import escaped_name
from stream_retention.outputs.reports.csv_report import as_cell, write_csv
from stream_retention.outputs.reports.json_report import json_chunks
from stream_retention.outputs.reports.table_report import write_table
from tests.outputs.test_metrics import registered, scrape
from tests.support.events import T0
from tests.support.processes import samples

SHOWN = {
    "a\x1b[2J": r"a\x1b[2J",
    "a\\x1b[2J": r"a\x5cx1b[2J",
    "b\0\x07\x7f": r"b\x00\x07\x7f",
    "c\x9b2J": r"c\x9b2J",
    "d\r\n": r"d\x0d\x0a",
    "/e\u202e/\u2066": r"/e\u202e/\u2066",
    "C:\\café": "C:\\café",
}
CONTROL = re.compile("[\0-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(scope="module")
def tracker():
    tracker = Tracker()
    tracker.observe_many(range(len(SHOWN)), list(SHOWN), [T0] * len(SHOWN))
    tracker.observe("late", "C:\\café", T0 + 3600)
    return tracker


def test_metrics(tracker):
    text = scrape(registered(tracker))
    assert not CONTROL.search(text)
    assert {key[1] for key in samples(text) if key[0] == "visitors"} == set(SHOWN.values())
    assert ("section_visitors", r"/e\u202e/*", "7d") in samples(text)


def test_csv_has_escapes_only_on_a_terminal(tracker):
    for file, names in ((Terminal(), SHOWN.values()), (io.StringIO(), SHOWN)):
        write_csv(tracker._report(), file)
        file.seek(0)
        assert sorted(row["item"] for row in csv.DictReader(file)) == sorted(names)


def test_the_table(tracker):
    write_table(tracker._report(), file := io.StringIO(), 25)
    assert not CONTROL.search(file.getvalue())
    assert set(SHOWN.values()) <= set(file.getvalue().split())


def test_json_and_the_page_have_escapes_and_the_exact_names(tracker):
    text = b"".join(json_chunks(tracker._report())).decode()
    assert not CONTROL.search(text + page_with(tracker._report()).decode())
    assert {each["item"] for each in json.loads(text)["periods"][0]["items"]} == set(SHOWN)


def test_a_name_cannot_begin_a_line_of_the_log():
    failure = ValueError, ValueError("b\x07"), None
    record = logging.LogRecord("", logging.ERROR, "", 0, "on %s", ("a\x1b\nINFO",), failure)
    assert logs._Formatter().format(record) == "on a\\x1b\\x0aINFO\nValueError: b\\x07"


@pytest.mark.parametrize(("write", "letters"), [(escaped_name, "\\x1b5c\x1b"), (as_cell, "' =a")])
def test_different_names_stay_different(write, letters):
    names = ["".join(each) for length in range(6) for each in product(letters, repeat=length)]
    assert len(set(map(write, names))) == len(names)
