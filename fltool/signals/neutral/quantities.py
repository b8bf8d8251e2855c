"""The phase voltages, the neutral voltage and the residual current of one record, on evenly spaced samples."""

import re
from dataclasses import dataclass
from itertools import product

import numpy as np

from fltool.phases.arrays import TO_SEQUENCE, Array
from fltool.records.channels import CURRENTS, VOLTAGES, Waveforms
from fltool.signals.neutral.displacement import neutral_channels
from fltool.signals.sampling.resampling import interpolate_cubic
from fltool.signals.sampling.timing import block_means, sliding_mean

# The limits below are engineering judgement, not fitted.
_LOWEST_AVERAGED_RATE = 256  # samples a cycle; a record at twice this rate or more is averaged in blocks
_SAME_SIGNAL = 0.8  # the least correlation between a measured residual and the sum of the phases
_RATIO_TOLERANCE = 0.2  # a measured residual within this share of a usual ratio to the sum has exactly that ratio
_LARGEST_NEUTRAL_PU = 1.5  # a channel that stays above this measures three times the neutral voltage
_LEAST_BALANCE = 0.88  # of the lowest voltage between phases to the highest
_HIGHEST_HARMONIC = 25
_LONGEST_PREFAULT_CYCLES = 4


@dataclass(frozen=True, eq=False)
class Quantities:
    """One record's signals in primary volts and amps. Currents flow into the recorder's line."""

    time_s: Array
    frequency_hz: float  # as measured
    phase_v: Array  # (3, samples), to ground
    neutral_v: Array  # the zero-sequence voltage
    phase_a: Array | None  # (3, samples)
    residual_a: Array | None  # three times the zero-sequence current
    has_core_balance: bool  # the residual current has a channel of its own

    @property
    def step_s(self) -> float:
        return float(self.time_s[1] - self.time_s[0])

    @property
    def cycle(self) -> int:
        """The number of samples in a cycle."""
        return round(1 / (self.step_s * self.frequency_hz))

    @property
    def peak_v(self) -> float:
        """The peak of the phase voltage when the neutral is not displaced."""
        first_v = self.phase_v[:, : self.cycle]
        return float(np.sqrt(2 * np.mean((first_v - first_v.mean(axis=0)) ** 2)))

    @property
    def is_calibrated(self) -> bool:
        """Whether the voltages between phases are equal in the first cycle, as they are on any live bus."""
        between_v = (self.phase_v - self.phase_v[[1, 2, 0]])[:, : self.cycle].std(axis=1)
        return bool(between_v.min() > _LEAST_BALANCE * between_v.max())

    def amplitudes(self, values: Array) -> Array:
        """Return the peak of the equivalent sine over the cycle that begins at each sample."""
        return np.sqrt(2 * sliding_mean(values**2, self.cycle)[self.cycle - 1 :].clip(0))

    def phasors(self, start: int) -> Array:
        """Return the six RMS phasors of the cycle from sample `start`. A lone residual current is shared among the phases."""
        assert self.residual_a is not None
        cycle = slice(start, start + self.cycle)
        phase_a = np.tile(self.residual_a / 3, (3, 1)) if self.phase_a is None else self.phase_a
        turn = np.exp(-2j * np.pi * self.frequency_hz * self.time_s[cycle])
        return np.vstack([self.phase_v[:, cycle], phase_a[:, cycle]]) @ turn * np.sqrt(2) / self.cycle

    def superimposed(self, values: Array, inception: int) -> Array:
        """Subtract the pre-fault waveform, with its harmonics, from signals whose last axis is time."""
        prefault = slice(max(0, inception - _LONGEST_PREFAULT_CYCLES * self.cycle), inception)
        orders = np.arange(1, min(_HIGHEST_HARMONIC, self.cycle // 2 - 1) + 1)
        angle = 2 * np.pi * self.frequency_hz * self.time_s[:, None] * orders
        terms = np.column_stack([np.ones(len(angle)), np.cos(angle), np.sin(angle)])
        return values - (terms @ np.linalg.lstsq(terms[prefault], values.T[prefault], rcond=None)[0]).T


def quantities_of(waveforms: Waveforms, nominal_hz: float) -> Quantities | None:
    """Return the record's signals, or None if it does not show the voltages to ground or is under two cycles long.

    If the VTs are connected between phases, the neutral voltage has the polarity of its channel, which may be wrong.
    """
    record = waveforms.record
    if not waveforms.present[VOLTAGES].all() or (record.time_s[-1] - record.time_s[0]) * nominal_hz < 2:
        return None
    block = max(1, int(waveforms.rate_hz / nominal_hz / _LOWEST_AVERAGED_RATE))
    sampled_s = block_means(record.time_s, block)
    # A record may slow down after the trigger. It is brought to its first rate throughout.
    step_s = block / waveforms.rate_hz
    time_s = sampled_s[0] + step_s * np.arange(int((sampled_s[-1] - sampled_s[0]) / step_s + 0.01) + 1)

    def even(values: Array, skew_s: float) -> Array:
        values = block_means(values, block)
        known = np.isfinite(values)
        if known.sum() < 4:
            return np.zeros(len(time_s))
        return interpolate_cubic(sampled_s[known] + skew_s, values[None, known], time_s)[0]

    def signals(rows: range) -> Array:
        return np.array([even(waveforms.values(row), waveforms.skew_s[row]) for row in rows])

    def measured(kind: str) -> list[Array]:
        return [even(record.values(k), record.channels[k].skew_s) for k in neutral_channels(waveforms, kind)]

    phase_v, cycle = signals(range(3)), round(1 / (step_s * nominal_hz))
    if waveforms.lacks_zero_sequence:
        if len(neutrals_v := measured("V")) != 1:
            return None
        name = record.channels[neutral_channels(waveforms, "V")[0]].name
        neutral_v = neutrals_v[0] / (3 if _is_tripled(name, neutrals_v[0], phase_v, cycle) else 1)
        phase_v = phase_v + neutral_v
    elif (own_v := _matching(measured("V"), phase_v.mean(axis=0), cycle)) is not None:
        neutral_v = own_v
    else:
        neutral_v = phase_v.mean(axis=0)

    phase_a = core_balance_a = residual_a = None
    if waveforms.residual_alone:
        core_balance_a = signals(range(3, 4))[0]
    elif waveforms.present[CURRENTS].all():
        phase_a = signals(range(3, 6))
        residual_a = phase_a.sum(axis=0)
        core_balance_a = _matching(measured("A"), residual_a, cycle)
    elif len(residuals_a := measured("A")) == 1:
        core_balance_a = residuals_a[0]
    return Quantities(
        time_s=time_s,
        frequency_hz=_frequency_hz(time_s, phase_v, nominal_hz, cycle),
        phase_v=phase_v,
        neutral_v=neutral_v,
        phase_a=phase_a,
        residual_a=residual_a if core_balance_a is None else core_balance_a,
        has_core_balance=core_balance_a is not None,
    )


def _is_tripled(name: str, neutral_v: Array, phase_v: Array, cycle: int) -> bool:
    """Return whether a channel measures 3 U0, as a broken-delta winding does."""
    whole = len(neutral_v) // cycle * cycle
    highest_v = neutral_v[:whole].reshape(-1, cycle).std(axis=1).max()
    return bool(re.search(r"(?i)3 ?[UV]", name) or highest_v > _LARGEST_NEUTRAL_PU * phase_v[:, :cycle].std())


def _matching(channels: list[Array], summed: Array, cycle: int) -> Array | None:
    """Return the channel that measures the same as `summed`, with the polarity and scale of the sum.

    Makers differ in the sign of a residual channel, and in whether it is divided by three. The errors of three transformers
    leave some load and noise in their sum, so the signals are compared by their smoothed change since the first cycle. A
    fault that stands throughout has no such change, and is compared as it is.
    """

    def smoothed(values: Array, first_cycle_share: int) -> Array:
        return sliding_mean(values - first_cycle_share * np.resize(values[:cycle], len(values)), max(1, cycle // 8))

    for share, channel in product((1, 0), channels):
        own, other = smoothed(channel, share), smoothed(summed, share)
        if abs(own @ other) > _SAME_SIGNAL * np.linalg.norm(own) * np.linalg.norm(other):
            ratio = own @ other / (own @ own)
            usual = [each for each in (1, 3, 1 / 3) if abs(abs(ratio) / each - 1) < _RATIO_TOLERANCE]
            return channel * (np.sign(ratio) * usual[0] if usual else ratio)
    return None


def _frequency_hz(time_s: Array, phase_v: Array, nominal_hz: float, cycle: int) -> float:
    """Measure the frequency on the positive sequence, which a displaced neutral does not change."""
    whole = len(time_s) // cycle * cycle
    turned_v = (TO_SEQUENCE[1:] @ phase_v * np.exp(-2j * np.pi * nominal_hz * time_s))[:, :whole]
    phasors_v = turned_v.reshape(2, -1, cycle).mean(axis=2)
    phasor_v = phasors_v[np.abs(phasors_v[:, 0]).argmax()]  # the phases may rotate either way
    is_live = np.abs(phasor_v[1:]) > np.abs(phasor_v[0]) / 2
    advance = np.angle(phasor_v[1:] * phasor_v[:-1].conj())[is_live]
    return nominal_hz + (float(np.median(advance)) / (2 * np.pi * (time_s[cycle] - time_s[0])) if len(advance) else 0)
