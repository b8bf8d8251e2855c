"""When a device operates, for a steady sine whose I²t is known in closed form."""

import numpy as np
import pytest

from fltool.network.model import FAST_SHOT, SLOW_SHOT
from fltool.network.protection import Curve, Device, definite, protection_of
from fltool.signals.sampling.fine import FINE_PER_CYCLE, Samples
from fltool.signals.timeline.conduction import Burst
from fltool.signals.timeline.fault_interval import FaultInterval
from fltool.weigh.evidence.curves import chances_of
from fltool.weigh.evidence.device_currents import DeviceCurrents

AMPS = 1000.0


def conducting(length, fault_type="AG"):
    cycles = np.arange(-FINE_PER_CYCLE, (length + 2) * FINE_PER_CYCLE) / FINE_PER_CYCLE
    values = np.zeros((6, len(cycles)))
    values[3] = np.sqrt(2) * AMPS * np.sin(2 * np.pi * cycles) * (cycles >= 0) * (cycles <= length)
    values[4] = -values[3] * (fault_type == "AB")
    burst = Burst(0.0, length, length)
    return FaultInterval(Samples(cycles, values, 64), 60.0, fault_type, np.zeros(6), values, (burst,), burst)


def chances(interval, kind, *curves, delay_s=0.0):
    currents = DeviceCurrents(np.array([AMPS]), np.array([AMPS * (interval.fault_type == "AG")]))
    found = chances_of(protection_of([Device(f"{kind}.d", 0, list(curves), delay_s)]), interval, currents)
    return found.operated[0], found.held[0]


def link(melts_in_cycles, last_a=5000.0):
    """Of constant I²t."""
    current_a = np.array([100.0, last_a])
    return Curve(current_a, melts_in_cycles / 60 * (AMPS / current_a) ** 2)


def test_a_fuse_operates_where_it_melts_in_the_last_loop():
    sooner, just, later = (chances(conducting(1.0), "fuse", link(cycles)) for cycles in (0.15, 0.72, 4.0))
    assert just[0] > 0.8
    assert later[1] > 0.95
    assert 1 - sum(sooner) > 0.9
    assert min(*sooner, *just, *later) > 0.005, "a rating can be wrong"


def test_a_fuse_that_melts_just_as_the_fault_ends_is_as_likely_to_have_held():
    assert chances(conducting(2.0), "fuse", link(2.0))[1] == pytest.approx(0.5, abs=0.02)


def test_beyond_its_curve_a_fuse_keeps_its_i2t_and_a_relay_its_time():
    interval, short = conducting(1.0), link(0.72, last_a=300.0)
    assert chances(interval, "fuse", short) == pytest.approx(chances(interval, "fuse", link(0.72)))
    assert chances(interval, "relay", short) == pytest.approx(
        chances(interval, "relay", definite(100.0, short.time_s[-1], False))
    )


def test_a_relay_holds_below_its_pickup_and_until_its_delay_is_over():
    interval, quick = conducting(6.0), definite(500.0, 0.06, False)
    assert chances(interval, "relay", quick)[0] > 0.85
    assert chances(interval, "relay", definite(1500.0, 0.06, False))[1] > 0.98
    assert chances(interval, "relay", quick, delay_s=0.09)[1] > 0.95


def test_a_ground_element_sees_no_fault_between_phases():
    ground = definite(200.0, 0.06, True)
    assert chances(conducting(6.0), "relay", ground)[0] > 0.85
    assert chances(conducting(6.0, "AB"), "relay", ground)[1] > 0.98


def test_a_relay_trips_on_its_fastest_element():
    interval, quick, slow = conducting(12.0), definite(200.0, 0.02, True), definite(500.0, 2.0, False)
    assert chances(interval, "relay", slow, quick) == pytest.approx(chances(interval, "relay", quick))
    assert chances(interval, "relay", slow, quick)[1] < 0.02


def test_a_recloser_is_as_likely_to_be_on_its_fast_shot_as_on_its_slow_one():
    fast, slow = definite(200.0, 0.02, False, FAST_SHOT), definite(200.0, 2.0, False, SLOW_SHOT)
    assert chances(conducting(12.0), "recloser", fast, slow)[1] == pytest.approx(0.5, abs=0.02)
