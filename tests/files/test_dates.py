"""Dates and times, as the cells of a table give them."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fltool.errors import InputError
from fltool.files.dates import TimeColumn, split_time
from fltool.files.row import Row


def read(*cells, heading="time"):
    """Read a column. A pair of cells is a date and a time."""
    tables = [
        dict(zip(("date", "time"), cell, strict=True)) if isinstance(cell, tuple) else {"time": cell} for cell in cells
    ]
    rows = [Row(Path("t.csv"), line, own, {"time": heading}) for line, own in enumerate(tables, 2)]
    column = TimeColumn(rows)
    return [str(np.datetime64(column.read(row)[0], "ns").astype("datetime64[s]")) for row in rows]


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2024-03-14 14:01:58",
            "2024-03-14T14:01:58.004",
            "20240314T140158",
            "20240314 14:01:58",
            "2024/3/14 14:01:58",
        ),
        *("2024-03-14T15:01:58+01:00", "2024-03-14 14:01:58Z", "03/14/2024 09:01:58 -0500", "14.03.2024 14:01:58 UTC"),
        *("3/14/24 2:01:58 PM", "3/14/2024 2:01:58 p.m.", "14/03/24 14:01:58,5", "14-Mar-24 14:01:58"),
        *("Thursday, March 14, 2024 2:01:58 PM", "2024年3月14日 14:01:58"),
        *("45365.584699074", "45365,584699074", "1710424918", "1710424918004"),
        *(("14.03.2024", "14:01:58"), ("2024-03-14 00:00:00", "2:01:58 PM"), ("45365", "0.584699074")),
        *(("2024-03-14", "1899-12-30 14:01:58"), ("2025-01-01", "2024-03-14 14:01:58")),
    ],
)
def test_one_moment_however_it_is_written(cell):
    assert read(cell) == ["2024-03-14T14:01:58"]


def test_the_column_or_its_heading_gives_the_order():
    assert read("5/12/2024 9:30", "5/14/2024 9:30")[0] == "2024-05-12T09:30:00"
    assert read("5/12/2024 9:30", "14/5/2024 9:30")[0] == "2024-12-05T09:30:00"
    assert read("5/12/2024 9:30", heading="time_(dd/mm/yyyy_hh:mm)") == ["2024-12-05T09:30:00"]
    assert read("24/03/14 9:30", heading="time_(yy/mm/dd)") == ["2024-03-14T09:30:00"]


@pytest.mark.parametrize(
    "cells",
    [
        ("5/12/2024 9:30", "6/12/2024 9:30"),
        ("5/12/2024 9:30", "5/14/2024 9:30", "14/5/2024 9:30"),
        ("24/03/14 9:30", "24/03/15 9:30"),
        ("14/03/21 9:30", "14/03/22 9:30"),
    ],
)
def test_an_order_that_stays_open_is_asked_for(cells):
    with pytest.raises(InputError, match=r"line 2: .* could be .* or .*state the order"):
        read(*cells)


@pytest.mark.parametrize(
    "cell", ["2024-02-30 9:30", "2024-03-14 25:00", "14:01:58", "soon", "12", "2024-03-14 9:30 +19:00"]
)
def test_what_is_no_time_is_refused(cell):
    with pytest.raises(InputError, match="write the date year first"):
        read(cell)


@pytest.mark.parametrize(("text", "seconds"), [("2024-03-14", 86_400), ("2024-03-14 9:30", 60), ("9:30:01.25", 0.01)])
def test_the_resolution_is_that_of_the_last_digit(text, seconds):
    assert split_time(text).resolution_ns == seconds * 1e9


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.dates(datetime(2000, 1, 1).date(), datetime(2024, 6, 1).date()),
    st.lists(st.integers(1, 60), min_size=1, max_size=5, unique=True),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y/%m/%d", "%d-%b-%y"]),
)
def test_a_log_of_several_days_is_read_rightly_or_refused(start, days, form):
    dates = [start + timedelta(day) for day in (0, *days)]
    try:
        found = read(*(f"{day:{form}} 00:00" for day in dates))
    except InputError as error:
        assert "could be" in str(error)
    else:
        assert found == [f"{day}T00:00:00" for day in dates]
