from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_retention.events.fields import BAD_TIME
from stream_retention.formats.scan.times import TimeReader
from tests.support.events import T0

zones = st.integers(-14 * 60, 14 * 60).map(lambda minutes: timezone(timedelta(minutes=minutes)))
moments = st.datetimes(
    datetime.fromisoformat("1901-01-01"), datetime.fromisoformat("9000-01-01"), timezones=zones
)


@given(moments)
def test_the_scanner_agrees_with_datetime(moment):
    micros = (moment - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1)
    spellings = [moment.isoformat(), moment.strftime("%d/%b/%Y:%H:%M:%S.%f %z")]
    assert TimeReader().read(spellings).tolist() == [micros] * 2


@pytest.mark.parametrize(
    "text",
    [
        *(str(T0 * scale) for scale in (1, 10**3, 10**6, 10**9)),
        f" {T0}.0 ",
        "2026-03-03 10:00",
        "2026-03-03t12:00:00.000000000+02",
        "2026-03-03 10:00:00 UTC",
        "20260303T100000Z",
        "20260303100000",
        "2026/03/03 10:00:00",
        "03.03.2026 10:00",
        "3/3/26 10:00 AM",
        "Tue, 03 Mar 2026 10:00:00 GMT",
        "March 3, 2026 10:00 am",
        "Tue Mar 03 2026 11:00:00 GMT+0100",
    ],
)
def test_spellings(text):
    assert TimeReader().read([text]).tolist() == [T0 * 10**6]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "10:00",
        "March",
        "2026-02-30",
        "2026-03-03T25:00",
        "2026-03-03 10:00 CET",
        "3/4/2026",
        "9" * 30,
    ],
)
def test_nothing_is_guessed(text):
    assert TimeReader().read([text]).tolist() == [BAD_TIME]


def test_date_order():
    march_4, april_3 = TimeReader().read(["2026-03-04", "2026-04-03"])
    assert TimeReader(date_order="mdy").read(["3/4/2026", "13/4/2026"]).tolist() == [
        march_4,
        BAD_TIME,
    ]
    assert TimeReader(date_order="dmy").read(["3/4/2026", "2026/03/04"]).tolist() == [
        april_3,
        march_4,
    ]


def test_the_timezone_applies_only_to_times_without_one():
    local = ["2026-03-03 11:00", "2026-07-03 12:00", "2026-03-03 10:00Z", str(T0)]
    absolute = ["2026-03-03 10:00", "2026-07-03 10:00", "2026-03-03 10:00", str(T0)]
    assert (TimeReader(ZoneInfo("Europe/Vienna")).read(local) == TimeReader().read(absolute)).all()
