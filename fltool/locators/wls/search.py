"""Search every line for the fault, and recompute the weights near each likely location."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from fltool.locators.posterior import Posterior, resolve
from fltool.locators.prefault import fit_prefault
from fltool.locators.ranking import distinct_places
from fltool.locators.uncertainty.mixture import Mixture, misfit_of
from fltool.locators.uncertainty.systematic import systematic_errors_of
from fltool.locators.wls.covariance import Errors
from fltool.locators.wls.measurements import make_measurements
from fltool.locators.wls.scan import Scan
from fltool.locators.wls.weighting import Weighting, anywhere, around
from fltool.measure.event import Event
from fltool.network.inverse import line_end_impedances_ohm
from fltool.network.services import without_services
from fltool.network.shortcircuit import Fault
from fltool.phases.arrays import Array
from fltool.phases.faults import faulted_phases, loops
from fltool.settings import Settings
from fltool.site import Site

# The constants below decide where the weights are recomputed, and so trade accuracy against speed.
# Tuned: judgements, adjusted on the simulated reference archives in docs/reference/figures.md.
_MOST_WEIGHTINGS = 6
_SAME_CURRENT_SHARE = 0.05  # two faults whose currents agree within this share cause the same load response
_RULED_OUT = 40.0  # lines this far below the peak in log density after the first pass are not searched again
# Weights that suit one location penalise distant ones. The log density is divided by this when alternatives are sought.
_TEMPERING = 2.0
_LEAST_ALTERNATIVE = 0.05  # the probability that an alternative needs to get its own weights
_NEAR_SHARE = 0.025  # faults within this share of their distance from the reference recorder share their weights
_WELL_BEYOND = 2.0  # a location gets its own weights if it beats their anchor by this much in log density


@dataclass(frozen=True, eq=False)
class Point:
    """The best-fitting fault at one location, under the likeliest covariance."""

    fault: Fault
    fault_a: Array
    chi2: float
    log_density: float
    weighting: Weighting
    covariance: int


@dataclass(frozen=True, eq=False)
class Estimate:
    """The outcome of a search for one fault type."""

    scan: Scan
    posterior: Posterior

    @property
    def fault_type(self) -> str:
        return self.scan.fault_type

    def at(self, line: int, fraction: float) -> Point:
        fit = self.scan.at(np.array([line]), np.array([fraction]))
        log_densities = fit.log_densities()[:, 0]
        best = int(log_densities.argmax())
        return Point(
            Fault(line, fraction, self.fault_type, *fit.ohm[:, best, 0]),
            loops(self.fault_type) @ fit.loop_a[:, best, 0],
            float(fit.chi2[best, 0]),
            np.logaddexp.reduce(log_densities),
            self.scan.weighting_of(line),
            best,
        )

    @cached_property
    def best(self) -> Point:
        return self._at_peak(self.posterior.log_density)

    def best_of(self, lines: Array) -> Point:
        return self._at_peak(np.where(np.isin(self.posterior.line, lines), self.posterior.log_density, -np.inf))

    def _at_peak(self, log_density: Array) -> Point:
        cell = log_density.argmax()
        return self.at(int(self.posterior.line[cell]), float(self.posterior.peak[cell]))

    @property
    def mixture(self) -> Mixture:
        """The error model near the best location."""
        return self.best.weighting.mixture

    @property
    def explained(self) -> float:
        """The amount by which the fault lowers the chi-square."""
        return float(self.best.weighting.chi2_without_fault[self.best.covariance] - self.best.chi2)


@dataclass(frozen=True, eq=False)
class _Anchor:
    """A fault for which weights were computed. Each line uses the weights of its nearest anchor."""

    fault: Fault
    weighting: Weighting
    away_m: Array  # the distance to each searched line; negative for the anchor's own


def _anchor_of(point: Point, anchors: list[_Anchor]) -> _Anchor:
    return next(anchor for anchor in anchors if anchor.weighting is point.weighting)


def _toward_its_current(point: Point, anchors: list[_Anchor]) -> Point | None:
    """Return the next anchor if this point draws another current than its weights were computed for, or else None."""
    weighted_a = point.weighting.fault_a
    if np.abs(point.fault_a - weighted_a).max() > _SAME_CURRENT_SHARE * np.abs(weighted_a).max():
        # The loads' response pulls the fit back, so a whole step would overshoot.
        return replace(point, fault=_halfway(_anchor_of(point, anchors).fault, point.fault))
    return None


def _halfway(start: Fault, end: Fault) -> Fault:
    fraction = (start.fraction + end.fraction) / 2 if start.line == end.line else end.fraction
    return replace(end, fraction=fraction, phase_ohm=(start.phase_ohm + end.phase_ohm) / 2)


@lru_cache(maxsize=4)
def _reduced_site(site: Site) -> Site:
    """Return the site with its calibrated model, and with the service drops folded into loads on the primary."""
    buses = [recorder.bus for recorder in site.recorders]
    return replace(site, feeder=without_services(systematic_errors_of(site).feeder, buses))


def errors_of(site: Site, event: Event, settings: Settings) -> Errors:
    """Fit the calibrated model to the pre-fault state, and return its error model."""
    systematic = systematic_errors_of(site)
    corrected = [(recorder, phasors.scaled(systematic.correction(recorder))) for recorder, phasors in event.measured]
    prefault = fit_prefault(_reduced_site(site), corrected)
    return Errors(prefault, make_measurements(prefault), systematic, settings, event)


class Search:
    """The search of one event over the lines that the mask `searched` selects."""

    def __init__(self, site: Site, errors: Errors, searched: Array) -> None:
        self.site, self.errors, self.prefault, self.measurements = (
            _reduced_site(site),
            errors,
            errors.prefault,
            errors.measurements,
        )
        self.rows = np.flatnonzero(searched)
        self._has_phase = self.prefault.feeder.lines.has_phase.T.take(self.rows, axis=1)
        self.ends_ohm = line_end_impedances_ohm(self.prefault.flow.circuit, self.rows)
        self.first_guess = anywhere(errors)
        self._first_estimates: dict[str, Estimate] = {}

    def lines_for(self, fault_type: str) -> Array:
        """The searched lines that have the fault's phases."""
        return self.rows[self._has_phase[faulted_phases(fault_type)].all(axis=0)]

    def misfit(self, estimate: Estimate) -> float:
        freedom = int(np.sum(2 - self.measurements.magnitude_only)) - 1 - len(estimate.scan.patterns)
        return misfit_of(estimate.best.chi2, max(1, freedom))

    def rough(self, fault_type: str) -> Estimate:
        """Search all lines under one wide covariance, which is widened further if even the best location fits poorly."""
        estimate = self._first_estimate(fault_type)
        misfit = self.misfit(estimate)
        return self._estimate(estimate.scan, misfit) if misfit > 1 else estimate

    def least_chi2(self, fault_type: str) -> float:
        """Return the chi-square of the best place under the first weighting."""
        return self._first_estimate(fault_type).best.chi2

    def log_evidence(self, fault_type: str, widening: float) -> float:
        """Return the mean likelihood of a fault on any searched line, under the first weighting with its variance widened.

        The constant of that weighting is omitted.
        """
        estimate = self._first_estimate(fault_type)
        posterior = (self._estimate(estimate.scan, widening) if widening > 1 else estimate).posterior
        searched_m = self.prefault.feeder.lines.length_m[estimate.scan.rows].sum()
        return float(posterior.log_evidence - np.log(searched_m) - self.first_guess.log_weight[0])

    def _first_estimate(self, fault_type: str) -> Estimate:
        if fault_type not in self._first_estimates:
            lines = self.lines_for(fault_type)
            scan = self._scan(fault_type, lines, [self.first_guess], np.zeros_like(lines))
            self._first_estimates[fault_type] = self._estimate(scan)
        return self._first_estimates[fault_type]

    def retyped(self, estimate: Estimate, fault_type: str) -> Estimate:
        """Fit another fault type between the same phases, on the same lines and with the same weights."""
        scan = estimate.scan
        return self._estimate(self._scan(fault_type, scan.rows, scan.weightings, scan.choice))

    def refined(self, rough: Estimate) -> Estimate:
        """Search again, with each line weighted as for the nearest likely location."""
        estimate, fault_type, density = rough, rough.fault_type, rough.posterior.log_density
        lines = np.unique(rough.posterior.line[density > density.max() - _RULED_OUT])
        anchors: list[_Anchor] = []
        point: Point | None = rough.best
        while point is not None and len(anchors) < _MOST_WEIGHTINGS:
            fault, arc_ohm = point.fault, self.errors.arc_ohm(point.fault_a)
            away_m = self.site.topology.between_m(fault.line, fault.fraction, lines, 0.5)
            away_m[lines == fault.line] = -1.0 - len(anchors)
            from_source_m = float(self.site.topology.to_points_m(self.site.bus_m, fault.line, fault.fraction))
            weighting = around(self.errors, fault, arc_ohm, point.weighting.open_v, from_source_m)
            anchors.append(_Anchor(fault, weighting, away_m))
            nearest = np.argmin([anchor.away_m for anchor in anchors], axis=0)
            weightings = [anchor.weighting for anchor in anchors]
            estimate = self._estimate(self._scan(fault_type, lines, weightings, nearest))
            point = self._unweighted_point(estimate, anchors)
        return estimate

    def _scan(self, fault_type: str, lines: Array, weightings: Sequence[Weighting], choice: Array) -> Scan:
        ends_ohm = self.ends_ohm.take(np.searchsorted(self.rows, lines), axis=1)
        return Scan(self.prefault.feeder.lines, lines, ends_ohm, self.measurements, fault_type, weightings, choice)

    def _estimate(self, scan: Scan, widening: float = 1.0) -> Estimate:
        def log_density(line: Array, fraction: Array) -> Array:
            return np.logaddexp.reduce(scan.at(line, fraction).log_densities(widening), axis=0)

        return Estimate(scan, resolve(log_density, scan.rows, self.prefault.feeder.lines.length_m))

    def _unweighted_point(self, estimate: Estimate, anchors: list[_Anchor]) -> Point | None:
        """Return the likeliest fault that still needs weights of its own, or None."""
        best = estimate.best
        own = _anchor_of(best, anchors)
        # A poor fit may only mean that the weights were made for the wrong spot or resistance.
        if not estimate.mixture.is_ordinary or self.misfit(estimate) > 1:
            weighted = estimate.at(own.fault.line, own.fault.fraction)
            if len(anchors) == 1 or best.log_density > weighted.log_density + _WELL_BEYOND:
                return best
        if moved := _toward_its_current(best, anchors):
            return moved
        tempered = replace(estimate.posterior, log_density=estimate.posterior.log_density / _TEMPERING)
        line = np.array([anchor.fault.line for anchor in anchors])
        fraction = np.array([anchor.fault.fraction for anchor in anchors])
        for place in distinct_places(self.site, tempered, _LEAST_ALTERNATIVE):
            if (place.probability or 0) < _LEAST_ALTERNATIVE:
                break
            low_m, high_m = place.interval_m or (0, 0)
            near_m = max((high_m - low_m) / 3, _NEAR_SHARE * low_m)
            if self.site.topology.between_m(place.line, place.fraction, line, fraction).min() > near_m:
                return estimate.at(place.line, place.fraction)
        # A line may have fitted poorly only because its weights were computed for another current.
        scan = estimate.scan
        for k in np.unique(scan.choice):
            is_other = scan.weightings[k] is not best.weighting
            if is_other and (moved := _toward_its_current(estimate.best_of(scan.rows[scan.choice == k]), anchors)):
                return moved
        return None
