"""Check a calibration on the faults that it was not made from (leave-one-out), and judge whether it helps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from fltool.pipeline import conclude
from fltool.result import Result
from fltool.settings import Settings
from fltool.studies.calibration.equations import Report
from fltool.studies.calibration.estimation import CalibrationEstimate

_MISS_CHANCE = 0.05  # of a search zone, by its definition
_LEAST_CHANCE = 0.05  # engineering judgement: so many misses that they are less likely than this are no coincidence


@dataclass(frozen=True)
class Check:
    """One confirmed fault, located without a calibration and with that of all the others. None means no answer."""

    record: str
    line: str
    before_m: float | None
    after_m: float | None
    zone_before_m: float | None
    zone_after_m: float | None
    in_zone_before: bool
    in_zone_after: bool | None  # None where there was no other fault to learn from


def checks_of(estimate: CalibrationEstimate, settings: Settings) -> tuple[tuple[Check, ...], Report | None]:
    """Return the check of each accepted report, and the report that is least supported by the others, if one is not.

    A report is not supported if the other faults put it outside the search zone, and yet it alone would pull its own
    answer out of that zone. Such a report would move later answers, with nothing to show that it is right.
    """
    checks, unsupported = [], []
    for report in estimate.reports:
        after = _located(estimate, report, settings, without=report) if len(estimate.reports) > 1 else None
        checks.append(_check(report, after))
        if after and after.search_zone and not report.is_in_zone(after):
            pulled = _located(estimate, report, settings).candidates[:1]
            index = report.site.feeder.lines.index
            if pulled and not replace(report, line=index[pulled[0].line], fraction=pulled[0].fraction).is_in_zone(
                after
            ):
                unsupported.append(report)
    # Of two reports that contradict each other, the one that the model itself agrees with is kept.
    worst = max(
        unsupported,
        key=lambda each: (not each.is_in_zone(each.uncalibrated), each.miss_m(each.uncalibrated) or 0),
        default=None,
    )
    return tuple(checks), worst


def _located(
    estimate: CalibrationEstimate, report: Report, settings: Settings, without: Report | None = None
) -> Result:
    site = replace(report.site, calibration=estimate.calibration(without))
    return conclude(replace(report.event, site=site), report.method, settings).result


def _check(report: Report, after: Result | None) -> Check:
    before = report.uncalibrated
    before_m, after_m = report.miss_m(before), report.miss_m(after) if after else None
    return Check(
        report.fault.name,
        str(report.site.feeder.lines.names[report.line]),
        None if before_m is None else round(before_m, 1),
        None if after_m is None else round(after_m, 1),
        before.search_zone_m,
        after.search_zone_m if after else None,
        report.is_in_zone(before),
        report.is_in_zone(after) if after else None,
    )


def why_not_shown_to_help(checks: Sequence[Check]) -> str | None:
    """Return why the checks do not show that a calibration helps, or None if they do.

    It helps if the search zones contain more of the faults. It also helps if they are shorter, and miss no more faults
    than 95 % zones may.
    """
    if len(checks) < 2:
        return "it rests on one confirmed fault, and checking it needs a second"
    before, after = sum(check.in_zone_before for check in checks), sum(bool(check.in_zone_after) for check in checks)
    if after > before:
        return None
    if _chance_of_missing(len(checks) - after, len(checks)) < _LEAST_CHANCE:
        return (
            f"the search zones contained only {after} of {len(checks)} confirmed faults with it, and {before} without"
        )
    changes_m = [each.zone_after_m - each.zone_before_m for each in checks if each.zone_after_m and each.zone_before_m]
    return None if sum(changes_m) < 0 else "it did not shorten the search zones of the confirmed faults"


def _chance_of_missing(misses: int, count: int) -> float:
    """Return the binomial probability that at least so many of `count` search zones miss their faults."""
    fewer = (math.comb(count, k) * _MISS_CHANCE**k * (1 - _MISS_CHANCE) ** (count - k) for k in range(misses))
    return 1 - sum(fewer)
