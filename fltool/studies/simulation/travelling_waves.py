"""Simulated travelling-wave records, by a numerical Laplace solution of the network with distributed lines.

The change that a fault or a switching causes is solved at complex frequencies, turned back into time by an FFT, and added
to the load flow. No path or arrival time is worked out: fronts, reflections and their losses all come from the solution.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.fft import irfft, next_fast_len

from fltool.network.loadflow import base_flow, line_currents_a
from fltool.network.model import GROUND, Feeder
from fltool.network.shortcircuit import Fault
from fltool.phases.arrays import BALANCED, PHASES, Array
from fltool.records.record import Channel, Record
from fltool.site import Site
from fltool.studies.simulation.wave_network import BEYOND_OHM, SOURCELESS_V, AsBuilt, Switching, WaveNetwork

START_NS = 1_767_225_600_000_000_000  # 2026-01-01

_UNKNOWNS_AT_ONCE = 30_000
_MOST_SAMPLES_UNASKED = 20_000


def transient_records(
    site: Site,
    fault: Fault | Switching,
    rate_hz: float,
    rng: np.random.Generator,
    *,
    before_s: float | None = None,
    after_s: float | None = None,
    angle_deg: float | None = None,
    noise_db: float = 70.0,
    harmonics: Mapping[int, float] | None = None,
    start_ns: int = START_NS,
    as_built: AsBuilt | None = None,
) -> list[Record]:
    """One record for each recorder, with its voltages and any line currents.

    The event comes `before_s` into the records, by default 200 samples and a random part of one. They last `after_s` more,
    by default two round trips of the network. `angle_deg` is the event's place on the wave of the voltage across it, by
    default within 45 degrees of the peak at 90. `harmonics` gives shares of the fundamental by order. Recorders that are
    not synchronized get clocks up to 0.3 s off. `as_built` adds what the model does not describe.
    """
    feeder, omega = site.feeder, 2 * np.pi * site.feeder.frequency_hz
    before_s = (200 + rng.uniform()) / rate_hz if before_s is None else before_s
    if after_s is None:
        bus_s = site.travel.from_buses_s(np.array([recorder.bus for recorder in site.recorders]))
        after_s = min(4.2 * bus_s[np.isfinite(bus_s)].max() + 200 / rate_hz, _MOST_SAMPLES_UNASKED / rate_hz)
    time_s = np.arange(round((before_s + after_s) * rate_hz)) / rate_hz
    voltage_v, current_a = _steady_state(feeder)
    network = WaveNetwork(site, fault, as_built or AsBuilt(), rng)
    across_v = network.basis.T @ network.point_v(voltage_v)
    angle_deg = rng.uniform(45, 135) if angle_deg is None else angle_deg
    turn = np.sqrt(2) * np.exp(1j * (np.radians(angle_deg - 90) - np.angle(across_v[0])))
    quiet = max(0, int(before_s * rate_hz) - 8)
    changes = _changes(network, across_v * turn, before_s - time_s[quiet], len(time_s) - quiet, rate_hz)
    records = []
    for recorder, change in zip(site.recorders, changes, strict=True):
        nodes = feeder.buses.nodes[recorder.bus]
        present, steady = np.append(nodes != GROUND, np.zeros(3, bool)), np.append(voltage_v[nodes], np.zeros(3))
        if recorder.line is not None:
            present[3:] = feeder.lines.has_phase[recorder.line]
            steady[3:] = current_a[int(feeder.lines.bus1[recorder.line] != recorder.bus), recorder.line]
        size, phase = np.abs(steady * turn)[:, None], np.angle(steady * turn)[:, None] + omega * (time_s - before_s)
        values = size * sum(share * np.cos(order * phase) for order, share in {1: 1.0, **(harmonics or {})}.items())
        values[:, quiet:] += change
        # A current channel is ranged for faults, so its noise does not shrink with the load.
        level_v = np.abs(steady[:3]).max()
        level = np.repeat([level_v, max(np.abs(steady[3:]).max(), level_v / BEYOND_OHM)], 3)
        values += 10 ** (-noise_db / 20) * level[:, None] * rng.normal(size=values.shape)
        clock_ns = start_ns + (0 if recorder.synchronized else round(rng.uniform(-0.3, 0.3) * 1e9))
        channels = tuple(
            Channel("VI"[k // 3] + PHASES[k % 3], PHASES[k % 3], "", "VA"[k // 3]) for k in np.flatnonzero(present)
        )
        trigger_ns, path = clock_ns + round(before_s * 1e9), Path(f"{recorder.name}.cfg")
        records.append(
            Record(
                path,
                recorder.name,
                "simulated",
                clock_ns,
                trigger_ns,
                feeder.frequency_hz,
                time_s,
                channels,
                values[present],
            )
        )
    return records


def _steady_state(feeder: Feeder) -> tuple[Array, Array]:
    """Return the pre-fault node voltages, and the line currents with shape (2, lines, 3).

    A model of conductors alone may have no source, or a load flow near resonance. Nominal voltages are used then.
    """
    base_v = feeder.buses.base_v
    voltage_v = base_flow(feeder).voltage_v if len(feeder.sources) else None
    if voltage_v is None or np.any(np.abs(voltage_v[:-1]) > 1.5 * base_v[feeder.node_bus] + 1e3):
        voltage_v = np.zeros(feeder.size, complex)
        voltage_v[feeder.buses.nodes] = np.outer(base_v if base_v.any() else base_v + SOURCELESS_V, BALANCED)
        voltage_v[GROUND] = 0
    return voltage_v, np.array(line_currents_a(feeder, voltage_v))


def _changes(network: WaveNetwork, across_v: Array, delay_s: float, count: int, rate_hz: float) -> Array:
    """Return the superimposed waveforms, with shape (recorders, 6, count), by an inverse Laplace transform.

    The transform runs at twice the sampling rate, under a window that stands for the recorder's input filter.
    """
    size = 2 * next_fast_len(round(1.15 * count) + 16, real=True)
    period_s = size / (2 * rate_hz)
    # The damping keeps what follows the period from wrapping round into it.
    damping = 10 / period_s
    s = damping + 2j * np.pi * np.arange(size // 2 + 1) / period_s
    omega = 2 * np.pi * network.feeder.frequency_hz
    drive_v = (np.outer(s, across_v.real) - omega * across_v.imag) * (np.exp(-s * delay_s) / (s**2 + omega**2))[:, None]
    parts = np.array_split(np.arange(len(s)), min(len(s), 1 + len(s) * network.size // _UNKNOWNS_AT_ONCE))
    spectra = np.concatenate([network.solve(s[part], drive_v[part]) for part in parts])
    window = np.cos(np.linspace(0, np.pi / 2, len(s))) ** 2
    damped = irfft(np.moveaxis(spectra, 0, -1) * window, size)[..., : 2 * count : 2] * 2 * rate_hz
    return damped * np.exp(damping * np.arange(count) / rate_hz)
