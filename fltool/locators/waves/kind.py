"""The fault's type, from how its first front is shared among the phases."""

from collections.abc import Sequence

import numpy as np

from fltool.arrays import PHASES, Array
from fltool.faults import FAULT_TYPES, faulted_phases
from fltool.locators.waves.arrivals import Arrival, phases_of
from fltool.records.channels import VOLTAGES
from fltool.site import Site

# A transposed line keeps a front's pattern; a real one turns it by some degrees.
_EXACT_RAD, _ROUGH_RAD = np.radians(2.0), np.radians(10.0)
_LEAST_CLARITY = 60.0
# In a fault of two phases to ground, how much of their common voltage drives an aerial wave.
_GROUND_SHARES = np.linspace(0.15, 0.9, 40)
_LEAST_GROUND_WAVE = 0.2
_QUIET, _AFTER = 40, 150  # samples


def fault_type_of(site: Site, line: int, arrivals: Sequence[Arrival]) -> str | None:
    """The one type that fits, or None: at some points on the wave, several types launch the same front."""
    has_phase = site.feeder.lines.has_phase[line]
    possible = [kind for kind in FAULT_TYPES if kind != "ABCG" and has_phase[faulted_phases(kind)].all()]
    if len(possible) == 1:
        return possible[0]
    witness = next((one for one in arrivals if len(one.signals) == 3 and one.front.clarity > _LEAST_CLARITY), None)
    if witness is None or witness.front.clipped:
        return None
    front, start = witness.front, int(witness.front.onset)
    phases = phases_of(witness.waveforms, witness.signals)
    common, aerial = (
        np.ptp(mode @ phases[:, start : start + max(_AFTER, round(10 * front.rise))])
        for mode in (np.ones(3) / np.sqrt(3), front.pattern)
    )
    grounded = common > _LEAST_GROUND_WAVE * aerial
    volts = _voltages_before(site, witness)
    off_rad = {kind: _off_rad(front.pattern, kind, volts) for kind in possible}
    for tolerance_rad in (_EXACT_RAD, _ROUGH_RAD):
        fitting = [kind for kind in possible if off_rad[kind] < tolerance_rad]
        # Unlike laterals turn aerial waves into ground waves, but nothing takes a ground fault's away.
        fitting = [kind for kind in fitting if grounded or not kind.endswith("G")]
        # A type with a fixed pattern is seldom matched by chance.
        fixed = [kind for kind in fitting if len(kind) == 2 and grounded == kind.endswith("G")]
        if fitting:
            return (fixed or fitting)[0] if len(fixed or fitting) == 1 else None
    return None


def _voltages_before(site: Site, arrival: Arrival) -> Array | None:
    """The three voltages as the fault struck, where the record holds the power frequency."""
    if not arrival.waveforms.present[VOLTAGES].all():
        return None
    end = int(arrival.front.onset) - 2
    quiet = phases_of(arrival.waveforms, np.arange(3))[:, max(0, end - _QUIET) : end]
    volts = quiet.mean(axis=1)
    is_steady = np.linalg.norm(volts) > max(
        site.feeder.buses.base_v[arrival.recorder.bus], 30 * quiet.std(axis=1).max()
    )
    return volts if is_steady and abs(volts.sum()) < 0.2 * np.linalg.norm(volts) else None


def _off_rad(pattern: Array, kind: str, volts: Array | None) -> float:
    """The least angle between the front's pattern and one that this type can launch."""
    faulted = np.isin(np.arange(len(PHASES)), faulted_phases(kind))
    if len(kind) == 2:
        launched = (faulted * 1.0 if kind.endswith("G") else faulted * (-1.0) ** faulted.cumsum())[None]
    elif volts is None:
        return np.inf
    else:
        common = volts[faulted].mean()
        launched = faulted * (volts - common + _GROUND_SHARES[:, None] * common)
    launched = launched - launched.mean(axis=1, keepdims=True)
    return float(
        np.arccos((np.abs(launched @ pattern) / np.linalg.norm(launched, axis=1).clip(1e-30)).max().clip(0, 1))
    )
