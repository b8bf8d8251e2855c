"""Find the direction of a ground fault: from its strikes, from its first energy, or from its steady admittance."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from fltool.phases.limits import CT_MISMATCH
from fltool.signals.neutral.inception import ABOVE_NOISE, first_rise
from fltool.signals.neutral.quantities import Quantities
from fltool.signals.neutral.strikes import Strike

# "capacitive" means reverse on an ungrounded network, and unknown where there is a coil. "disputed" means that the
# strikes disagree.
Direction = Literal["forward", "reverse", "capacitive", "disputed", "unknown"]

# The limits below are engineering judgement, not fitted.
_AGREEING_SHARE = 0.85  # of the strikes that show a direction, weighted by their size
_CLEAR_SHARE = 0.5  # of all the strikes show a direction, unless their ringing is too fast for the recorder
_LEAST_CAPACITANCE_F = 2e-8  # about 1 km of overhead line; a smaller apparent capacitance shows no direction
_LEAST_ENERGY_SHARE = 0.2  # of the energy that a capacitor with the same voltage and current would store
_LEAST_POWER_FACTOR = 0.1  # the transformers' phase errors stay below this, at about 6 degrees
_STANDING_CYCLES = 10


def direction_of_strikes(strikes: Sequence[Strike], at_inception: Direction = "unknown") -> Direction:
    """Return the direction on which the strikes agree. Each is a separate measurement of it.

    The direction `at_inception` stands if they show none, and it settles a dispute if most of them share it.
    """
    sizes = np.array([abs(strike.neutral_step_pu) for strike in strikes])
    directions = np.array([strike.direction for strike in strikes])
    forward, reverse = sizes @ (directions > 0), sizes @ (directions < 0)
    if forward + reverse <= _CLEAR_SHARE * sizes.sum():
        return at_inception
    of_most: Direction = "forward" if forward > reverse else "reverse"
    is_agreed = max(forward, reverse) >= _AGREEING_SHARE * (forward + reverse)
    return of_most if is_agreed or of_most == at_inception else "disputed"


def direction_by_energy(seen: Quantities, inception: int) -> Direction:
    """Return the direction from the zero-sequence energy that has flowed into the line since inception.

    The fault is the only source of superimposed quantities, and all else is passive. A healthy feeder therefore takes energy,
    and the faulted feeder gives it out. This holds for any tuning of the coil, and needs no model.
    """
    if seen.residual_a is None:
        return "unknown"
    neutral_v, residual_a = seen.superimposed(np.array([seen.neutral_v, seen.residual_a]), inception)
    rise = first_rise(seen, neutral_v, inception)
    noise_a = residual_a[inception - seen.cycle : inception].std()
    neutral_v, residual_a = neutral_v[rise], residual_a[rise]
    energy_j = np.mean(np.cumsum(neutral_v * residual_a)) * seen.step_s
    charge_c = np.cumsum(residual_a) * seen.step_s
    noise_j = noise_a * np.linalg.norm(neutral_v) * seen.step_s
    least_j = max(
        _LEAST_CAPACITANCE_F * np.mean(neutral_v**2) / 2,
        _LEAST_ENERGY_SHARE * np.sqrt(np.mean(neutral_v**2) * np.mean(charge_c**2)) / 2,
        ABOVE_NOISE * noise_j / 2,
    )
    return "unknown" if abs(energy_j) <= least_j else "reverse" if energy_j > 0 else "forward"


def direction_by_admittance(seen: Quantities) -> Direction:
    """Return the direction from the power-frequency admittance of the line's zero sequence.

    A healthy feeder is a capacitor with small losses, so a feeder that is inductive or gives out power is faulted. But a
    faulted feeder is a capacitor too if a coil overcompensates, and only the model can tell whether there is a coil.
    """
    if seen.residual_a is None:
        return "unknown"
    whole = slice(min(len(seen.time_s) // seen.cycle, _STANDING_CYCLES) * seen.cycle)
    turn = np.exp(-2j * np.pi * seen.frequency_hz * seen.time_s[whole])
    residual_a = seen.residual_a[whole] @ turn
    admittance_s = residual_a / (seen.neutral_v[whole] @ turn)
    # The errors of three phase CTs leave some of the load in their sum.
    false_a = 0 if seen.has_core_balance or seen.phase_a is None else CT_MISMATCH * abs(seen.phase_a[0, whole] @ turn)
    if abs(admittance_s) < 2 * np.pi * seen.frequency_hz * _LEAST_CAPACITANCE_F or abs(residual_a) < 3 * false_a:
        return "unknown"
    gives_power = admittance_s.real < -(_LEAST_POWER_FACTOR + false_a / abs(residual_a)) * abs(admittance_s)
    return "forward" if gives_power or admittance_s.imag < -abs(admittance_s.real) else "capacitive"
