"""The method `rms`: locate a fault from RMS values that have no angles.

Without angles, a near fault through a high resistance can look like a distant one, and AB can look like ABG. So the
likelihood at each point is summed over every fault type, and integrated over its resistances.
"""

from dataclasses import dataclass, replace

import numpy as np

from fltool.locators.finding import Finding, Place, undetermined
from fltool.locators.magnitudes.priors import can_have, type_probability
from fltool.locators.magnitudes.rms_fit import Fit, Fitter
from fltool.locators.magnitudes.study import Study
from fltool.locators.magnitudes.variants import primary_model, variants, with_source_voltage
from fltool.locators.posterior import Posterior, resolve
from fltool.locators.prefault import Measured, modelled
from fltool.locators.uncertainty.mixture import UNEXPLAINED_MISFIT, misfit_of, refusal
from fltool.locators.uncertainty.systematic import systematic_errors_of
from fltool.measure.event import Event
from fltool.network.loadflow import Flow, settled_load_flow
from fltool.network.model import Lines
from fltool.network.shortcircuit import Fault
from fltool.notes import Note
from fltool.phases.arrays import Array
from fltool.phases.faults import FAULT_TYPES, reported_ohm
from fltool.phases.limits import USUAL_LOAD_SHARE
from fltool.records.channels import CURRENTS, SIGNALS, VOLTAGES
from fltool.result import Residual
from fltool.settings import Settings
from fltool.site import Site

# Engineering judgement, not fitted.
_RULED_OUT_CHI2 = 25.0  # a type whose rough fit is this much worse than the best type's is not searched
_WORTH_NAMING = 0.05  # a warning names each other fault type that has this probability
_LOAD_SHARE_LIMITS = (0.02, 4.0)
_VOLTAGE_LIMITS = (0.9, 1.1)  # of the factor by which the sources' voltage is adjusted
# Numerical choices, not fitted.
_PREFAULT_ROUNDS = 4
_FEWEST_CELLS = 100  # the search begins with about this many or more, since a long line can have several peaks
_SMALLEST_CELL_M = 1.0


def obstacle(site: Site, event: Event) -> str | None:
    if not event.measured or not all(phasors.magnitudes_only for _, phasors in event.measured):
        return "it is for tables of RMS values in which no recorder has angles"
    has_currents = any(
        r.line is not None and np.isfinite(phasors.during[CURRENTS]).any() for r, phasors in event.measured
    )
    if not has_currents and len({recorder.bus for recorder, _ in event.measured}) < 2:
        return "one recorder's voltages alone can't place a fault; add its line currents or a second recorder"
    if not len(site.feeder.sources):
        return "the model has no source, and RMS values can't stand in for one; add sources.csv"
    if not site.searched_from(event.reference.recorder.bus).any():
        return "no line that the recorders are connected to is left to search; check the switch states"
    return None


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    systematic, lines = systematic_errors_of(site), site.feeder.lines
    measured = [(recorder, phasors.scaled(systematic.correction(recorder))) for recorder, phasors in event.measured]
    rows = np.flatnonzero(site.searched_from(event.reference.recorder.bus))
    study = Study(variants(*_prefault_flow(site, measured), settings), measured, rows)
    noise = np.array([phasors.noise for _, phasors in measured])[study.readings.entry, study.readings.signal]
    fitter, (line, start, end) = Fitter(study, noise, settings), _first_cells(rows, lines.length_m)
    faults = _plausible_faults(lines, fitter, line, (start + end) / 2)
    type_priors = {fault.fault_type: type_probability(lines, fault.fault_type) for fault in faults}
    search = _Search(Fitter(study.with_loads_as_during(faults[0]), noise, settings), type_priors, measured)
    searched = np.any([prior[line] > 0 for prior in type_priors.values()], axis=0)
    posterior = resolve(
        lambda line, fraction: np.logaddexp.reduce(search.log_densities(line, fraction)),
        line[searched],
        lines.length_m,
        (start[searched], end[searched]),
        _SMALLEST_CELL_M,
    )
    peak = posterior.log_density.argmax()
    _, best = search.best_at(Place(int(posterior.line[peak]), float(posterior.peak[peak])))
    if (misfit := misfit_of(float(best.chi2[0]), max(1, len(noise) - 2))) > UNEXPLAINED_MISFIT:
        to_check = "the model's source impedance, the CT and VT ratios, and that the values are from the same moment"
        return undetermined(refusal(misfit, None, to_check))
    shares = search.type_shares(posterior)
    return Finding(
        posterior=posterior,
        fault_type=next(iter(shares)),
        notes=tuple(_caveats(shares)),
        details=search,
        searched_m=float(lines.length_m[rows].sum()),
    )


def _prefault_flow(site: Site, measured: Measured) -> tuple[Flow, float]:
    """Scale the sources' voltage and the loads to the reference recorder's pre-fault values.

    Return the load flow, and the load as a share of the model's.
    """
    (recorder, phasors), feeder = measured[0], primary_model(site)
    load_share, voltage_factor, before = USUAL_LOAD_SHARE, 1.0, np.abs(phasors.before)
    # A regulator between the source and the recorder would undo any change in the source's voltage.
    may_adjust_voltage = not _is_regulated(site, recorder.bus)
    for _ in range(_PREFAULT_ROUNDS if np.isfinite(before).any() else 0):
        flow = settled_load_flow(with_source_voltage(feeder.with_load_scale(load_share), voltage_factor))
        now = np.abs(modelled(flow.feeder, recorder, flow.voltage_v))
        voltage_ratio, current_ratio = (_ratio(before[rows], now[rows]) for rows in (VOLTAGES, CURRENTS))
        load_share = float(np.clip(load_share * current_ratio, *_LOAD_SHARE_LIMITS))
        if may_adjust_voltage:
            voltage_factor = float(np.clip(voltage_factor * voltage_ratio, *_VOLTAGE_LIMITS))
    return settled_load_flow(with_source_voltage(feeder.with_load_scale(load_share), voltage_factor)), load_share


def _is_regulated(site: Site, bus: int) -> bool:
    """Return whether an automatic regulator lies between the sources and a bus."""
    regulators, topology = site.feeder.regulators, site.topology
    return not topology.fed(~np.isin(topology.edge_device, regulators.device[regulators.automatic]))[bus]


def _ratio(measured: Array, model: Array) -> float:
    """Return the sum of the measured values over the model's, or 1 if nothing can be compared."""
    known = np.isfinite(measured + model)
    return float(measured[known].sum() / model[known].sum()) if model[known].any() else 1.0


def _first_cells(rows: Array, length_m: Array) -> tuple[Array, Array, Array]:
    """Return (line, start, end) of cells that cover the lines. A long line is cut into several."""
    counts = np.ceil(_FEWEST_CELLS * length_m[rows] / length_m[rows].sum()).astype(int)
    number, parts = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts), np.repeat(counts, counts)
    return np.repeat(rows, counts), number / parts, (number + 1) / parts


def _plausible_faults(lines: Lines, fitter: Fitter, line: Array, fraction: Array) -> list[Fault]:
    """Return the best fault of each type that fits roughly at one of these points, with the best type first."""
    by_type = ((kind, can_have(lines, kind)[line]) for kind in FAULT_TYPES)
    fits = [fitter.rough_best(kind, line[own], fraction[own]) for kind, own in by_type if own.any()]
    fits.sort(key=lambda fit: fit[0])
    return [fault for chi2, fault in fits if chi2 < fits[0][0] + _RULED_OUT_CHI2]


@dataclass(frozen=True, eq=False)
class _Search:
    """The fit of every plausible fault type at any point. It also gives the details of a candidate."""

    fitter: Fitter
    type_priors: dict[str, Array]
    measured: Measured

    def log_densities(self, line: Array, fraction: Array) -> Array:
        """Return the log density with shape (types, points). It is minus infinity where a line lacks a type's phases."""
        densities = np.full((len(self.type_priors), len(line)), -np.inf)
        for row, (kind, prior) in zip(densities, self.type_priors.items(), strict=True):
            if (own := prior[line] > 0).any():
                row[own] = self.fitter.fit(kind, line[own], fraction[own]).log_likelihood + np.log(prior[line[own]])
        return densities

    def type_shares(self, posterior: Posterior) -> dict[str, float]:
        """Return each type's probability, with the likeliest first."""
        cells = posterior.densest(0.999)
        densities = self.log_densities(posterior.line[cells], (posterior.start + posterior.end)[cells] / 2)
        shares = np.exp(densities - np.logaddexp.reduce(densities)) @ posterior.probability[cells]
        by_type = dict(zip(self.type_priors, shares.tolist(), strict=True))
        if "ABCG" in by_type:  # a three-phase fault sends almost no current to ground, whether it touches it or not
            by_type["ABC"] = by_type.get("ABC", 0.0) + by_type.pop("ABCG")
        return dict(sorted(by_type.items(), key=lambda pair: -pair[1]))

    def best_at(self, place: Place) -> tuple[str, Fit]:
        point = np.array([place.line]), np.array([place.fraction])
        kind = list(self.type_priors)[int(self.log_densities(*point).argmax())]
        return kind, self.fitter.fit(kind, *point)

    def completed(self, place: Place) -> Place:
        kind, fit = self.best_at(place)
        return replace(place, resistance_ohm=reported_ohm(kind, float(np.exp(fit.log_ohm[0, 0])), 0.0))

    def residuals(self, place: Place) -> tuple[Residual, ...]:
        fit, readings = self.best_at(place)[1], self.fitter.study.readings
        columns = readings.entry, readings.signal, self.fitter.measured, fit.fitted[0], fit.sd[0]
        return tuple(
            Residual(
                self.measured[entry][0].name,
                SIGNALS[signal],
                "VA"[signal // 3],
                *(round(float(each), 2) for each in (value, fitted, abs(value - fitted) / sd)),
            )
            for entry, signal, value, fitted, sd in zip(*columns, strict=True)
        )


def _caveats(type_shares: dict[str, float]) -> list[Note]:
    likely = [
        Note("type_share", fault_type=kind, share=share)
        for kind, share in type_shares.items()
        if share >= _WORTH_NAMING
    ]
    return [Note("no_angles"), *([Note("several_fault_types", types=likely)] if len(likely) > 1 else [])]
