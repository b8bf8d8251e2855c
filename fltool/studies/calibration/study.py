"""Run `calibrate`: read the confirmed faults, estimate the errors, check them by leave-one-out, and write the file."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fltool.archive.evaluate.confirmed import ConfirmedFault, confirmed_in, read_confirmed
from fltool.archive.feedback.storage import Entry
from fltool.errors import InputError, listing
from fltool.files.terminal import distance
from fltool.pipeline import conclude
from fltool.result import Result
from fltool.settings import Settings
from fltool.site import Site
from fltool.site.calibration import write_calibration
from fltool.studies.calibration.checking import Check, checks_of, why_not_shown_to_help
from fltool.studies.calibration.equations import Report, report_of
from fltool.studies.calibration.estimation import learn
from fltool.studies.calibration.findings import findings

# Engineering judgement: a place this near to a transformer is a crew's report of that transformer. It is about two spans.
_AT_TRANSFORMER_M = 100.0


@dataclass(frozen=True)
class Calibrated:
    """What `calibrate` found, and how much it helps."""

    path: str
    findings: tuple[str, ...]
    checks: tuple[Check, ...]
    tested_m: float
    searched_m: float
    warnings: tuple[str, ...]  # a line for each fault that was not used
    doubt: str | None = None  # why the checks do not show that the calibration helps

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
    site: Site, results: Path, entries: Sequence[Entry], out: Path, settings: Settings, keep_doubtful: bool = True
) -> Calibrated:
    """Do the same for faults that were confirmed in `results`, an output folder of `batch`.

    Without `keep_doubtful`, the file is written only if the calibration is shown to help.
    """
    site = replace(site, calibration=None)
    _check_not_read(out, site.files)
    return _calibrate(site, *confirmed_in(site, results, entries), out, settings, keep_doubtful)


def _check_not_read(out: Path, inputs: Sequence[Path]) -> None:
    if out.resolve() in {path.resolve() for path in inputs}:
        raise InputError(f"{out}: this is one of the files that are read; write the calibration under another name")


def _calibrate(
    site: Site,
    faults: Sequence[ConfirmedFault],
    warnings: list[str],
    out: Path,
    settings: Settings,
    keep_doubtful: bool = True,
) -> Calibrated:
    reports = []
    for fault in faults:
        try:
            report = report_of(fault, settings)
            _check_is_one_primary_fault(report, conclude(fault.event, settings=settings).result)
            reports.append(report)
        except InputError as error:
            warnings.append(str(error))
    while True:
        estimate = learn(site, reports, settings) if reports else None
        rejections = list(map(_rejection_warning, estimate.rejected if estimate else ()))
        if estimate is None or not estimate.reports:
            first, *others = (*warnings, *rejections)
            more = f" ({len(others)} more can't be used either)" if others else ""
            raise InputError(f"no fault is left to learn from: {first}{more}")
        checks, unsupported = checks_of(estimate, settings)
        if unsupported is None:
            break
        reports.remove(unsupported)
        warnings.append(_unsupported_warning(unsupported))
    warnings += [*rejections, *(_ambiguous_line_warning(report) for report in estimate.reports if report.alternatives)]
    calibration, doubt = estimate.calibration(), why_not_shown_to_help(checks)
    if keep_doubtful or doubt is None:
        names = [report.fault.name for report in estimate.reports]
        write_calibration(calibration, site.feeder, site.recorders, names, doubt, out)
    length_m = site.feeder.lines.length_m
    tested_m, searched_m = (
        round(float(np.sum(length_m[rows])), 1) for rows in (list(calibration.tested), site.feeder.faultable)
    )
    found = findings(calibration, length_m, estimate.reports[0].event.turns_acb)
    return Calibrated(str(out), found, checks, tested_m, searched_m, tuple(warnings), doubt)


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
    raise report.fault.error(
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
        report.fault.error(
            f"the distance of '{report.fault.name}' is taken to be on line {names[report.line]}, but its records fit "
            f"{listing(names[list(report.alternatives)])} as well; give its line"
        )
    )


def _unsupported_warning(report: Report) -> str:
    return str(
        report.fault.error(
            f"the other faults put '{report.fault.name}' somewhere else, and this report alone would move the answers, "
            "so it is not used until another fault supports it; check the reported place"
        )
    )


def _rejection_warning(report: Report) -> str:
    if report.is_in_zone(report.uncalibrated):
        return str(
            report.fault.error(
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
        report.fault.error(
            f"the records of '{report.fault.name}' do not fit the reported place{pointed}, so the report is not used; "
            "check whether it is of another fault"
        )
    )
