"""Decide which records are synchronized, and put their start times on one time base."""

import math
from collections.abc import Sequence
from dataclasses import replace

from fltool.records.record import Record
from fltool.site import Recorder

# A clock that reports a larger error would cancel the benefit of timing a front to a fraction of a sample. Tuned:
# engineering judgement, not fitted to data.
_MOST_CLOCK_ERROR_SAMPLES = 0.5
# Records that start within 10 s of each other are in the same time zone. Engineering judgement, not fitted to
# data.
_SAME_EVENT_NS = 10_000_000_000
# Derived: an hour in nanoseconds, and the span of the time zones from UTC-12 to UTC+14.
_HOUR_NS = 3_600_000_000_000
_WIDEST_ZONES_H = 26


def on_one_clock(records: Sequence[tuple[Recorder, Record]]) -> tuple[list[Recorder], list[float], list[str]]:
    """Return each record's recorder, each record's start in seconds after the first one's, and any warnings.

    A recorder is returned as not synchronized if its record's time-quality code reports too large an error.
    """
    recorders, warnings = [], []
    for recorder, record in records:
        error_s = record.clock_error_s or 0.0
        if recorder.synchronized and error_s * record.rate_hz > _MOST_CLOCK_ERROR_SAMPLES:
            warnings.append(_time_quality_warning(recorder, record, error_s))
            recorder = replace(recorder, synchronized=False)
        recorders.append(recorder)
    starts_ns, zone_warnings = _in_one_time_zone(recorders, [record.start_ns for _, record in records])
    return recorders, [(start_ns - starts_ns[0]) / 1e9 for start_ns in starts_ns], warnings + zone_warnings


def _time_quality_warning(recorder: Recorder, record: Record, error_s: float) -> str:
    state = (
        "had failed" if math.isinf(error_s) else f"was unlocked, and only accurate to {error_s * 1e6:.10g} microseconds"
    )
    return (
        f"{record.path.name} says that the clock of recorder {recorder.name} {state}, "
        "so its time is not used; check its time source"
    )


def _in_one_time_zone(recorders: list[Recorder], starts_ns: list[int]) -> tuple[list[int], list[str]]:
    """Correct the synchronized records that start a whole number of hours from the majority, with a warning each."""
    starts = list(zip(recorders, starts_ns, strict=True))
    trusted = [start_ns for recorder, start_ns in starts if recorder.synchronized] or starts_ns[:1]
    usual_ns = max(trusted, key=lambda start_ns: sum(abs(other - start_ns) < _SAME_EVENT_NS for other in trusted))
    corrected, warnings = [], []
    for recorder, start_ns in starts:
        hours = round((start_ns - usual_ns) / _HOUR_NS)
        is_whole_hours = abs(start_ns - hours * _HOUR_NS - usual_ns) < _SAME_EVENT_NS
        if recorder.synchronized and is_whole_hours and 0 < abs(hours) <= _WIDEST_ZONES_H:
            start_ns -= hours * _HOUR_NS
            warnings.append(
                f"the clock of recorder {recorder.name} is {abs(hours)} h {'ahead' if hours > 0 else 'behind'}, which "
                "is assumed to be a time zone and is corrected; set all recorders to one time zone"
            )
        corrected.append(start_ns)
    return corrected, warnings
