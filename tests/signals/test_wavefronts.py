"""Front detection on waveforms of closed form, whose onset is known."""

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from fltool.signals.wavefronts.first_arrival import first_fronts
from fltool.signals.wavefronts.wavelet import squared_coefficients

GROUND_FAULT = np.array([[1.0], [-0.3], [-0.3]])


def first_front(phases, span=0):
    return next(iter(first_fronts(phases, span)), None)


def steady(count=1500, noise=3e-4, harmonics=(), seed=0):
    """Per-unit phases at 1 MHz."""
    angle = 120e-6 * np.pi * np.arange(count) - 2 * np.pi / 3 * np.arange(3)[:, None]
    waves = np.cos(angle) + sum(share * np.cos(order * angle) for order, share in harmonics)
    return waves + noise * np.random.default_rng(seed).normal(size=waves.shape)


def step(at, height=0.3, width=0.45, count=1500):
    return height * GROUND_FAULT * ndtr((np.arange(count) - at) / width)


def test_coefficients_are_those_of_the_library_transform_without_its_decimation():
    signal = np.random.default_rng(0).normal(size=64)
    assert squared_coefficients(signal[None])[::2] == pytest.approx(pywt.dwt(signal, "db2")[1][1:-1] ** 2)


@given(
    st.floats(200, 1400), st.sampled_from([1e-3, 1.0, -2e5]), st.sampled_from([slice(0, 3), slice(0, 2), slice(1, 2)])
)
def test_a_front_is_timed_well_below_a_sample_in_any_unit_on_any_phases(at, unit, phases):
    front, other = first_front(unit * (steady() + step(at))[phases]), first_front(steady(seed=1) + step(700.5))
    # Location uses differences of time, so those must be accurate. The foot's fixed lead on the step matters less.
    assert front.onset - other.onset == pytest.approx(at - 700.5, abs=0.15)
    assert at - 0.9 < front.onset < at - 0.3
    assert 0.02 < front.sigma < 0.25


def test_the_uncertainty_grows_with_the_noise_and_covers_the_error():
    spreads = []
    for noise in (3e-4, 0.015):
        fronts = [first_front(steady(noise=noise, seed=k) + step(700 + k / 20)) for k in range(20)]
        errors = np.array([front.onset - k / 20 for k, front in enumerate(fronts)])
        spreads.append(np.array([front.sigma for front in fronts]))
        assert np.mean(np.abs(errors - errors.mean()) < 2 * spreads[-1]) >= 0.9
    assert np.median(spreads[1]) > 1.3 * np.median(spreads[0])


@pytest.mark.parametrize("harmonics", [(), ((5, 0.06), (7, 0.05), (11, 0.035), (25, 0.015), (49, 0.01), (83, 0.005))])
@pytest.mark.parametrize("noise", [0, 3e-4, 3e-3])
def test_noise_and_harmonics_make_no_front_and_hide_none(harmonics, noise):
    waves = steady(40_000, noise, harmonics)
    assert first_front(waves) is None
    assert first_front(waves + step(30_000.3, count=40_000)).onset == pytest.approx(29_999.7, abs=0.3)


def test_a_flat_or_tiny_record_has_no_front():
    assert first_front(np.zeros((3, 500))) is None
    assert first_front(np.ones((1, 5))) is None


def test_a_clipped_front_is_timed_and_marked():
    front = first_front((np.random.default_rng(0).normal(0, 1e-3, (3, 1500)) + step(600.4, 4.0, 2.0)).clip(-1, 1), 15)
    assert front.clipped
    assert 594 < front.onset < 599


def test_the_flicker_of_a_coarse_converter_is_no_front():
    quiet = 0.02 * steady(noise=0.05)
    assert first_front(np.round(quiet * 64)) is None
    assert first_front(np.round((quiet + step(900.5)) * 64)).onset == pytest.approx(899.9, abs=0.5)


def test_a_soft_front_is_timed_by_its_swing_and_not_by_a_precursor():
    ramp = GROUND_FAULT * ((np.arange(1500) - 800) / 40).clip(0, 1)
    front = first_front(steady() + step(770, 0.04) + ramp, span=100)
    assert front.onset == pytest.approx(800, abs=3)
    assert front.sigma > 3


def test_a_faint_slow_front_is_found_at_a_coarser_level():
    front = first_front(steady(noise=2e-3) + 0.04 * GROUND_FAULT * (1 - np.exp(-(np.arange(1500) - 900).clip(0) / 40)))
    assert front.sigma > 1
    assert abs(front.onset - 900) < 3 * front.sigma < 20


@pytest.mark.parametrize("early", [step(300, 0.05) - step(304, 0.05), GROUND_FAULT * (np.arange(1500) == 300)])
def test_an_early_burst_or_spike_is_ignored(early):
    assert first_front(steady() + early + step(1000.45)).onset == pytest.approx(999.85, abs=0.3)


def pulse(at, height, decay=5.0, count=1500):
    """Return a decaying step, as a high-pass filter makes of a phase-A ground fault's front."""
    return step(at, height, count=count) * np.exp(-(np.arange(count) - at).clip(0) / decay)


@pytest.mark.parametrize("decay", [1.5, 5, 15])
@pytest.mark.parametrize("at", [300.2, 840.7])
def test_a_pulse_is_ignored_and_does_not_move_the_front(at, decay):
    front = pulse(1000.45, 0.3, 60)
    (alone,), (found,) = first_fronts(steady() + front, 15), first_fronts(steady() + front + pulse(at, 0.1, decay), 15)
    assert found.onset == pytest.approx(alone.onset, abs=0.1)


def test_pulses_of_similar_size_are_all_listed_and_a_far_smaller_one_is_not():
    waves = steady() + pulse(300.5, 0.3) + pulse(700.5, 0.4) + pulse(1100.5, 0.02)
    assert [front.onset for front in first_fronts(waves, 15)] == pytest.approx([300, 700], abs=0.5)


def test_after_a_sustained_front_only_a_far_larger_one_is_listed():
    waves = steady() + step(300.5, 0.05) + step(700.5, 0.06) + step(1100.5, 0.5)
    assert [front.onset for front in first_fronts(waves, 15)] == pytest.approx([300, 1100], abs=0.5)


@pytest.mark.parametrize("at", [850, 930, 1010, 1090])
def test_harmonics_widen_the_uncertainty_of_a_faint_ramp_enough(at):
    ramp = GROUND_FAULT * 1.5e-3 * (np.arange(1500) - at).clip(0)
    front = first_front(steady(harmonics=((23, 0.015), (47, 0.01))) + ramp, 15)
    assert abs(front.onset - at) < 2.5 * front.sigma


def test_a_front_clipped_on_all_three_phases_is_not_taken_for_a_pulse():
    common = 5 * (step(612, 1.0)[:1] - step(650, 1.0)[:1])
    waves = np.random.default_rng(0).normal(0, 1e-3, (3, 1500)) + step(600.4, 0.6) + common
    assert first_front(waves.clip(-1, 1), 15).onset == pytest.approx(599.8, abs=0.3)


@pytest.mark.parametrize("frequency_pu", [0.999, 1.0, 1.0004])
def test_a_pre_fault_cycle_frees_a_slow_front_from_harmonics(frequency_pu):
    cycle, onset = 1e6 / 60, 20_000.4
    time = np.arange(21_000)
    angle = 2 * np.pi * (time / cycle * frequency_pu - np.arange(3)[:, None] / 3)
    steady = sum(share * np.cos(order * angle) for order, share in {1: 1, 5: 0.05, 23: 0.015, 47: 0.01}.items())
    ramp = np.outer([2, -1, -1], 3e-4 * (time - onset).clip(0, 300))
    phases = (steady + ramp + np.random.default_rng(0).normal(0, 3e-4, steady.shape)).astype(np.float32)
    plain, cleaned = first_fronts(phases, 15)[0], first_fronts(phases, 15, cycle)[0]
    assert abs(plain.onset - onset) > 5
    assert cleaned.onset == pytest.approx(onset, abs=2)
