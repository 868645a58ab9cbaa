"""Loggers' tables, with their dates and clock times."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fdinverse as fdi

START = {"unit": "h", "start": "2024-01-31T22:00:00"}
HOURS = [0.5, 1.5, 26.25, 400]
MOMENTS = [datetime(2024, 1, 31, 22) + timedelta(hours=x) for x in HOURS]


@pytest.fixture
def read(tmp_path):
    (tmp_path / "wells.csv").write_text("name,x,y\nA,0,1\nB,2,3\n")

    def reading(text, time=START, stations="wells.csv", **keys):
        (tmp_path / "log.csv").write_text(text)
        found = fdi.read_sensors(
            tmp_path / "log.csv", time=time, stations=stations and tmp_path / stations, **keys
        )
        return sorted(
            zip(
                found.points[:, 0].tolist(),
                found.times.round(9).tolist(),
                found.values.tolist(),
                strict=True,
            )
        )

    return reading


def wide(heading, cells, mark=","):
    rows = (mark.join([cell, str(n), str(10 + n)]) for n, cell in enumerate(cells))
    return "\n".join([mark.join([heading, "A", "B"]), *rows])


CLEAN = [(x, hour, 5 * x + n) for x in (0, 2) for n, hour in enumerate(HOURS)]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %H:%M",
        "%d-%b-%Y %H:%M",
        "%d %B %Y %H:%M",
        "%Y%m%d%H%M",
    ],
)
def test_spellings_of_dates(read, spelling):
    assert read(wide("Date", [x.strftime(spelling) for x in MOMENTS])) == CLEAN


def test_a_date_and_a_time_in_two_columns(read):
    assert read(wide("Date;Time", [x.strftime("%d.%m.%Y;%H:%M:%S") for x in MOMENTS], ";")) == CLEAN


def test_zones_count(read):
    cells = [
        f"{x + timedelta(hours=n % 2):%Y-%m-%d %H:%M}+0{n % 2}:00" for n, x in enumerate(MOMENTS)
    ]
    assert read(wide("timestamp", cells), START | {"start": "2024-01-31T22:00:00Z"}) == CLEAN


@pytest.mark.parametrize(
    ("heading", "factor"), [("t", 1), ("t (min)", 60), ("Time [s]", 3600), ("time_d", 1 / 24)]
)
def test_a_column_is_converted_to_the_unit(read, heading, factor):
    assert read(wide(heading, [repr(x * factor) for x in HOURS]), {"unit": "h"}) == CLEAN


def test_a_stopwatch(read):
    assert (
        read(wide("time", ["0:30:00", "1:30:00", "26:15:00", "400:00:00"]), {"unit": "h"}) == CLEAN
    )


def test_a_workbook_with_real_dates(read, tmp_path):
    book = openpyxl.Workbook()
    for row in [["Date", "A", "B"], *([x, n, 10 + n] for n, x in enumerate(MOMENTS))]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    found = fdi.read_sensors(tmp_path / "log.xlsx", time=START, stations=tmp_path / "wells.csv")
    assert found.times == pytest.approx(2 * HOURS) and found.values.tolist() == [
        x[2] for x in CLEAN
    ]


@given(st.permutations(CLEAN), st.integers(1, 8))
def test_long_and_wide_agree_with_gaps_and_in_any_order(tmp_path_factory, rows, count):
    folder, rows = tmp_path_factory.mktemp("log"), rows[:count]
    (folder / "wells.csv").write_text("name,x,y\nA,0,1\nB,2,3\n")
    values = {(x, hour): value for x, hour, value in rows}
    tables = {
        "t,A,B": [f"{h},{values.get((0, h), '')},{values.get((2, h), 'NaN')}" for h in HOURS[::-1]],
        "name,t,value": [f"{'A_B'[x]},{hour},{value}" for x, hour, value in rows],
        "x,y,t,value": [f"{x},{x + 1},{hour},{value}" for x, hour, value in rows],
    }
    for heading, lines in tables.items():
        (folder / "log.csv").write_text("\n".join([heading, *lines]))
        stations = None if heading[0] == "x" else folder / "wells.csv"
        found = fdi.read_sensors(folder / "log.csv", time={}, stations=stations)
        assert sorted(zip(found.points[:, 0], found.times, found.values, strict=True)) == sorted(
            rows
        )


def test_a_first_reading_of_1_is_no_row_of_units(read):
    assert read("t,A,B\n0.5,1,\n2,3,4", {}) == [(0, 0.5, 1), (0, 2, 3), (2, 2, 4)]


def test_a_gap_beside_the_first_date(read):
    assert read("time,A\n2024-01-31 23:00,\n2024-02-01 01:00,4") == [(0, 3, 4)]


def test_day_first_or_month_first(read):
    table, time = wide("date", ["01/02/2024", "02/03/2024"]), {"unit": "d", "start": "2024-01-01"}
    with pytest.raises(fdi.InputError, match=r"could be day-first or month-first; set data\.dates"):
        read(table, time)
    assert [x[1] for x in read(table, time, dates="day-first")[:2]] == [31, 61]
    assert [x[1] for x in read(table, time, dates="month-first")[:2]] == [1, 33]


@pytest.mark.parametrize(
    ("table", "time", "message"),
    [
        (wide("t (min)", ["1", "2"]), {}, r"set time\.unit"),
        (wide("date", ["2024-02-01"]), {"start": "2024-01-01"}, r"set time\.unit"),
        (wide("date", ["2024-02-01"]), {"unit": "d"}, r"give time\.start"),
        (wide("date", ["45323.5"]), START, "holds numbers, and not dates"),
        (wide("time", ["45323.5"]), START, "holds numbers, and not dates"),
        (wide("time", ["1706740200"]), START, "holds numbers, and not dates"),
        (wide("date", ["2024-02-01", "soon"]), START, "row 3: 'soon' is no time or date"),
        (
            wide("date", ["13/02/2024", "02/13/2024"]),
            START,
            "is no date in the order of the others",
        ),
        (wide("time", ["23:50", "00:10"]), START, "seems to pass midnight"),
        (wide("t (months)", ["1"]), {"unit": "d"}, "which is none of"),
        (wide("date", ["2023-01-01"]), START, r"none is between time\.start and the end"),
        ("t,name,value\n1,C,2", {}, "unknown sensor 'C'"),
    ],
)
def test_what_is_unclear_is_refused(read, table, time, message):
    with pytest.raises(fdi.InputError, match=message):
        read(table, time)


def test_too_many_readings_are_refused(read):
    with pytest.raises(fdi.InputError, match="more than the limit of 200,000"):
        read(wide("t", map(str, np.arange(100_001))), {})
