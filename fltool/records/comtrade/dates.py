"""The start and trigger times of a COMTRADE configuration."""

from collections.abc import Sequence

from fltool.files.dates import DAY_NS, day_ns, split_time


def start_and_trigger_ns(lines: Sequence[str], month_first: bool) -> tuple[int, int, list[str]]:
    """Return the start time, the trigger time and warnings, from a configuration's two date lines.

    Day and month are read in the revision's order, unless only the other order gives a valid date.
    """
    warnings = []
    written = [split_time(line) for line in lines]
    dates = [each.date if each.has_clock else each.date.partition(",")[0] for each in written]
    orders = ("MDY", "DMY") if month_first else ("DMY", "MDY")
    days, swapped = ([day_ns(text, order) for text in dates] for order in orders)
    if swapped.count(None) < days.count(None):
        days = swapped
        warnings.append(
            f"its date is read with the {'day' if month_first else 'month'} first, "
            "because the order that its COMTRADE revision prescribes gives no valid date"
        )
    times = [each.clock_ns for each in written]
    if days[0] is None or times[0] is None:
        warnings.append(f"its start time '{lines[0]}' is impossible, so the time of the event is not known")
    start_day = next((day for day in days if day is not None), 0)
    start_ns = start_day + (times[0] or 0)
    trigger_ns = None if times[1] is None else (start_day if days[1] is None else days[1]) + times[1]
    if trigger_ns is None or abs(trigger_ns - start_ns) > DAY_NS:
        warnings.append(f"its trigger time '{lines[1]}' is impossible, so the start is used instead")
        trigger_ns = start_ns
    return start_ns, trigger_ns, warnings


def has_nanoseconds(line: str) -> bool:
    return split_time(line).resolution_ns < 1000
