"""Fit one recorder's charging transient, or say why its record or the model does not allow that."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fltool.diagnose.wiring import USUAL_PU
from fltool.locators.charging.fit import Fit, fit_transient
from fltool.locators.charging.sections import Sections, buses_ahead, sections_ahead
from fltool.locators.charging.spectra import spectra_of
from fltool.locators.uncertainty.systematic import systematic_errors_of
from fltool.measure.event import Measurement
from fltool.network.topology import Topology
from fltool.phases.limits import CT_MISMATCH
from fltool.settings import Settings
from fltool.signals.neutral.ground_fault import GroundFault
from fltool.site import Site

# The limits below are engineering judgement, not fitted.
_LEAST_SAMPLES_A_CYCLE = 30
_LEAST_SAMPLES_A_PERIOD = 5  # of the transient's own oscillation
_LARGEST_RESISTANCE_OHM = 150.0  # this is several times the surge impedance of the charging circuit, and damps it away
_LARGEST_MISFIT = (0.05, 0.05)  # a model that suits the feeder leaves a few tenths of a percent in each test
_LARGEST_ERROR = 6.0  # standard deviations
_LEAST_CAPACITANCE_F_PER_M = 1e-12  # an overhead line has about 5e-12
_CHARGING_FACTOR = 1.45  # a wrong tap of a CT makes a factor of 1.5 or 2
_LOAD_SCALES = (0.0, 3.0)


class Transient(NamedTuple):
    sections: Sections
    fit: Fit
    frequency_hz: float  # of the transient's oscillation


def transient_at(site: Site, seen: Measurement, settings: Settings) -> Transient | str:
    """Return the fit at a recorder that sees the fault ahead of it, or the reason why there is none."""
    fault, recorder = seen.timeline.ground_fault, seen.recorder
    assert fault is not None and recorder.line is not None
    quantities = fault.quantities
    if fault.inception is None:
        return "the record begins after the fault's inception, and so it lacks the charging transient"
    if fault.phase is None:
        return "the faulted phase is unclear"
    if buses_ahead(site.topology, recorder.bus, recorder.line)[site.topology.source_buses].any():
        return f"recorder {recorder.name} faces a source, and the transient can be fitted only away from the source"
    if not USUAL_PU[0] < quantities.peak_v / np.sqrt(2) / site.feeder.buses.base_v[recorder.bus] < USUAL_PU[1]:
        return (
            f"the voltages of recorder {recorder.name} are not those of its bus in primary volts; check the VTs' ratio"
        )
    sections = sections_ahead(_calibrated(site), recorder.bus, recorder.line, fault.phase)
    if sections.capacitance_f[0].sum() < _LEAST_CAPACITANCE_F_PER_M * sections.length_m.sum():
        return "the model's lines have no zero-sequence capacitance; add it to get a distance"
    if (resistance_ohm := _rough_resistance_ohm(fault, sections)) > _LARGEST_RESISTANCE_OHM:
        return (
            f"the fault's resistance, about {float(f'{resistance_ohm:.2g}'):,.0f} ohm, damps away the charging transient that "
            "shows the distance; use fault indicators, or open switches in turn"
        )
    if seen.waveforms and seen.waveforms.residual_may_be_i0:
        return "the only current channel may hold I0 or 3 I0; if it holds 3 I0, rename it IN"
    if (share := _wrong_charging_share(fault, sections)) is not None:
        return (
            f"the feeder's own charging current is {share:.0%} of the model's; "
            "check the CTs' ratio, the switches, and the lines' zero-sequence capacitance"
        )
    spectra = spectra_of(fault)
    if (
        quantities.cycle < _LEAST_SAMPLES_A_CYCLE
        or spectra.transient_hz * quantities.step_s * _LEAST_SAMPLES_A_PERIOD > 1
    ):
        return (
            f"{quantities.cycle} samples a cycle are too few to follow the charging transient that shows the distance; "
            "set the recorder to 128 or more"
        )
    fit = fit_transient(sections, spectra, quantities.peak_v, _load_scale(fault, sections), settings)
    if fit is None:
        return "the arc was extinguished too soon for its charging transient to show the distance"
    if (fit.misfit > _LARGEST_MISFIT).any() or fit.largest_error > _LARGEST_ERROR:
        return "the model does not reproduce the charging transient; check its lines, its switches and the CTs' ratio"
    return Transient(sections, fit, spectra.transient_hz)


@lru_cache(maxsize=4)
def _calibrated(site: Site) -> Topology:
    """Return the topology of the model, with its lines corrected by the site's calibration."""
    return site.topology if site.calibration is None else Topology(systematic_errors_of(site).feeder)


def _rough_resistance_ohm(fault: GroundFault, sections: Sections) -> float:
    """Return the resistance of the fault and the line, from the power that they take in the first quarter of a cycle."""
    seen, inception = fault.quantities, fault.inception
    assert inception is not None and seen.residual_a is not None
    neutral_v, residual_a = seen.superimposed(np.array([seen.neutral_v, seen.residual_a]), inception)
    fault_a = residual_a - 3 * sections.capacitance_f[0].sum() * np.gradient(neutral_v, seen.step_s)
    # The first samples still hold the pre-fault voltage, and an arc may go out after the first peak of its current.
    peak = inception + int(np.abs(fault_a[inception : inception + seen.cycle]).argmax())
    first = slice(inception + 2, max(peak + 1, inception + seen.cycle // 4))
    return float(seen.phase_v[fault.phase, first] @ fault_a[first] / (fault_a[first] @ fault_a[first] or 1))


def _wrong_charging_share(fault: GroundFault, sections: Sections) -> float | None:
    """Return the feeder's own charging current as a share of the model's, if the two clearly differ.

    The alpha current shows the whole fault current, and the residual current lacks the part that the feeder supplies itself.
    """
    seen, inception = fault.quantities, fault.inception
    assert inception is not None
    if seen.phase_a is None or inception + 2 * seen.cycle > (fault.interruption or len(seen.time_s)):
        return None
    signals = np.array([seen.neutral_v, seen.residual_a, 1.5 * (seen.phase_a[fault.phase] - seen.phase_a.mean(axis=0))])
    window, omega = slice(inception, inception + 2 * seen.cycle), 2 * np.pi * seen.frequency_hz
    turn = np.hanning(2 * seen.cycle) * np.exp(-1j * omega * seen.time_s[window])
    change = seen.superimposed(signals, inception)
    change[0] = 3 * (sections.capacitance_f[0].sum() + sections.bank_f[0].sum()) * np.gradient(change[0], seen.step_s)
    modelled_a, residual_a, fault_a = change[:, window] @ turn
    share = ((residual_a - fault_a) / modelled_a).real
    doubt = 2 * CT_MISMATCH * abs(fault_a / modelled_a)  # the fault current is a difference of phase currents itself
    return None if 1 / _CHARGING_FACTOR - doubt < share < _CHARGING_FACTOR + doubt else max(float(share), 0.0)


def _load_scale(fault: GroundFault, sections: Sections) -> float:
    """Return the pre-fault load as a multiple of the model's."""
    seen = fault.quantities
    modelled_w = 1.5 * seen.peak_v**2 * sections.load_s.real.sum()
    if seen.phase_a is None or not modelled_w:
        return 1.0
    measured_w = np.sum((seen.phase_v * seen.phase_a)[:, : seen.cycle]) / seen.cycle
    return float(np.clip(measured_w / modelled_w, *_LOAD_SCALES))
