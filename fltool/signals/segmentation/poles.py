"""Find which of a breaker's poles are open in a segment."""

import numpy as np

from fltool.phases.arrays import Array, largest
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.classification.features import VANISHED_SHARE
from fltool.signals.segmentation.baseline import Normal
from fltool.signals.segmentation.segments import Segment, State

# Tuned: set with the vendors' COMTRADE files and the recorded medium-voltage switchgear events in view.
_LEFT_AFTER_TRIP = 0.2  # an open pole may show this share of its load while its CT settles after a fault
_LEFT_AT_REST = 0.04  # and this share at any other time
_COUPLED = 0.6  # the live phases may induce this share of the healthy voltage in an open one
_FED = 0.1  # a fault must leave this share of a meter's voltage, or the trip cannot be distinguished from it
_RESTORED = 0.8  # the supply is restored at this share of the healthy voltage
_CARRYING = 10  # a phase carries current above this multiple of an idle CT's reading


def open_poles(now: Array, normal: Normal, last: Segment, *, is_fading: bool) -> Array:
    """Return a mask of the open poles.

    A pole is open if its load current has vanished. If there was no load, or there are no CTs, its voltage decides.
    """
    amps, load, volts, live = (np.abs(each[rows]) for rows in (CURRENTS, VOLTAGES) for each in (now, normal.phasors))
    tripping, is_dead = last.state != State.NORMAL, largest(volts) < VANISHED_SHARE * largest(live)
    if not np.isfinite(amps).any():
        # Motors sustain a voltage for a while after the trip. That is not a further stage of the fault.
        if (tripping and is_fading) or (last.state == State.OPEN and largest(volts) < _RESTORED * largest(live)):
            return np.isfinite(volts)
        was_fed = (np.abs(last.coarse_phasors[VOLTAGES]) > _FED * live) | (last.state != State.FAULT)
        return (volts < VANISHED_SHARE * live) & ((tripping and was_fed) | is_dead)
    if largest(amps) <= normal.idle_a:
        was_cut_off = last.state == State.FAULT and largest(last.coarse_phasors[CURRENTS]) > _CARRYING * normal.idle_a
        stays_open = last.state == State.OPEN and normal.load_a <= normal.idle_a
        if was_cut_off or stays_open or is_dead:
            return np.ones(3, bool)
    lost_its_load = (amps < (_LEFT_AFTER_TRIP if tripping else _LEFT_AT_REST) * load) & (load > normal.idle_a)
    return lost_its_load | (tripping & (amps < normal.idle_a) & (volts < _COUPLED * live))


def open_from_the_start(now: Array) -> Array:
    """Return a mask of the one pole that is open in a record's first state, as in the dead time of a single-pole trip.

    A blown VT fuse leaves the phase's current, and a fault adds to it. Only an open pole takes the voltage and the current.
    """
    volts, amps = np.abs(now).reshape(2, 3)
    middle_v, middle_a = np.sort(volts)[1], np.sort(amps)[1]
    return (volts < _COUPLED * middle_v) & (amps < _LEFT_AT_REST * middle_a) & (middle_v > _RESTORED * volts.max())
