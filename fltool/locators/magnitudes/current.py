"""The method `current`: locate a fault from the one current that a relay reported.

At each point, the likelihood of the reported current is averaged over the fault resistances that real faults have, and over
the errors of the model and of the reading. docs/methods/magnitudes.md has the equations.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fltool.locators.finding import Finding, Place, undetermined
from fltool.locators.magnitudes.priors import ERROR_SCALE_PROBABILITIES, ERROR_SCALES, can_have, type_probability
from fltool.locators.magnitudes.study import MODEL, Points, Study
from fltool.locators.magnitudes.variants import primary_model, variants
from fltool.locators.posterior import resolve
from fltool.locators.uncertainty.systematic import systematic_errors_of
from fltool.measure.event import Event
from fltool.network.loadflow import settled_load_flow
from fltool.notes import Note
from fltool.observe.observation import ReportedCurrent
from fltool.phases.arrays import Array
from fltool.phases.faults import faulted_phases, reported_ohm
from fltool.phases.limits import USUAL_LOAD_SHARE
from fltool.records.channels import CURRENTS
from fltool.result import Residual
from fltool.settings import Settings
from fltool.signals.phasors.estimation import Phasors
from fltool.site import Recorder, Site

# The fault resistance is log-normal about the setting `fault_resistance_ohm`. A few faults, such as those through a tree,
# have a far higher median. Engineering judgement, made with the simulated reports of docs/reference/figures.md in view.
_LOG_OHM_SD = 1.2
_RESISTIVE_SHARE, _RESISTIVE_OHM = 0.02, 10.0
# The rest of these limits are engineering judgement, and were not fitted.
_REFUSED_SIGMAS = 3.0  # a current this many standard deviations beyond the model's range is refused
_HIGHEST_OHM_SIGMAS = 2.0  # that range includes the resistances up to this many standard deviations above the median
_STIFF_SOURCE_A = (
    63e3  # hardly any distribution switchgear is rated above this, so the model probably has an ideal source
)
_USUAL_SOURCE_A = 15e3  # a real substation's fault current, whose impedance then counts as one more error
_HIGHEST_FEEDER_V = 30e3  # line to neutral
_ABOVE_LOAD = 1.5  # a fault that can't raise the current by this factor can't be told from a change in the load
_SHORT_FEEDER_M = 5e3  # on a shorter feeder, the ranked candidates are of use even if the zone covers most of it
# Numerical choices, not fitted.
_TRIED_OHM = np.geomspace(0.002, 500, 42)
_SMALLEST_CELL_M = 2.0


def obstacle(site: Site, event: Event) -> str | None:
    if not len(site.feeder.sources):
        return "the model has no source, and a current can't be placed without the source's impedance; add sources.csv"
    recorder, fault_type = event.reference.recorder, str(event.fault_type)
    if not can_have(site.feeder.lines, fault_type)[recorder.line] or not len(_lines_for(site, recorder, fault_type)):
        return (
            f"no line beyond recorder {recorder.name} has the phases for a fault of type {fault_type}; "
            "check the phases, the recorder and the switch states"
        )
    return None


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    recorder, fault_type, lines = event.reference.recorder, str(event.fault_type), site.feeder.lines
    search = _Search(_study(site, recorder, settings), fault_type, _corrected_a(site, event), settings)
    rows = _lines_for(site, recorder, fault_type)
    limits = search.limits(rows)
    if refusal := _refusal(event, search.current_a, limits):
        return undetermined(refusal)
    if limits.bolted_a[1] > _STIFF_SOURCE_A and site.feeder.buses.base_v[recorder.bus] < _HIGHEST_FEEDER_V:
        search = replace(search, has_ideal_source=True)
    log_type_prior = np.log(type_probability(lines, fault_type).clip(1e-9))

    def log_density(line: Array, fraction: Array) -> Array:
        return np.logaddexp.reduce(search.log_joint(line, fraction), axis=1) + log_type_prior[line]

    return Finding(
        posterior=resolve(log_density, rows, lines.length_m, smallest_m=_SMALLEST_CELL_M),
        notes=tuple(_caveats(search, limits)),
        details=search,
        searched_m=max(_SHORT_FEEDER_M, float(lines.length_m[site.searched_from(recorder.bus)].sum())),
    )


def _searched(site: Site, recorder: Recorder) -> Array:
    """Return a mask of the lines whose faults send current through the recorder."""
    lines, connected, ahead = site.feeder.lines, site.searched_from(recorder.bus), site.ahead_of(recorder)
    if ahead is None:
        return connected
    is_ahead, has_source = ahead[lines.bus1] | ahead[lines.bus2], ahead[site.topology.source_buses]
    if has_source.all():  # the recorder faces the supply, so the current flows to the lines behind it
        return connected & ~(ahead[lines.bus1] & ahead[lines.bus2])
    return connected if has_source.any() else connected & is_ahead


def _lines_for(site: Site, recorder: Recorder, fault_type: str) -> Array:
    return np.flatnonzero(_searched(site, recorder) & can_have(site.feeder.lines, fault_type))


def _study(site: Site, recorder: Recorder, settings: Settings) -> Study:
    assert recorder.line is not None
    return _study_at(site, recorder.bus, recorder.line, settings)


@lru_cache(maxsize=4)
def _study_at(site: Site, bus: int, line: int, settings: Settings) -> Study:
    """Return the study of the three currents into a line. It serves every report from there, so it is cached."""
    recorder, unknown = Recorder("", bus, line), np.full(6, np.nan, complex)
    currents = Phasors(unknown, np.append(unknown[:3], np.zeros(3)), np.zeros(6), magnitudes_only=True)
    settled = settled_load_flow(primary_model(site).with_load_scale(USUAL_LOAD_SHARE))
    rows = np.flatnonzero(_searched(site, recorder))
    return Study(variants(settled, USUAL_LOAD_SHARE, settings), [(recorder, currents)], rows)


def _reported(event: Event) -> ReportedCurrent:
    assert event.diagnosis.reference.reported is not None
    return event.diagnosis.reference.reported


def _corrected_a(site: Site, event: Event) -> float:
    """Return the reported current, less the ratio error that a calibration found in the recorder's CTs."""
    if (recorder := event.reference.recorder) not in site.recorders:
        return _reported(event).current_a
    factors = systematic_errors_of(site).correction(recorder)[CURRENTS]
    return _reported(event).current_a * float(np.abs(factors[faulted_phases(str(event.fault_type))]).mean())


@dataclass(frozen=True)
class _Limits:
    """The model's range of bolted fault currents, and the wider range that errors and ordinary resistances allow."""

    bolted_a: tuple[float, float]
    possible_a: tuple[float, float]
    load_a: float


@dataclass(frozen=True, eq=False)
class _Search:
    """The likelihood of one reported current at any point. It also gives the details of a candidate."""

    study: Study
    fault_type: str
    current_a: float
    settings: Settings
    has_ideal_source: bool = False

    def log_joint(self, line: Array, fraction: Array) -> Array:
        """Return the log likelihood times the prior of each tried resistance, with shape (points, resistances)."""
        log_a = self._log_a(self.study.at(self.fault_type, line, fraction, MODEL), _TRIED_OHM)[0]
        # Each tried resistance stands for those up to its neighbours, so it is blurred by half the step between them.
        variance = (ERROR_SCALES[:, None, None] * self._sd(line, fraction)) ** 2 + (np.gradient(log_a, axis=1) / 2) ** 2
        log_normal = -((np.log(self.current_a) - log_a) ** 2 / variance + np.log(variance)) / 2
        by_scale = log_normal + np.log(ERROR_SCALE_PROBABILITIES)[:, None, None]
        return np.logaddexp.reduce(by_scale, axis=0) + np.log(_ohm_probabilities(self.settings.fault_resistance_ohm))

    def limits(self, rows: Array) -> _Limits:
        line, fraction = np.repeat(rows, 2), np.tile([0.0, 1.0], len(rows))
        highest_ohm = self.settings.fault_resistance_ohm * np.exp(_HIGHEST_OHM_SIGMAS * _LOG_OHM_SD)
        points = self.study.at(self.fault_type, line, fraction, MODEL)
        bolted_a, weakest_a = np.exp(self._log_a(points, np.array([0.0, highest_ohm]))[0].T)
        margin = np.exp(_REFUSED_SIGMAS * self._sd(line, fraction)[:, 0])
        possible_a = (weakest_a / margin).min(), (bolted_a * margin).max()
        load_a = np.abs(self.study.prefault[faulted_phases(self.fault_type)]).max()
        return _Limits((bolted_a.min(), bolted_a.max()), possible_a, load_a)

    def completed(self, place: Place) -> Place:
        """Return the place with the median of the resistances that fit there."""
        log_joint = self.log_joint(np.array([place.line]), np.array([place.fraction]))[0]
        below = np.cumsum(weight := np.exp(log_joint - log_joint.max())) - weight / 2
        return replace(place, resistance_ohm=float(np.interp(weight.sum() / 2, below, _TRIED_OHM)))

    def residuals(self, place: Place) -> tuple[Residual, ...]:
        """Return nothing. Some resistance fits one current at most places, so its residual would check nothing."""
        return ()

    def _log_a(self, points: Points, ohm: Array) -> Array:
        """Return the logarithm of the current that would be reported, with shape (variants, points, resistances)."""
        phase_ohm = ohm / reported_ohm(self.fault_type, 1.0, 0.0)
        current_a = np.abs(points.during(phase_ohm[None, None])[faulted_phases(self.fault_type)]).max(axis=0)
        return np.log(current_a.clip(1e-6))

    def _sd(self, line: Array, fraction: Array) -> Array:
        """Return the standard deviation of the logarithm of the current, with shape (points, 1)."""
        usual_ohm = np.array([self.settings.fault_resistance_ohm])
        log_a = self._log_a(self.study.at(self.fault_type, line, fraction), usual_ohm)
        reading_error = np.hypot(self.settings.reported_current_error, self.settings.ct_error)
        missing_source = self.has_ideal_source * np.log1p(np.exp(log_a[0]) / _USUAL_SOURCE_A)
        return np.sqrt(((log_a[1:] - log_a[0]) ** 2).sum(axis=0) + missing_source**2 + max(reading_error, 1e-4) ** 2)


def _ohm_probabilities(median_ohm: float) -> Array:
    """Return the prior probability of each tried resistance."""
    medians_ohm = np.clip([median_ohm, max(median_ohm, _RESISTIVE_OHM)], _TRIED_OHM[0], _TRIED_OHM[-1])
    density = np.exp(-((np.log(_TRIED_OHM / medians_ohm[:, None]) / _LOG_OHM_SD) ** 2) / 2)
    return np.array([1 - _RESISTIVE_SHARE, _RESISTIVE_SHARE]) @ (density / density.sum(axis=1, keepdims=True))


def _refusal(event: Event, current_a: float, limits: _Limits) -> str | None:
    """Return why this current can't be placed, or None if it can."""
    least_a, most_a = limits.bolted_a
    in_the_model = (
        f"in the model, bolted {event.fault_type} faults give from {least_a:,.0f} to {most_a:,.0f} A "
        f"at recorder {event.reference.recorder.name}"
    )
    if most_a < _ABOVE_LOAD * limits.load_a:
        return (
            f"{in_the_model}, which is hardly more than the load, as on an ungrounded or resonant-grounded network; "
            "check the fault type and the model's grounding, or use fault indicators"
        )
    if current_a > limits.possible_a[1]:
        return (
            f"{_reported(event).current_a:,.0f} A is more than any fault on this feeder can draw: {in_the_model}; "
            "check the number, the fault type, the CT ratio and the model's source impedance"
        )
    if current_a >= limits.possible_a[0]:
        return None
    return (
        f"{_reported(event).current_a:,.0f} A is too little for a short circuit on this feeder: {in_the_model}; "
        "check that the number "
        "is in primary amps; if it is, the fault has a high resistance or is behind a transformer, and could be anywhere"
    )


def _caveats(search: _Search, limits: _Limits) -> list[Note]:
    caveats = [Note("current_only", resistance_ohm=search.settings.fault_resistance_ohm)]
    if search.has_ideal_source:
        caveats.append(Note("source_too_stiff", fault_ka=limits.bolted_a[1] / 1e3))
    return caveats
