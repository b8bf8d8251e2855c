"""Find the part of a record in which the neutral is displaced while the voltages between phases stay whole.

Every record takes this test, so it reads only one phasor a cycle.
"""

import numpy as np

from fltool.phases.arrays import Array, or_zero
from fltool.records.channels import CURRENTS, VOLTAGES, Waveforms
from fltool.records.naming import roles
from fltool.signals.classification.fault_type import flows_between_phases
from fltool.signals.phasors.dft import phasors_by_cycle
from fltool.signals.sampling.coarse import Grid

# The limits below are engineering judgement, not fitted. Each is a share of the phase voltage.
_LEAST_CHANGE_PU = 0.03  # 4,000 ohm displaces the neutral by 6 % on an ungrounded 20 kV network of 50 A
STANDING_PU = 0.25  # unequal capacitances displace a healthy neutral by less than this
_LARGEST_SAG_PU = 0.12  # one ground fault barely changes the voltages between phases
_DEAD_PU = 0.5
_FADING_CYCLES = 3  # motors keep a bus above that for up to this long
# The neutral's change over that of the voltages between phases is about 2/3 of Z0/Z1, so it is under 2 if solidly grounded.
# Line sensors with unequal gains show a ratio of under 4 even on an ungrounded network.
_LEAST_RATIO = 3.0


def neutral_channels(waveforms: Waveforms, kind: str) -> list[int]:
    """Return the channels that measure a neutral voltage (`kind` is "V") or a residual current ("A")."""
    return [k for k, role in enumerate(roles(waveforms.record.channels)) if role.kind == kind and role.is_residual]


def displaced_until_s(waveforms: Waveforms, grid: Grid) -> float | None:
    """Return when a short circuit follows a displaced neutral, or infinity if none follows.

    The result is None if the neutral is not displaced in the first place.
    """
    phasors = phasors_by_cycle(grid.values)
    if phasors.shape[1] < 2 or not grid.present[VOLTAGES].all():
        return None
    between_v = (phasors[VOLTAGES] - phasors[[1, 2, 0]]) / np.sqrt(3)
    first_v = np.abs(between_v[:, 0])
    if first_v.min() <= _DEAD_PU * first_v.max():  # a dead bus, or a dead or reversed VT
        return None
    sag_pu = np.abs(np.abs(between_v) - first_v[:, None]).max(axis=0) / first_v.mean()
    neutral_pu = _neutral_v(waveforms, grid, phasors) * _turn_to_first(between_v) / first_v.mean()
    moved_pu = np.abs(neutral_pu - neutral_pu[0])
    # A breaker may open between the source and the VTs. The voltages then fade, which is no short circuit.
    live = _cycles_before(np.abs(between_v).max(axis=0) < _DEAD_PU * first_v.min(), _FADING_CYCLES)
    has_sagged = (sag_pu > _LARGEST_SAG_PU) & (_LEAST_RATIO * sag_pu > moved_pu) & (np.arange(len(sag_pu)) < live)
    is_shorted = has_sagged | _has_phase_fault_current(phasors[CURRENTS] * _turn_to_first(between_v))
    whole = min(live, _cycles_before(is_shorted, 1))
    has_moved = moved_pu[:whole].max() > max(_LEAST_CHANGE_PU, _LEAST_RATIO * sag_pu[:whole].max())
    if not has_moved and abs(neutral_pu[0]) < STANDING_PU:
        return None
    return float(grid.time_s[0]) + whole / grid.frequency_hz if is_shorted.any() else np.inf


def _turn_to_first(between_v: Array) -> Array:
    """Return the factor that undoes each cycle's drift in angle since the first."""
    return np.exp(1j * np.angle(between_v[:, 0] @ between_v.conj()))


def _cycles_before(has_happened: Array, margin: int) -> int:
    """Count the cycles before something happens, except the last `margin` of them, in which it may be beginning."""
    return max(1, int(has_happened.argmax()) - margin) if has_happened.any() else len(has_happened)


def _has_phase_fault_current(currents_a: Array) -> Array:
    """Return whether each cycle has the current of a short circuit between phases."""
    has_grown = np.abs(currents_a).max(axis=0) > np.abs(currents_a[:, 0]).max()
    return has_grown & flows_between_phases(currents_a - currents_a[:, :1])


def _neutral_v(waveforms: Waveforms, grid: Grid, phasors: Array) -> Array:
    """Return the neutral voltage of each cycle. With VTs between phases, only a channel of its own shows it."""
    if waveforms.lacks_zero_sequence and len(channels := neutral_channels(waveforms, "V")) == 1:
        record = waveforms.record
        return phasors_by_cycle(np.interp(grid.time_s, record.time_s, or_zero(record.values(channels[0]))))
    return phasors[VOLTAGES].mean(axis=0)
