"""Draw an ungrounded or resonant-grounded network, and solve arcing ground faults on it in time.

Nothing here is shared with the locator. The lines' constants come from their geometry, with Deri's complex depth for the
earth and Bessel functions for the skin effect. The arc follows Kizilcay's equation. The sequence networks are turned into
impulse responses by convolution quadrature (Lubich, 1988), so that one solution of a network serves all its faults.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import butter, fftconvolve, lfilter
from scipy.special import ive

from fltool import read_site
from fltool.records.record import Channel, Record

MU0 = 4e-7 * np.pi
STEPS_PER_CYCLE, CYCLES_BEFORE, CYCLES_AFTER = 960, 3, 5
# The area in mm², and the capacitances C1 and C0 in nF/km.
CODES = {"oh35": (35, 10.2, 4.5), "oh70": (70, 10.9, 4.6), "oh120": (120, 11.6, 4.7)}
CODES |= {"ca95": (95, 220, 220), "ca240": (240, 310, 310)}


def line_ohm_per_m(code, s, soil_ohm_m=100.0, warmth=1.0, spacing=1.0, screen_ohm_per_m=7.5e-4):
    """Return the zero-sequence and positive-sequence impedances."""
    radius_m, resistivity = np.sqrt(CODES[code][0] * 1e-6 / np.pi), 3.1e-8 * warmth
    m = np.sqrt(s * MU0 / resistivity)
    own = resistivity * m / (2 * np.pi * radius_m) * ive(0, m * radius_m) / ive(1, m * radius_m)
    depth_m, per_log = np.sqrt(soil_ohm_m / (s * MU0)), s * MU0 / (2 * np.pi)
    if code.startswith("oh"):
        positive = own + per_log * np.log(1.1 * spacing / radius_m)
        return positive + 3 * per_log * np.log(2 * (9 + depth_m) / (1.1 * spacing)), positive
    # Three single-core cables in trefoil, with their screens bonded at both ends.
    screen_m, apart_m = radius_m + 0.007, 2 * (radius_m + 0.011) * spacing
    coaxial, between = own + per_log * np.log(screen_m / radius_m), per_log * np.log(apart_m / screen_m)
    outside = between + 3 * per_log * np.log(2 * depth_m / apart_m), between
    return tuple(coaxial + 1 / (1 / screen_ohm_per_m + 1 / each) for each in outside)


@dataclass(frozen=True)
class Arc:
    node: int
    phase: int
    angle_deg: float
    ohm: float
    arc_v: float
    time_constant_s: float
    restrike_pu: float  # 0 for an arc that never goes out


class Network:
    """Line `k` runs from bus `parent[k]` to bus `k + 1`. The first `own` lines are the recorded feeder."""

    def __init__(self, rng):
        self.rng, self.kv, self.hz = rng, rng.choice([6.3, 10, 11, 15, 20, 22, 33]), rng.choice([50, 50, 60])
        self.per_cycle, self.has_coil = int(rng.choice([64, 80, 96, 120, 160, 192, 240])), rng.random() < 0.6
        self.own, self.cable_share = int(rng.integers(15, 40)), rng.choice([0, 0.1, 0.3, 0.9])
        others = [0 if k % 5 == 0 else self.own + k for k in range(15)]
        self.parent = [k if k < 2 or rng.random() < 0.75 else int(rng.integers(1, k)) for k in range(self.own)] + others
        self.km = rng.uniform(0.4, 1.3, len(self.parent)) * rng.uniform(0.5, 1.5) * (1 - self.cable_share / 2)
        self.km[self.own :] *= 3
        is_cable = rng.random(len(self.km)) < np.where(np.arange(len(self.km)) < self.own, self.cable_share, 0.3)
        self.codes = [rng.choice([each for each in CODES if (each[0] == "c") == cable]) for cable in is_cable]
        self.load_w = rng.uniform(0.2, 1.8, len(self.km)) * 4e3 * self.kv
        self.source_ohm = (0.05 + 1j) * self.kv**2 / rng.uniform(100, 300)
        self.peak_v, self.omega = self.kv * 1e3 * np.sqrt(2 / 3), 2 * np.pi * self.hz
        self.fractions = rng.uniform(0.05, 0.95, len(self.km))  # where each line can be faulted
        self._solve()

    def site(self, folder):
        """Write the model, which has sequence values at the power frequency for an assumed soil."""
        codes = [(code, *(1e3 * z for z in line_ohm_per_m(code, 1j * self.omega))) for code in CODES]
        lines = zip(self.parent, self.km, self.codes, strict=True)
        grounding = f"coil,{self.charging_a}" if self.has_coil else "ungrounded,"
        tables = {
            "feeder": ["name,frequency_hz", f"drawn,{self.hz}"],
            "sources": [
                "bus1,basekv,r1,x1,grounding,grounding_a",
                f"b0,{self.kv},{self.source_ohm.real},{self.source_ohm.imag},{grounding}",
            ],
            "linecodes": ["name,units,r1,x1,r0,x0,c1,c0"]
            + [f"{k},km,{z1.real},{z1.imag},{z0.real},{z0.imag},{CODES[k][1]},{CODES[k][2]}" for k, z0, z1 in codes],
            "lines": ["name,bus1,bus2,length,linecode,units"]
            + [f"l{k},b{parent},b{k + 1},{km},{code},km" for k, (parent, km, code) in enumerate(lines)],
            "loads": ["bus1,conn,kw,pf"] + [f"b{k + 1},delta,{w / 1e3},0.97" for k, w in enumerate(self.load_w)],
            "recorders": ["recorder,bus,element", "relay,b0,l0"],
        }
        folder.mkdir()
        for name, rows in tables.items():
            (folder / f"{name}.csv").write_text("\n".join(rows) + "\n")
        return read_site(folder)

    def _solve(self):
        """Solve the true network, which differs from the model, for a current at the fault point of each line."""
        rng, count, steps = self.rng, len(self.km), STEPS_PER_CYCLE * CYCLES_AFTER
        self.step_s, radius = 1 / (self.hz * STEPS_PER_CYCLE), 1e-7 ** (1 / steps)
        z = radius * np.exp(-2j * np.pi * np.arange(steps // 2 + 1) / steps)
        s = np.append((1.5 - 2 * z + z**2 / 2) / self.step_s, 1j * self.omega)
        soil_ohm_m, warmth, screen = 100 * np.exp(rng.normal() * 1.1), rng.normal(1, 0.06), rng.uniform(6e-4, 9e-4)
        ohm = {
            code: np.array(line_ohm_per_m(code, s, soil_ohm_m, warmth, rng.normal(1, 0.08), screen)) for code in CODES
        }
        farad = {code: np.array(CODES[code][:0:-1]) * 1e-12 * rng.normal(1, 0.06) for code in CODES}
        length_m = self.km * 1e3 * rng.normal(1, 0.015, count)
        line_f = np.array([farad[code] for code in self.codes]) * (length_m * rng.normal(1, 0.03, count))[:, None]
        self.charging_a = 3 * self.omega * line_f[:, 0].sum() * self.peak_v / np.sqrt(2)

        # Each line has two pi sections. Its fault point is node 2k + 1, and its far bus is node 2k + 2.
        up = np.array([(2 * parent, 2 * k + 1) for k, parent in enumerate(self.parent)]).ravel()
        shares = np.column_stack([self.fractions, 1 - self.fractions]).ravel()
        series = np.repeat([ohm[code] * m for code, m in zip(self.codes, length_m, strict=True)], 2, 0)
        series *= shares[:, None, None]
        half = (np.repeat(line_f, 2, 0) * shares[:, None] / 2)[:, :, None] * (s + 0.005 * self.omega)
        shunt = np.concatenate([np.zeros_like(half[:1]), half])
        np.add.at(shunt, up, half)
        per_unit, motors = s / self.omega, rng.uniform(0, 0.2)
        load_s = self.load_w * rng.uniform(0.5, 1.1) * rng.uniform(0.7, 1.3, count) / (self.kv * 1e3) ** 2
        motor_s = np.where(s == s[-1], 1, 5 / (per_unit + 0.3))
        shunt[2::2, 1] += load_s[:, None] * ((1 - motors) / (1 + rng.uniform(0.02, 0.08) * per_unit) + motors * motor_s)
        source_s = 1 / (self.source_ohm.real + self.source_ohm.imag * per_unit)
        shunt[0, 1] += source_s
        if self.has_coil:
            shunt[0, 0] += self.omega * line_f[:, 0].sum() * rng.uniform(0.9, 1.2) / (per_unit + 0.025)

        # In a tree, each node's admittances towards the leaves and towards the root give every transfer.
        below, above, to_bus = shunt.copy(), np.zeros_like(shunt), np.ones_like(shunt)
        branch = np.zeros_like(shunt)
        for node in range(2 * count, 0, -1):
            branch[node] = 1 / (series[node - 1] + 1 / below[node])
            below[up[node - 1]] += branch[node]
        from_bus = np.ones_like(shunt)
        for node, parent in enumerate(up, 1):
            rest = below[parent] + above[parent] - branch[node]
            above[node] = 1 / (series[node - 1] + 1 / rest)
            to_bus[node] = to_bus[parent] / (1 + series[node - 1] * rest)
            from_bus[node] = from_bus[parent] / (1 + series[node - 1] * below[node])
        points = slice(1, 2 * self.own, 2)
        point_ohm = 1 / (below + above)[points]
        bus_v = -point_ohm * to_bus[points]
        line_a = -bus_v * (below[0] - branch[1] - half[0])

        def in_time(spectra):
            return np.fft.irfft(spectra[..., :-1], steps) / radius ** np.arange(steps)

        self.loop_ohm = in_time(point_ohm[:, 0] + 2 * point_ohm[:, 1]) / 3
        self.transfers = in_time(np.stack([bus_v, line_a], axis=1)) / 3  # (point, V or I, sequence, step)
        prefault_v = self.peak_v * source_s[-1] / below[0, 1, -1]
        self.prefault = prefault_v * np.array([1, (branch[1] + half[0])[1, -1]])
        self.open_v = prefault_v * from_bus[points, 1, -1]

    def draw_arc(self):
        rng = self.rng
        return Arc(
            node=int(rng.choice(self.own, p=self.km[: self.own] / self.km[: self.own].sum())),
            phase=int(rng.integers(3)),
            angle_deg=rng.uniform(-50, 25) + 180 * rng.integers(2),
            ohm=0.5 * 80 ** rng.random(),
            arc_v=self.peak_v * 0.005 * 20 ** rng.random(),
            time_constant_s=2e-5 * 30 ** rng.random(),
            restrike_pu=rng.choice([0, rng.uniform(0.25, 0.7)], p=[0.6, 0.4]),
        )

    def _fault_a(self, arc, open_v):
        loop_ohm, current_a = self.loop_ohm[arc.node], np.zeros(len(open_v))
        memory = np.exp(-self.step_s / arc.time_constant_s)
        siemens, burning_since, last_a = 0.05, 0, 0.0
        for k, volts in enumerate(open_v):
            volts -= loop_ohm[k:0:-1] @ current_a[:k]
            if burning_since is None:
                if abs(volts) < arc.restrike_pu * self.peak_v:
                    continue
                siemens, burning_since, last_a = 0.05, k, 0.0
            amps = volts / (loop_ohm[0] + arc.ohm + 1 / siemens)
            siemens = max(memory * siemens + (1 - memory) * abs(amps) / arc.arc_v, 1e-5)
            if (
                arc.restrike_pu
                and amps * last_a < 0
                and (k - burning_since) * self.step_s > 8e-4
                and self.rng.random() < 0.5
            ):
                burning_since = None
            else:
                current_a[k] = last_a = amps
        return current_a

    def record(self, arc):
        """Return the relay's record, with an anti-alias filter, ratio errors, noise and a core-balance CT."""
        rng, before = self.rng, STEPS_PER_CYCLE * (CYCLES_BEFORE + 1)
        angle = self.omega * self.step_s * np.arange(-before, STEPS_PER_CYCLE * CYCLES_AFTER) + np.radians(
            arc.angle_deg
        )
        fault_a = self._fault_a(arc, (self.open_v[arc.node] * np.exp(1j * angle[before:])).real)
        change = fftconvolve(self.transfers[arc.node], fault_a[None, None], axes=2)[..., : len(fault_a)]
        turns = (np.arange(3) - arc.phase) % 3
        fine = (self.prefault[:, None, None] * np.exp(1j * (angle - 2 * np.pi / 3 * turns[:, None]))).real
        fine[..., before:] += change[:, :1] + change[:, 1:] * np.where(turns == 0, 2, -1)[:, None]
        fine = np.vstack([*fine, fine[1].sum(axis=0)])
        fine = lfilter(*butter(rng.integers(2, 5), rng.uniform(0.5, 0.8) * self.per_cycle / STEPS_PER_CYCLE), fine)
        every = STEPS_PER_CYCLE // self.per_cycle
        values = fine[:, STEPS_PER_CYCLE + rng.integers(every) :: every]
        values = values * rng.normal(1, np.repeat([0.003, 0.007, 0.015], [3, 3, 1]))[:, None]
        values += rng.normal(size=values.shape) * np.repeat([3e-4 * self.peak_v, 0.15, 0.03], [3, 3, 1])[:, None]
        names = zip(("VA", "VB", "VC", "IA", "IB", "IC", "IN"), "VVVAAAA", strict=True)
        channels, start_ns = tuple(Channel(name, "", "", unit) for name, unit in names), 1_780_000_000 * 10**9
        time_s = np.arange(values.shape[1]) * every * self.step_s
        return Record(Path("relay.cfg"), "relay", "simulated", start_ns, start_ns, self.hz, time_s, channels, values)
