"""Run `calibrate`: read the confirmed faults, estimate the errors, check them by leave-one-out, and write the file."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fltool.archive.evaluate.confirmed import ConfirmedFault, confirmed_in, read_confirmed
from fltool.archive.feedback.storage import Feedback
from fltool.errors import InputError, listing
from fltool.files.terminal import distance
from fltool.pipeline import conclude
from fltool.result import Result
from fltool.settings import Settings
from fltool.site import Site
from fltool.site.calibration import write_calibration
from fltool.studies.calibration.equations import Report, report_of
from fltool.studies.calibration.estimation import CalibrationEstimate, learn
from fltool.studies.calibration.findings import findings

# Engineering judgement: a place this near to a transformer is a crew's report of that transformer. It is about two spans.
_AT_TRANSFORMER_M = 100.0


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


@dataclass(frozen=True)
class Calibrated:
    """What `calibrate` found, and how much it helps."""

    path: str
    findings: tuple[str, ...]
    checks: tuple[Check, ...]
    tested_m: float
    searched_m: float
    warnings: tuple[str, ...]  # a line for each fault that was not used

    def to_dict(self) -> dict[str, Any]:
        return {"schema": 1, **asdict(self)}


def calibrate(
    site: Site, archive: str | Path, confirmed: str | Path, out: str | Path, settings: Settings | None = None
) -> Calibrated:
    """Estimate the systematic errors of `site`, and write them to `out`.

    The table `confirmed` gives the true locations of faults whose records are in `archive`.
    """
    site, settings, out = replace(site, calibration=None), settings or Settings(), Path(out)
    _check_not_read(out, [Path(confirmed), *site.files])
    return _calibrate(site, *read_confirmed(site, Path(archive), Path(confirmed)), out, settings)


def calibrate_from_feedback(
    site: Site, results: Path, entries: Sequence[Feedback], out: Path, settings: Settings
) -> Calibrated:
    """Do the same for faults that were confirmed in `results`, an output folder of `batch`."""
    site = replace(site, calibration=None)
    _check_not_read(out, site.files)
    return _calibrate(site, *confirmed_in(site, results, entries), out, settings)


def _check_not_read(out: Path, inputs: Sequence[Path]) -> None:
    if out.resolve() in {path.resolve() for path in inputs}:
        raise InputError(f"{out}: this is one of the files that are read; write the calibration under another name")


def _calibrate(
    site: Site, faults: Sequence[ConfirmedFault], warnings: list[str], out: Path, settings: Settings
) -> Calibrated:
    reports = []
    for fault in faults:
        try:
            report = report_of(fault, settings)
            _check_is_one_primary_fault(report, conclude(fault.event, settings=settings).result)
            reports.append(report)
        except InputError as error:
            warnings.append(str(error))
    estimate = learn(site, reports, settings) if reports else None
    warnings += map(_rejection_warning, estimate.rejected if estimate else ())
    if estimate is None or not estimate.reports:
        others = f" ({len(warnings) - 1} more can't be used either)" if len(warnings) > 1 else ""
        raise InputError(f"no fault is left to learn from: {warnings[0]}{others}")
    warnings += [_ambiguous_line_warning(report) for report in estimate.reports if report.alternatives]
    calibration = estimate.calibration()
    checks = tuple(_check(estimate, report, settings) for report in estimate.reports)
    write_calibration(calibration, site.feeder, site.recorders, [report.fault.name for report in estimate.reports], out)
    length_m = site.feeder.lines.length_m
    tested_m, searched_m = (
        round(float(np.sum(length_m[rows])), 1) for rows in (list(calibration.tested), site.feeder.faultable)
    )
    found = findings(calibration, length_m, estimate.reports[0].event.turns_acb)
    return Calibrated(str(out), found, checks, tested_m, searched_m, tuple(warnings))


def _check_is_one_primary_fault(report: Report, result: Result) -> None:
    """Refuse two faults, and a fault behind a transformer. Their misfit would be taken for an error of the model."""
    kind = result.explanations[0].kind if result.explanations else "primary"
    if kind == "two_faults":
        shown = "two faults in different places"
    elif kind == "behind_transformer" and _is_at_a_candidate(report, result):
        # A crew that found the fault somewhere else has ruled this explanation out.
        shown = "a fault on the low-voltage side of a transformer"
    else:
        return
    raise report.fault.source.error(
        f"'{report.fault.name}' probably shows {shown}, so it is not used; calibration needs one fault on the primary"
    )


def _is_at_a_candidate(report: Report, result: Result) -> bool:
    index, topology = report.site.feeder.lines.index, report.site.topology
    return any(
        topology.between_m(report.line, report.fraction, index[place.line], place.fraction) <= _AT_TRANSFORMER_M
        for place in result.candidates
    )


def _ambiguous_line_warning(report: Report) -> str:
    names = report.site.feeder.lines.names
    return str(
        report.fault.source.error(
            f"the distance of '{report.fault.name}' is taken to be on line {names[report.line]}, but its records fit "
            f"{listing(names[list(report.alternatives)])} as well; give its line"
        )
    )


def _rejection_warning(report: Report) -> str:
    if report.is_in_zone(report.uncalibrated):
        return str(
            report.fault.source.error(
                f"the records of '{report.fault.name}' fit the model too poorly to learn from, although they agree with "
                "the reported place; check the switch states of that day"
            )
        )
    best = report.uncalibrated.candidates[:1]
    pointed = (
        f" (they point to line {best[0].line}, {distance(report.miss_m(report.uncalibrated) or 0)} from it)"
        if best
        else ""
    )
    return str(
        report.fault.source.error(
            f"the records of '{report.fault.name}' do not fit the reported place{pointed}, so the report is not used; "
            "check whether it is of another fault"
        )
    )


def _check(estimate: CalibrationEstimate, report: Report, settings: Settings) -> Check:
    before, after = report.uncalibrated, None
    if len(estimate.reports) > 1:
        site = replace(report.site, calibration=estimate.calibration(without=report))
        after = conclude(replace(report.event, site=site), report.method, settings).result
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
