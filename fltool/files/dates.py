"""The one reader of dates and times, for every table and every text format.

Times are nanoseconds since 1970. The order of day, month and year is never guessed: the format or the heading states it, or
the dates of the whole column allow only one order.
"""

import re
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import lru_cache

from fltool.files.row import Row

SECOND_NS = 10**9
DAY_NS = 86_400 * SECOND_NS
ORDERS = ("MDY", "DMY", "YMD")
EXCEL_DAYS_TO_1970 = 25_569  # Standard: the number of 1 January 1970 in Excel's 1900 date system
EPOCH_S = (1e8, 7e9)  # seconds since 1970, for 1973 to 2191; a smaller count starts from some other zero
_YEARS = range(1900, 2201)  # nanoseconds since 1970 fit 64 bits until 2262
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_PART = re.compile(r"\d{1,4}|" + "|".join(_MONTHS))
_ZONE = r"\s*(?P<zone>z|(?:utc|gmt)?\s?[-+]\d\d?(?::?\d\d)?|utc|gmt)?\s*$"
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)\s*:\s*(?P<minute>\d\d?)(?:\s*:\s*(?P<second>\d\d?)(?:[.:,](?P<decimals>\d*))?)?"
    rf"(?:\s*(?P<half>[ap])\.? ?m\.?)?{_ZONE}",
    re.I,
)
# ISO 8601 without colons, as in 20260314T140158.
_BASIC_ISO = re.compile(
    r"(?P<date>\d{4}-?\d\d-?\d\d)[T _]?(?P<hour>\d\d)(?:(?P<minute>\d\d)(?:(?P<second>\d\d)(?:[.,](?P<decimals>\d+))?)?)?"
    + _ZONE,
    re.I,
)
_ORDER_IN_HEADING = {"MDY": r"m+\W?d+\W?y+", "DMY": r"d+\W?m+\W?y+", "YMD": r"y+\W?m+\W?d+"}
_MOST_CHARACTERS = 80  # of a date with its time


@dataclass(frozen=True)
class WrittenTime:
    """A date and a time of day, split apart. The date stays text until the order of its parts is known."""

    date: str
    clock_ns: int | None = None  # None if there is no time of day, or it is impossible
    resolution_ns: int = DAY_NS  # the unit of the last digit that is written
    utc_offset_s: int | None = None

    @property
    def has_clock(self) -> bool:
        return self.resolution_ns < DAY_NS

    def readings_ns(self, orders: Iterable[str] = ORDERS) -> list[int]:
        """Return each different time that these orders give. A time that states its zone is converted to UTC."""
        if self.has_clock and self.clock_ns is None:
            return []
        since_midnight_ns = (self.clock_ns or 0) - (self.utc_offset_s or 0) * SECOND_NS
        days = dict.fromkeys(day_ns(self.date, order) for order in orders)
        return [day + since_midnight_ns for day in days if day is not None]

    def time_ns(self, orders: Iterable[str] | None = None) -> int | None:
        """Return the time, or None if it is invalid or ambiguous. Without `orders`, the date must show its own."""
        readings = self.readings_ns(orders or possible_orders([self.date]))
        return readings[0] if len(readings) == 1 else None


def split_time(text: str) -> WrittenTime:
    """Split text into its date and its time of day. Either may be absent."""
    text = text.strip() if len(text.strip()) <= _MOST_CHARACTERS else ""
    found = _CLOCK.search(text) or _BASIC_ISO.fullmatch(text)
    if not found:
        return WrittenTime(text)
    parts = found.groupdict()
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if half := parts.get("half"):
        hour = hour % 12 + 12 * (half.lower() == "p")
    decimals = (parts["decimals"] or "")[:9]
    offset_s = utc_offset_s(parts["zone"] or "")
    is_valid = hour < 24 and minute < 60 and second <= 60 and (offset_s is not None or not parts["zone"])
    return WrittenTime(
        parts.get("date") or text[: found.start()],
        ((hour * 60 + minute) * 60 + second) * SECOND_NS + int(decimals.ljust(9, "0")) if is_valid else None,
        10 ** (9 - len(decimals)) if parts["second"] else 60 * SECOND_NS,
        offset_s,
    )


def utc_offset_s(zone: str) -> int | None:
    """Parse a time zone such as 'Z', 'UTC+01:00', '-0530' or COMTRADE's '-5h30'. Return None if it is blank or invalid."""
    zone = re.sub(r"^(?:z|utc|gmt)$", "0", zone.strip().lower())
    found = re.fullmatch(r"(?:utc|gmt)?\s?([+-]?)(\d\d?)(?:[ht:](\d{0,2})|(\d\d))?", zone)
    if not found or int(found[2]) > 14 or (minutes := int(found[3] or found[4] or 0)) > 59:
        return None
    return (-60 if found[1] == "-" else 60) * (60 * int(found[2]) + minutes)


@lru_cache(maxsize=2**12)  # a long table repeats each day many times
def day_ns(text: str, order: str) -> int | None:
    """Return the start of a day, or None if the text is not a date in this order.

    A year of four digits at the start, or the name of a month, overrides the order.
    """
    parts = _DATE_PART.findall(re.sub(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", text.strip().lower()))
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4:
        order = "YMD"
    elif parts[0] in _MONTHS:
        order = "MDY"
    elif parts[1] in _MONTHS and (order == "MDY" or len(parts[2]) == 4):
        order = "DMY"
    numbers = {
        letter: _MONTHS.index(part) + 1 if part in _MONTHS else int(part)
        for letter, part in zip(order, parts, strict=True)
    }
    year = numbers["Y"] + (0 if numbers["Y"] >= 100 else 2000 if numbers["Y"] < 70 else 1900)
    if year not in _YEARS or (order == "YMD" and len(parts[0]) == 1):
        return None
    try:
        return (date(year, numbers["M"], numbers["D"]) - date(1970, 1, 1)).days * DAY_NS
    except ValueError:
        return None


def possible_orders(dates: Iterable[str]) -> tuple[str, ...]:
    """Return the orders in which every date of a column can be read. Text that is no date in any order is ignored.

    Nearly every date with a two-digit year is also valid with the year first: 14/03/26 could be 26 March 2014. So the place
    of the year is also judged from the years that result.
    """
    readings = [{order: day for order in ORDERS if (day := day_ns(text, order)) is not None} for text in set(dates)]
    readings = [each for each in readings if each]
    days = {order: [each[order] for each in readings] for order in ORDERS if all(order in each for each in readings)}
    if not days or not readings:
        return ORDERS
    year_last = [days[order] for order in days if order != "YMD"]
    if "YMD" not in days or all(other == days["YMD"] for other in year_last):
        return tuple(days)
    newest_ns, tomorrow_ns = max(days["YMD"]), time.time_ns() + DAY_NS
    if newest_ns <= tomorrow_ns < min(map(max, year_last)):
        return ("YMD",)
    # The year is taken to be last, unless putting it first gives dates that are more recent or closer together.
    is_plausible = newest_ns <= tomorrow_ns and any(
        newest_ns > max(other) or _span_ns(days["YMD"]) < _span_ns(other) for other in year_last
    )
    return tuple(order for order in days if order != "YMD" or is_plausible)


def _span_ns(days: Sequence[int]) -> int:
    return max(days) - min(days)


class TimeColumn:
    """The column `time` of a table, together with its column `date` if it has one."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self._orders = possible_orders(self.written(row).date for row in rows)

    @staticmethod
    def text(row: Row) -> str:
        return " ".join(row.cells[column] for column in ("date", "time") if column in row.cells)

    @staticmethod
    def written(row: Row) -> WrittenTime:
        clock, day = (_split_cell(row.text(column, "")) for column in ("time", "date"))
        if "time" not in row.cells:
            return day
        # A spreadsheet shows a time of day without a date as one on its day zero, in 1899.
        has_own_date = not clock.has_clock or clock.readings_ns()
        return clock if has_own_date else replace(clock, date=day.date)

    def read(self, row: Row) -> tuple[int, WrittenTime]:
        """Return a row's time, and the parts that it was written in. Raise an error if it is invalid or ambiguous."""
        written, heading = self.written(row), " ".join(row.headings.get(column, "") for column in ("date", "time"))
        stated = [order for order, pattern in _ORDER_IN_HEADING.items() if re.search(rf"[(\[]{pattern}", heading)]
        readings = written.readings_ns(stated or self._orders)
        if not readings:
            raise row.error(
                f"'time' is '{self.text(row)}'; write the date year first, and the time, as in 2026-03-14 14:01:58"
            )
        if len(readings) > 1:
            days = " or ".join(f"{day_of(time_ns):%d %B %Y}" for time_ns in readings)
            raise row.error(
                f"the date of '{self.text(row)}' could be {days}, and the other rows do not show which; write the "
                "year first in four digits, or state the order in the heading, as in 'Time (DD/MM/YY)'"
            )
        return readings[0], written


def day_of(time_ns: int) -> date:
    return date(1970, 1, 1) + timedelta(days=time_ns // DAY_NS)


def _split_cell(cell: str) -> WrittenTime:
    """Split a cell of a column of times. A number there is a spreadsheet's count of days, or a count since 1970."""
    if not re.fullmatch(r"\d{1,19}(?:[.,]\d{1,20})?", cell):
        return split_time(cell)
    count = float(cell.replace(",", "."))
    per_second = next((scale for scale in (1, 1e3) if EPOCH_S[0] < count / scale < EPOCH_S[1]), None)
    if count < 1 or EPOCH_S[0] < (count - EXCEL_DAYS_TO_1970) * 86_400 < EPOCH_S[1]:
        milliseconds = round((count - EXCEL_DAYS_TO_1970) * 86_400_000)
    elif per_second and not split_time(cell).readings_ns():
        milliseconds = round(count / per_second * 1000)
    else:
        return split_time(cell)
    day = day_of(milliseconds * 10**6).isoformat()
    if count.is_integer() and count and not per_second:
        return WrittenTime(day)
    clock_ns = milliseconds * 10**6 % DAY_NS
    return WrittenTime(day, clock_ns, SECOND_NS if clock_ns % (60 * SECOND_NS) else 60 * SECOND_NS)
