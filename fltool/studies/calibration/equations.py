"""Express a confirmed fault as linear equations in the systematic errors."""

from dataclasses import dataclass, replace

import numpy as np

from fltool.archive.evaluate.confirmed import ConfirmedFault
from fltool.diagnose.diagnosis import EventKind
from fltool.errors import InputError
from fltool.locators.dispatch import obstacle_to
from fltool.locators.methods import METHODS
from fltool.locators.uncertainty.calibration_equations import CalibrationEquations
from fltool.locators.uncertainty.whitening import lower_factor
from fltool.measure.event import Event
from fltool.phases.arrays import Array
from fltool.phases.faults import faulted_phases
from fltool.pipeline import conclude
from fltool.result import Result
from fltool.settings import Settings
from fltool.signals.classification.fault_type import mirrored_type
from fltool.site import Site
from fltool.weigh.evidence.paths import paths_from

REPORT_SD_M = 20.0  # the standard deviation of the location that a crew reports
_SAME_M = 1e-3  # distances that differ by less differ by rounding
_METHODS = ("charging", "line", "wls")  # the methods that use a calibration, in the order in which `auto` tries them


@dataclass(frozen=True, eq=False)
class Report:
    """A confirmed fault, with its event and its reported location in the model."""

    fault: ConfirmedFault
    site: Site  # as it stood for this event
    event: Event
    method: str
    line: int
    fraction: float
    uncalibrated: Result
    tested: Array  # the lines that carried its current
    alternatives: tuple[int, ...]  # other lines at the stated distance that are equally near to the first candidate

    def miss_m(self, result: Result) -> float | None:
        """Return the distance along the lines from the first candidate to the reported location."""
        if not result.candidates:
            return None
        best = result.candidates[0]
        found = self.site.feeder.lines.index[best.line], best.fraction
        return float(self.site.topology.between_m(self.line, self.fraction, *found))

    def is_in_zone(self, result: Result) -> bool:
        name, slack = self.site.feeder.lines.names[self.line], REPORT_SD_M / self.site.feeder.lines.length_m[self.line]
        return any(
            span.line == name and span.start - slack <= self.fraction <= span.end + slack for span in result.search_zone
        )


@dataclass(frozen=True, eq=False)
class FaultEquations:
    """The whitened equations of one fault: residual = errors @ effects + independent noise of variance 1.

    `per_m` is the effect of one metre of error in the reported location.
    """

    residual: Array
    effects: Array
    per_m: Array


def report_of(fault: ConfirmedFault, settings: Settings) -> Report:
    """Locate a confirmed fault and check it against its row. Raise that row's error if it can't be used."""
    site, event = fault.event.site, fault.event
    obstacles = {name: obstacle_to(name, site, event) for name in _METHODS}
    method = next((name for name, obstacle in obstacles.items() if obstacle is None), None)
    if method is None:
        raise fault.error(f"'{fault.name}' can't be located from phasors ({obstacles['wls']}), so it is not used")
    result = conclude(event, method, settings).result
    if result.fault_type is None:
        raise fault.error(f"the type of '{fault.name}' is not clear from its records, so it is not used")
    # A result names the phases as the records do, and an A-C-B event is located with B and C exchanged.
    fault_type = str(mirrored_type(result.fault_type)) if event.turns_acb else result.fault_type
    phases, lines = faulted_phases(fault_type), site.feeder.lines
    another = "so this report seems to be of another fault; check it"
    if fault.fault_type and not set(faulted_phases(fault.fault_type)) & set(faulted_phases(result.fault_type)):
        raise fault.error(
            f"'{fault.name}' shows a fault of type {result.fault_type}, not {fault.fault_type}, {another}"
        )
    possible = site.searched_from(event.reference.recorder.bus) & lines.has_phase[:, phases].all(axis=1)
    if fault.line is not None and not possible[fault.line]:
        raise fault.error(
            f"line {lines.names[fault.line]} can't have the {result.fault_type} fault of '{fault.name}', {another}"
        )
    line, fraction, alternatives = _point(site, fault, possible, result)
    event = replace(event, fault_type=fault_type)
    if event.kind == EventKind.DISPLACED_NEUTRAL:  # its records may show the feeder and no distance
        try:
            METHODS[method].module.calibration_equations(site, event, settings, line, fraction)
        except InputError as error:
            raise fault.error(f"'{fault.name}' is not used, because {error}") from None
    return Report(fault, site, event, method, line, fraction, result, _tested_lines(site, event, line), alternatives)


def _point(site: Site, fault: ConfirmedFault, possible: Array, result: Result) -> tuple[int, float, tuple[int, ...]]:
    """Return the reported line and fraction, and any other lines that suit the report equally well.

    If only a distance is reported, the branch nearest to the first candidate is taken.
    """
    if fault.line is not None and fault.fraction is not None:
        return fault.line, fault.fraction, ()
    lines = site.feeder.lines
    rows = np.flatnonzero(possible) if fault.line is None else np.array([fault.line])
    first_m, second_m = site.bus_m[lines.bus1[rows]], site.bus_m[lines.bus2[rows]]
    fractions = (fault.distance_m - first_m) / np.where(second_m == first_m, np.nan, second_m - first_m)
    reaches = np.abs(fractions - 0.5) <= 0.5 + REPORT_SD_M / lines.length_m[rows]
    rows, fractions = rows[reaches], fractions[reaches].clip(0, 1)
    if not len(rows) or (len(rows) > 1 and not result.candidates):
        raise fault.error(
            f"no one line with the fault's phases is {fault.distance_m:g} m away; give its line and fraction"
        )
    away_m = np.zeros(len(rows))
    if result.candidates:
        best = result.candidates[0]
        away_m = site.topology.between_m(lines.index[best.line], best.fraction, rows, fractions)
    # All branches beyond a fork are equally near to a place before it. Of those, the model's first is taken.
    nearest, *as_near = np.flatnonzero(away_m < away_m.min() + _SAME_M)
    row, fraction = int(rows[nearest]), float(fractions[nearest])
    apart_m = site.topology.between_m(row, fraction, rows[as_near], fractions[as_near])
    return row, fraction, tuple(rows[as_near][apart_m > 2 * REPORT_SD_M].tolist())


def _tested_lines(site: Site, event: Event, line: int) -> Array:
    """Return a mask of the lines between the fault and each recorder of line currents."""
    lines, tested = site.feeder.lines, np.arange(len(site.feeder.lines)) == line
    for recorder, _ in event.measured:
        if recorder.line is not None or recorder is event.reference.recorder:
            paths = paths_from(site, recorder.bus)
            on_path = paths.over_subtrees(np.arange(len(paths.parent)) == paths.far_bus[line]) > 0
            tested |= on_path[lines.bus1] & on_path[lines.bus2] & site.feeder.faultable
    return tested


def equations_of(report: Report, site: Site, settings: Settings, untested_sd: Array) -> FaultEquations:
    """Return a fault's equations, linearised at the current estimate, which is the calibration of `site`.

    The errors of untested lines count as noise.
    """
    equations: CalibrationEquations = METHODS[report.method].module.calibration_equations(
        site, report.event, settings, report.line, report.fraction
    )
    untested = untested_sd[:, None] * equations.effects[0]
    covariance = (
        equations.covariance + untested.T @ untested + REPORT_SD_M**2 * np.outer(equations.per_m, equations.per_m)
    )
    whitener = np.linalg.inv(lower_factor(covariance))
    return FaultEquations(whitener @ equations.residual, equations.effects[1] @ whitener.T, whitener @ equations.per_m)
