"""Show the evidence for a result: the waveforms, the breaker's operation, and the fit along the line."""

from collections.abc import Iterator

import numpy as np

from fltool.measure.event import Measurement
from fltool.phases.arrays import Array
from fltool.pipeline import Analysis
from fltool.records.channels import CURRENTS, VOLTAGES, Waveforms
from fltool.reports.pages.chart import Chart, padded
from fltool.reports.wording import duration, length_unit
from fltool.signals.digital_channels import breaker_times

_BINS = 350
_WORST_SIGMAS = 10.0
_WINDOWS = (("before", "pre-fault"), ("during", "fault"))  # the style and the label of each phasor window


def values_in(waveforms: Waveforms, signals: Array, shown: slice) -> Array:
    """Return the shown samples as (signals, samples), without scaling the rest of a long record."""
    return waveforms.table(shown)[np.cumsum(waveforms.present)[signals] - 1]


def phase_style(signal: int, turns_acb: bool) -> str:
    """Return the style of a signal's trace, by the phase's name in the record. A-C-B rotation exchanged B and C."""
    return f"phase-{('acb' if turns_acb else 'abc')[signal % 3]}"


def waveform_charts(seen: Measurement, turns_acb: bool) -> Iterator[Chart]:
    """Yield charts of the voltages and the currents, around the windows from which the phasors were taken."""
    if seen.waveforms is None or len(seen.waveforms.record.time_s) < 2:
        return
    time_s, shown = seen.waveforms.record.time_s, slice(None)
    if seen.disturbance:
        (first_s, _), (_, last_s) = seen.disturbance.windows
        cycle_s = 1 / seen.disturbance.frequency_hz
        shown = slice(*np.searchsorted(time_s, [first_s - 2 * cycle_s, last_s + 5 * cycle_s]))
    time_ms = time_s[shown] * 1e3
    for rows, quantity, unit in ((VOLTAGES, "voltage", "V"), (CURRENTS, "current", "A")):
        present = np.flatnonzero(seen.waveforms.present[rows])
        values = values_in(seen.waveforms, rows.start + present, shown)
        if not np.isfinite(values).any() or time_ms[-1] <= time_ms[0]:
            continue
        peak = np.abs(values[np.isfinite(values)]).max()
        prefix, scale = ("k", 1e-3) if peak > 900 else ("", 1.0)
        used = seen.phasors is not None and np.isfinite(seen.phasors.during[rows]).any()
        chart = Chart(
            f"{seen.recorder.name}: {quantity}, {prefix}{unit}"
            + (" (not used)" if seen.disturbance and not used else ""),
            "ms from the record's start",
            (time_ms[0], time_ms[-1]),
            padded(-peak * scale, peak * scale),
        )
        for phase, signal in zip(present.tolist(), values, strict=True):
            chart.trace(phase_style(phase, turns_acb), time_ms, signal * scale)
        if seen.disturbance and used:
            for (style, label), (start_s, end_s) in zip(_WINDOWS, seen.disturbance.windows, strict=True):
                chart.band(style, start_s * 1e3, end_s * 1e3, label)
        yield chart


def breaker_summary(seen: Measurement) -> str | None:
    """Describe the trip and breaker contact times.

    Each time is given with its channel's name, because the channel's meaning was inferred from that name alone.
    """
    if seen.waveforms is None:
        return None
    inception_s = seen.disturbance.timing.inception_s if seen.disturbance and seen.disturbance.chosen else None
    times = breaker_times(seen.waveforms.record, inception_s or 0.0)
    if times is None:
        return None
    trip, contact, phrases = times.trip, times.contact, []
    if trip and inception_s is not None:
        phrases.append(f"trip {duration(max(trip.time_s - inception_s, 0))} into the fault ({trip.channel})")
    if trip and contact:
        since = "later" if phrases else f"after the trip ({trip.channel})"
        phrases.append(
            f"the breaker's contact moved {duration(contact.time_s - trip.time_s)} {since} ({contact.channel})"
        )
    elif contact and inception_s is not None:
        after = duration(contact.time_s - inception_s)
        phrases.append(f"the breaker's contact moved {after} after the fault began ({contact.channel})")
    return "; ".join(phrases) or None


def fit_charts(analysis: Analysis, imperial: bool) -> list[Chart]:
    """Return two charts against distance: the misfit over the whole feeder, and the likelihood around its peak."""
    site, posterior, result = analysis.site, analysis.posterior, analysis.result
    if posterior is None:
        return []
    end_m = site.bus_m[np.isfinite(site.bus_m)].max()
    unit, unit_m = length_unit(end_m, imperial)
    ends = [site.topology.to_points_m(site.bus_m, posterior.line, end) for end in (posterior.start, posterior.end)]
    near, far = np.nan_to_num(np.sort(ends, axis=0) / unit_m, posinf=0.0)
    label = f"{unit} along the wires from bus {site.feeder.spellings.of('bus', result.distance_from or '')}"
    below_best = posterior.log_density.max() - posterior.log_density

    whole = Chart(
        f"Misfit in sigmas beyond the best ({_WORST_SIGMAS:g}: ruled out)",
        label,
        (0, max(far.max(), end_m / unit_m, 1e-3)),
        padded(0, _WORST_SIGMAS),
        260,
    )
    middles, cell, spot = _bins(near, far, whole.x_range)
    least = np.full(_BINS, _WORST_SIGMAS)
    np.minimum.at(least, spot, np.sqrt(2 * below_best[cell]))
    whole.trace("fit", middles, least)

    likely = posterior.densest(0.99)
    span = padded(near[likely].min(), far[likely].max(), 0.25)
    close = Chart("Likelihood, relative to the best place", label, span, padded(0, 1), 260)
    middles, cell, spot = _bins(near, far, span)
    most = np.zeros(_BINS)
    np.maximum.at(most, spot, np.exp(-below_best[cell]))
    close.trace("fit", middles, most)
    if result.candidates and (interval_m := result.candidates[0].interval_m):
        close.band("during", interval_m[0] / unit_m, interval_m[1] / unit_m, "")
    for chart in (whole, close):
        numbered_x: list[float] = []
        for candidate in result.candidates:
            x = float(chart.x(candidate.distance_m / unit_m))
            is_clear = all(abs(x - other) > 18 for other in numbered_x)
            chart.rule("candidate", candidate.distance_m / unit_m, str(candidate.rank) if is_clear else "")
            numbered_x.append(x)
    return [whole, close]


def _bins(near: Array, far: Array, span: tuple[float, float]) -> tuple[Array, Array, Array]:
    """Divide `span` into equal bins. Return their centres, and the cell and bin indices of each overlapping pair."""
    edges = np.linspace(*span, _BINS + 1)
    first = (np.searchsorted(edges, near, "right") - 1).clip(0)
    counts = (np.searchsorted(edges, far, "right").clip(max=_BINS) - first).clip(0)
    cell = np.repeat(np.arange(len(near)), counts)
    return (edges[1:] + edges[:-1]) / 2, cell, first[cell] + np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]
