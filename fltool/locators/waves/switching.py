"""Distinguish a fault from switching at a bus, and from a front that entered the line from outside."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fltool.locators.finding import Absence, Finding, Place
from fltool.locators.waves.arrivals import phases_of
from fltool.locators.waves.observations import Arrival
from fltool.measure.event import Event
from fltool.notes import Note, in_own_words
from fltool.phases.arrays import Array
from fltool.records.channels import VOLTAGES
from fltool.signals.classification.fault_type import DisturbanceKind
from fltool.site import Site

# Derived: a normal log density falls by 3 at sqrt(2 * 3) = 2.4 standard deviations from its peak. A bus within this
# drop of the peak explains the fronts about as well.
_AT_BUS_DROP = 3.0

# Engineering judgement, not fitted to data.
# Switching changes the voltages of all phases alike, and by a few per cent. These are the limits, in per unit.
_MOST_STEP = 0.08
_MOST_UNBALANCE = 0.015
_NEAR_BUS_SHARE = 0.05  # a candidate is near a bus if it is within this share of the line's length
_LEAST_ALTERNATIVE = 0.2  # the probability above which a further candidate is checked for switching too
_MOST_RECORDERS = 3  # only the nearest are read; further away, a fault's sag is as shallow as a switching step
_OPPOSITE_PATTERNS = -0.7  # two fronts have opposite polarity if the cosine between their patterns is below this
_BEFORE_FRONT = 8  # samples between the pre-fault window and the front
_LEAST_FUNDAMENTAL_SHARE = 0.8  # of a voltage's mean square, for the record to show the power frequency


def check_for_switching(site: Site, event: Event, arrivals: Sequence[Arrival], finding: Finding) -> Finding:
    """Check whether a located event is really a fault on the line, and return the corrected finding.

    It is no fault if the event is at a bus and the voltage recovered. The fault is outside the line if the front
    entered the line at a bus and left by the other end. Doubtful cases get a warning.
    """
    if not finding.places:
        return finding
    nearest, recovers = _voltage_recovery(site, event, arrivals)
    # If the voltage recovered, switching at any likely candidate is more plausible than a fault at the first one.
    alternatives = [place for place in finding.places[1:] if recovers and (place.probability or 0) > _LEAST_ALTERNATIVE]
    buses = (_bus_at(site, finding, place, arrivals[0], bool(recovers)) for place in (finding.places[0], *alternatives))
    bus = next((bus for bus in buses if bus is not None), None)
    name = "" if bus is None else str(site.feeder.buses.names[bus])
    if bus is None:
        if not recovers:
            return finding
        warning = (
            f"the voltage at {nearest.recorder.name} recovered, so the fault cleared itself or has a high resistance"
        )
    elif recovers:
        return Finding(absence=Absence("no_fault", Note("wave_from_switching", nearest.recorder.name, bus=name)))
    elif _passed_through(site, arrivals, bus):
        return Finding(absence=Absence("outside", Note("wave_passed_through", bus=name)))
    elif recovers is None:
        warning = (
            f"the location is at or very near bus {name}, and no record shows whether the voltage recovered; it could "
            "be a switching operation there, so check the switching log"
        )
    else:
        warning = f"the location is at or very near bus {name}; also look at that bus and whatever else it feeds"
    return replace(finding, notes=(*finding.notes, *in_own_words("wave_may_be_switching", [warning])))


def _voltage_recovery(site: Site, event: Event, arrivals: Sequence[Arrival]) -> tuple[Arrival, bool | None]:
    """Return the nearest arrival whose record shows whether the voltage recovered, and whether it did.

    If no record shows it, return the first arrival and None.
    """
    if any(seen.disturbance_kind == DisturbanceKind.FAULT for seen in event.measurements):
        return arrivals[0], False
    for arrival in arrivals[:_MOST_RECORDERS]:
        if (recovers := _recovers(arrival, site.feeder.frequency_hz)) is not None:
            return arrival, recovers
    return arrivals[0], None


def _bus_at(site: Site, finding: Finding, place: Place, first: Arrival, loosely: bool) -> int | None:
    """Return the bus at the nearer end of the candidate's line if it fits the fronts about as well, or None.

    Unless `loosely` is set, the bus must also be close to the candidate. In a wide search zone every bus fits, and
    naming one would mislead.
    """
    lines, posterior = site.feeder.lines, finding.posterior
    sample_m, length_m = first.step_s * site.travel.speed_m_per_s[place.line], lines.length_m[place.line]
    end = int(place.fraction > 0.5)
    away_m = abs(place.fraction - end) * length_m
    if posterior is None:
        # A method with no error model is assumed to be accurate to one sample.
        fits = away_m < sample_m
    else:
        along = posterior.log_density[posterior.line == place.line]
        fits = along[-end] > along.max() - _AT_BUS_DROP and (
            loosely or away_m < max(sample_m, _NEAR_BUS_SHARE * length_m)
        )
    return int((lines.bus1, lines.bus2)[end][place.line]) if fits else None


def _passed_through(site: Site, arrivals: Sequence[Arrival], bus: int) -> bool:
    """Return whether the current front entered a single line at `bus` and left it at the other end."""
    if len(arrivals) != 2 or not all(one.is_current and one.recorder.line is not None for one in arrivals):
        return False
    first, second = arrivals
    if first.recorder.bus != bus or not np.array_equal(first.signals, second.signals):
        return False
    ahead = site.ahead_of(first.recorder)
    faces_the_other = ahead is not None and ahead[second.recorder.bus]
    return bool(faces_the_other and first.front.pattern @ second.front.pattern < _OPPOSITE_PATTERNS)


def _recovers(arrival: Arrival, frequency_hz: float) -> bool | None:
    """Return whether the power-frequency voltage recovers within a cycle or so, before a breaker could clear a fault.

    Return None unless the record has that voltage for half a cycle before the front and a whole cycle after it.
    """
    waveforms, half = arrival.waveforms, round(0.5 / frequency_hz / arrival.step_s)
    signals, onset = np.flatnonzero(waveforms.present[VOLTAGES]), int(arrival.front.onset) - _BEFORE_FRONT
    if not len(signals) or onset < half or onset + 2 * half > len(waveforms.record.time_s):
        return None
    volts = phases_of(waveforms, signals)
    last = min(onset + 3 * half, volts.shape[1])
    turn = 2 * np.pi * frequency_hz * arrival.step_s
    before, after = (_fundamental(volts[:, end - half : end], end - half, turn) for end in (onset, last))
    # Many wave recorders filter the power frequency out.
    if np.any(
        np.abs(before) ** 2 / 2 <= _LEAST_FUNDAMENTAL_SHARE * np.mean(volts[:, onset - half : onset] ** 2, axis=1)
    ):
        return None
    ratio = after / before
    return bool(np.abs(np.abs(ratio) - 1).max() < _MOST_STEP and np.abs(ratio - ratio.mean()).max() < _MOST_UNBALANCE)


def _fundamental(volts: Array, first: int, turn_per_sample: float) -> Array:
    """Return each phase's peak phasor over half a cycle, in which odd harmonics cancel."""
    return 2 * np.mean(volts * np.exp(-1j * turn_per_sample * (first + np.arange(volts.shape[1]))), axis=1)
