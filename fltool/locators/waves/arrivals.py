"""Measure when the first front of an event reached each recorder."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from fltool.errors import listing
from fltool.locators.waves.clocks import on_one_clock
from fltool.locators.waves.matching import match_arrivals
from fltool.locators.waves.observations import Arrival, Silence
from fltool.measure.event import Event, Measurement
from fltool.phases.arrays import Array
from fltool.records.channels import CURRENTS, VOLTAGES, Waveforms
from fltool.records.record import Record, shows_waves
from fltool.signals.wavefronts.first_arrival import Front, first_fronts
from fltool.site import Recorder, Site

# An arc and a CT can spread one front over this time. Tuned: chosen with the eight recorded line faults in view
# (benchmarks/waves.md).
_LONGEST_FRONT_S = 15e-6
# On short lines the next front comes sooner, so a front is also limited to this share of the median line's travel time.
# Engineering judgement, not fitted to data.
_FRONT_SHARE_OF_LINE = 0.15


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The fronts of one event. `seen` has one arrival for each recorder that saw a front, earliest first."""

    seen: tuple[Arrival, ...]
    silences: tuple[Silence, ...]
    warnings: tuple[str, ...]

    @property
    def synchronized(self) -> list[Arrival]:
        return [arrival for arrival in self.seen if arrival.recorder.synchronized]

    @property
    def can_be_compared(self) -> bool:
        """Whether synchronized recorders timed a front at two or more buses."""
        return len({arrival.recorder.bus for arrival in self.synchronized}) > 1


# A cache: `obstacle` and `locate` both need the arrivals, and measuring them in a long record is slow.
_found: "WeakKeyDictionary[Event, Arrivals]" = WeakKeyDictionary()


def fast_records(event: Event) -> list[tuple[Measurement, Waveforms]]:
    """Return the observations that are sampled fast enough to show travelling waves, with their waveforms."""
    return [
        (seen, seen.waveforms)
        for seen in event.measurements
        if seen.waveforms is not None and shows_waves(seen.waveforms.record.rate_hz)
    ]


def lack_of_fronts(site: Site, event: Event) -> str | None:
    """Return the reason why no travelling-wave method can be used, or None if a record shows a front."""
    if not arrivals_of(site, event).seen:
        return "no record shows a wavefront above its noise; a fault that starts near a voltage zero launches none"
    return None


def arrivals_of(site: Site, event: Event) -> Arrivals:
    if event not in _found:
        _found[event] = _measure(site, event)
    return _found[event]


def searched_lines(site: Site, event: Event) -> Array:
    """Return a mask of the lines that the fronts can have come from: those connected to the recorders."""
    return site.searched_from(arrivals_of(site, event).seen[0].recorder.bus)


def phases_of(waveforms: Waveforms, signals: Array) -> Array:
    """Return the samples of `signals` as (signals, samples), up to the first drop in the sampling rate.

    Missing samples are interpolated, so that a gap does not look like a front.
    """
    time_s, rate_hz = waveforms.record.time_s, waveforms.record.rate_hz
    count = len(time_s)
    if time_s[-1] - time_s[0] > 1.01 * count / rate_hz:
        count = 1 + int(np.argmax(np.diff(time_s) > 1.9 / rate_hz)) or count
    phases = np.empty((len(signals), count), np.float32)
    for row, signal in zip(phases, signals, strict=True):
        row[:] = waveforms.values(signal)[:count]
        if not (known := np.isfinite(row)).all():
            row[:] = np.interp(np.arange(count), np.flatnonzero(known), row[known]) if known.any() else 0
    return phases


def _measure(site: Site, event: Event) -> Arrivals:
    """Put the records on one time base, find the fronts in each, and choose one arrival for each recorder."""
    names = [recorder.name for recorder in site.recorders]
    fast = sorted(fast_records(event), key=lambda pair: names.index(pair[0].recorder.name))
    recorders, starts_s, warnings = on_one_clock([(seen.recorder, waves.record) for seen, waves in fast])
    span_s = min(_LONGEST_FRONT_S, _FRONT_SHARE_OF_LINE * float(np.median(site.travel.line_s[site.feeder.faultable])))
    options: dict[str, list[Arrival]] = {}
    silences = []
    for recorder, start_s, (_, waveforms) in zip(recorders, starts_s, fast, strict=True):
        if found := _arrivals_in(recorder, waveforms, start_s, span_s, site.feeder.frequency_hz):
            options.setdefault(recorder.name, []).extend(found)
        elif recorder.synchronized:
            silences.append(Silence(recorder, start_s, start_s + float(waveforms.record.time_s[-1])))
    chosen, interference = match_arrivals(site, list(options.values()))
    joined, cut_off = _on_one_island(site, sorted(chosen, key=lambda arrival: arrival.time_s))
    return Arrivals(
        tuple(joined),
        tuple(silence for silence in silences if silence.recorder.name not in options),
        (*warnings, *interference, *cut_off),
    )


def _arrivals_in(
    recorder: Recorder, waveforms: Waveforms, start_s: float, span_s: float, frequency_hz: float
) -> list[Arrival]:
    """Return each front in one record that could be the event's first.

    Currents are preferred, because a CT passes a front far better than a capacitive VT does. Voltages are tried only if
    the currents show no clear front.
    """
    record, cycle = waveforms.record, waveforms.record.rate_hz / frequency_hz
    by_kind = []
    for rows in (CURRENTS, VOLTAGES):
        signals = np.arange(6)[rows][waveforms.present[rows]]
        if len(signals) and (
            fronts := first_fronts(phases_of(waveforms, signals), round(span_s * record.rate_hz), cycle)
        ):
            zero_s = start_s + waveforms.skew_s[signals].mean()
            by_kind.append(
                [Arrival(recorder, waveforms, signals, one, zero_s + _onset_s(record, one)) for one in fronts]
            )
            if by_kind[-1][0].is_clear:
                break
    return max(by_kind, key=lambda arrivals: arrivals[0].front.snr, default=[])


def _onset_s(record: Record, front: Front) -> float:
    """Convert a front's onset to the record's time axis. The mean step is used, as time stamps may be rounded."""
    steps = int(np.clip(front.onset + 1, 1, len(record.time_s) - 1))
    return float(record.time_s[0] + front.onset * (record.time_s[steps] - record.time_s[0]) / steps)


def _on_one_island(site: Site, arrivals: list[Arrival]) -> tuple[list[Arrival], list[str]]:
    """Return the arrivals on the electrical island that has the most, and a warning that names any others."""
    islands = site.topology.islands()[[arrival.recorder.bus for arrival in arrivals]].tolist()
    joined = [one for one, island in zip(arrivals, islands, strict=True) if island == max(islands, key=islands.count)]
    if apart := [arrival.recorder.name for arrival in arrivals if arrival not in joined]:
        return joined, [
            f"no closed path joins {listing(apart)} to the other recorders that saw a wavefront; check the switches"
        ]
    return joined, []
