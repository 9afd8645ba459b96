import pytest

from stream_retention.core.errors import RunError
from tests.support.reading import items, read

CLEAN = "visitor,item,time,note\nv1,/café,2026-03-04 10:00:00,a\nv2,/b,2026-03-14 09:00:00,b\n"


def with_dates(first, second):
    return CLEAN.replace("2026-03-04", first).replace("2026-03-14", second)


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "header case": CLEAN.replace("visitor,item,time", "Visitor ID,ITEM,Time"),
    "title": "Clicks, March\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line feed": CLEAN.rstrip(),
    "trimmed cells": CLEAN.replace(",a\n", "\n"),
    "quoted lines": CLEAN.replace(",a\n", ',"one, ""two""\nthree"\n'),
    "header again": CLEAN.replace("v2", "visitor,item,time,note\nv2"),
    "stray quote in tabs": CLEAN.replace(",a\n", ',"a\n').replace(",", "\t"),
    "day first": with_dates("04/03/2026", "14/03/2026"),
    "month first": with_dates("3/4/2026", "3/14/2026"),
    "dots": with_dates("04.03.2026", "14.03.2026"),
    "date and time apart": CLEAN.replace("time", "date,time").replace(" ", ","),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_clean_files_result(name):
    assert read(VARIANTS[name]) == read(CLEAN)
    assert items(CLEAN) == ["/café", "/b"]


@pytest.mark.parametrize("cell", ["", "-", "NULL", "NaN", "\\N", "#N/A"])
def test_a_missing_value_is_no_visitor(cell):
    assert items(CLEAN.replace("v1", cell)) == ["no_visitor", "/b"]


def test_a_named_encoding():
    assert items(CLEAN.replace("café", "цены").encode("cp1251"), encoding="cp1251")[0] == "/цены"


@pytest.mark.parametrize(
    "row", ['v3,"/open,2026-03-04,x', "v3,/a,b,2026-03-04,x", "Total", 'v3,"/a"b,1,x']
)
def test_a_broken_row_costs_only_itself(row):
    assert items(CLEAN.replace("v2", f"{row}\nv2") + 'v4,"/c",1772532000,x') == [
        *("/café", "malformed", "/b", "/c")
    ]


def test_a_late_date_settles_the_order_of_all_before_it():
    rows = ["visitor,item,time", *["v,/a,03/04/2026"] * 40_000, "v,/a,13/04/2026"]
    events = read(rows)
    assert (len(events), events[-1][2] - events[0][2]) == (40_001, 10 * 86400)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_dates("03/04/2026", "05/04/2026"), "cannot tell day from month.*--date-order"),
        (with_dates("13/04/2026", "04/13/2026"), "different orders"),
        ("visitor,item,time\nv,/a,46085.4", "day numbers"),
        (CLEAN.replace("visitor", "who"), "no column 'visitor'.*--visitor-field.*'who', 'item'"),
        (b"\xd0\xcf\x11\xe0...", "Excel"),
        (CLEAN.encode("utf-16")[:-1], "is not utf-16"),
    ],
)
def test_what_cannot_be_read_is_named(content, message):
    with pytest.raises(RunError, match=message):
        read(content)
