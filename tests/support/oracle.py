"""Faults solved by OpenDSS itself, and records made from them. Nothing here uses fltool's solver."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fltool.network.opendss.engine import compiled
from fltool.observe.observation import Observation
from fltool.pipeline import measured_event
from fltool.records.record import Channel, Record
from fltool.signals.phasors.estimation import Phasors

START_NS = 1_773_496_918_000_000_000


@dataclass(frozen=True)
class Case:
    """A fault: `ohm` runs from phase to ground, or between phases. `commands` change the true network before it."""

    line: str
    fraction: float
    fault_type: str
    ohm: float = 0.01
    ground_ohm: float = 0.01
    commands: tuple = ()


@dataclass
class Solved:
    """The pre-fault and fault phasors: `signals` by recorder as (va, vb, vc, ia, ib, ic), and `volts` by node."""

    signals: list = field(default_factory=list)
    volts: list = field(default_factory=list)


def solve(model, site, case, rng=None, gross_error=None):
    """With `rng`, the true network and the transducers differ from the model as real ones do.

    `gross_error(circuit, rng)` may change the circuit further. It yields lines, each with a function that gives its new
    impedance matrix from the old one and its mutual impedance.
    """
    solved = Solved()
    with compiled(Path(model)) as opendss:
        run, circuit = opendss.engine.Text.Commands, opendss.circuit
        if gross_error:
            run([_edited(line, change) for line, change in gross_error(circuit, rng) if not line.IsSwitch])
        if rng is not None:
            run(list(_spoil(circuit, rng)))
        run([*case.commands, "set tolerance=1e-8", "solve", "set controlmode=off"])
        renamed = {}
        for faulted in (False, True):
            if faulted:
                renamed = _insert_fault(circuit, run, case)
                run(["solve"])
            assert circuit.Solution.Converged
            volts = dict(zip(circuit.AllNodeNames, circuit.AllBusVolts.view(complex), strict=True))
            solved.volts.append(volts)
            solved.signals.append({r.name: _signals(circuit, site.feeder, r, volts, renamed) for r in site.recorders})
    for name in solved.signals[0] if rng is not None else ():
        gain = 1 + np.repeat([0.003, 0.007], 3) * (rng.normal(size=6) + 1j * rng.normal(size=6))
        for state in solved.signals:
            state[name] = state[name] * gain
    return solved


def _spoil(circuit, rng):
    """Changes the loads, and yields a command for each line."""
    total = rng.uniform(0.5, 1.1)
    for load in circuit.Loads:
        kw, kvar, scale = load.kW, load.kvar, total * max(0.2, rng.normal(1, 0.2))
        load.kW, load.kvar = kw * scale, kvar * scale
    earth, conductors = rng.normal(0, 0.08), {}
    for line in circuit.Lines:
        if not line.IsSwitch:
            scale = conductors.setdefault(line.LineCode or line.Geometry, rng.normal(1, 0.02))
            yield _edited(line, lambda z, mutual, scale=scale: z * scale + earth * mutual)


def _edited(line, change):
    count = line.Phases
    z = (line.Rmatrix + 1j * line.Xmatrix).reshape(count, count)
    mutual = (z.sum() - z.trace()) / (count**2 - count) if count > 1 else 0.4 * z[0, 0]
    return f"edit line.{line.Name} {_matrices(change(z, mutual), line.Cmatrix)}"


def _matrices(z, c):
    """Return the data per unit of the line's own length.

    It is given as command text, because the API's setters leave a line's geometry in force.
    """
    count = round(z.size**0.5)
    triangles = (
        "|".join(" ".join(map(str, row[: k + 1])) for k, row in enumerate(m.reshape(count, count)))
        for m in (z.real, z.imag, c)
    )
    return "rmatrix=[{}] xmatrix=[{}] cmatrix=[{}]".format(*triangles)


def _insert_fault(circuit, run, case):
    """Replace the line by two that meet at the fault. Returns which new line each of its ends now belongs to."""
    line = circuit.Lines
    line.Name = case.line
    count, length, ends = line.Phases, line.Length, (line.Bus1, line.Bus2)
    z, c = line.Rmatrix + 1j * line.Xmatrix, line.Cmatrix
    point = ".".join(map(str, ["fault_point", *circuit.ActiveCktElement.NodeOrder[:count]]))
    run([f"disable line.{case.line}"])
    for k, (bus, share) in enumerate(zip(ends, (case.fraction, 1 - case.fraction), strict=True)):
        run(
            [f"new line.fault_part{k} phases={count} bus1={bus} bus2={point} length={length * share} {_matrices(z, c)}"]
        )
    phases = ["ABC".index(letter) + 1 for letter in case.fault_type.removesuffix("G")]
    star, ohm = ("fault_point.0", case.ohm) if len(phases) == 1 else ("fault_star.1", case.ohm / 2)
    run([f"new fault.phase{k} phases=1 bus1=fault_point.{k} bus2={star} r={ohm}" for k in phases])
    if len(phases) > 1 and case.fault_type.endswith("G"):
        run([f"new fault.ground phases=1 bus1={star} r={case.ground_ohm}"])
    return {(case.line, 0): "fault_part0", (case.line, 1): "fault_part1"}


def _signals(circuit, feeder, recorder, volts, renamed):
    bus = feeder.buses.names[recorder.bus]
    signals = np.array([*(volts.get(f"{bus}.{k}", np.nan) for k in (1, 2, 3)), *[np.nan] * 3], complex)
    if recorder.line is not None:
        name, end = str(feeder.lines.names[recorder.line]), int(feeder.lines.bus1[recorder.line] != recorder.bus)
        element, end, sign = f"line.{renamed.get((name, end), name)}", 0 if (name, end) in renamed else end, 1
    elif recorder.generator:
        element, end, sign = recorder.generator, 0, -1
    else:
        return signals
    circuit.SetActiveElement(element)
    active = circuit.ActiveCktElement
    wires = end * active.NumConductors + np.arange(active.NumPhases)
    signals[2 + active.NodeOrder[wires]] = sign * active.Currents.view(complex)[wires]
    return signals


def event_of(site, solved, fault_type=None):
    """The phasors as they were solved, with no waveforms in between."""
    before, during = solved.signals
    seen = [Observation(r, phasors=Phasors(before[r.name], during[r.name], np.zeros(6))) for r in site.recorders]
    return measured_event(site, seen, fault_type)


def rms_event_of(site, solved):
    """The magnitudes alone, with the default error of a table."""
    observations = []
    for recorder in site.recorders:
        before, during = (np.abs(state[recorder.name]) for state in solved.signals)
        phasors = Phasors(before + 0j, during + 0j, 1e-3 * np.fmax(before, during), magnitudes_only=True)
        observations.append(Observation(recorder, phasors=phasors))
    return measured_event(site, observations)


def record_of(
    name, before, during, rng, *, cycles=4.0, frequency_hz=60.0, rate_hz=3840, noise=5e-4, clock_s=0.0, inception_s=0.07
):
    """Waveforms with DC offset, harmonics and noise. `cycles=None` leaves the change in place; else the old state returns."""
    present = np.flatnonzero(np.isfinite(before))
    before, during = np.asarray(before, complex)[present, None], np.asarray(during, complex)[present, None]
    time_s = np.arange(round(0.22 * rate_hz)) / rate_hz
    turn = np.sqrt(2) * np.exp(2j * np.pi * frequency_hz * time_s)
    faulted = (time_s >= inception_s) & (time_s < (inception_s + cycles / frequency_hz if cycles else np.inf))
    values = (np.where(faulted, during, before) * turn).real
    jump = ((during - before) * turn[np.argmax(faulted)]).real * (present >= 3)[:, None]
    values -= faulted * jump * np.exp(-np.maximum(time_s - inception_s, 0) / 0.015)
    values += np.abs(before) * (0.02 * turn**5 / 4 + 0.01 * turn**7 / 8).real
    values += noise * np.abs(before) * rng.normal(size=values.shape)
    channels = tuple(Channel("VI"[k // 3] + "ABC"[k % 3], "ABC"[k % 3], "", "VA"[k // 3]) for k in present)
    start_ns = START_NS + round(clock_s * 1e9)
    return Record(
        Path(f"{name}.cfg"),
        name,
        "1",
        start_ns,
        start_ns + round((inception_s + 0.004) * 1e9),
        round(frequency_hz, -1),
        time_s,
        channels,
        values,
    )


def records_of(site, solved, rng, **options):
    before, during = solved.signals
    return [
        record_of(
            r.name,
            before[r.name],
            during[r.name],
            rng,
            clock_s=0 if r.synchronized else rng.uniform(-0.3, 0.3),
            **options,
        )
        for r in site.recorders
    ]


def miss_m(site, case, candidate):
    """Metres along the wires from a result's candidate to the true fault."""
    index = site.feeder.lines.index
    return float(site.topology.between_m(index[case.line], case.fraction, index[candidate.line], candidate.fraction))


def zone_holds(case, result):
    return any(span.line == case.line and span.start <= case.fraction <= span.end for span in result.search_zone)


def fitted_zone_m(analysis):
    """The length of the 95 % zone that the fit itself gives, before the margin for unmodelled errors is added."""
    posterior = analysis.posterior
    return posterior.length_m[posterior.densest(0.95)].sum()


def random_case(site, rng, most_ohm=5.0):
    """Draw a fault, uniformly over the length of line. On multi-phase lines, 70 % of the faults are single-phase."""
    lines = site.feeder.lines
    weight = lines.length_m * site.feeder.faultable
    line = rng.choice(len(lines), p=weight / weight.sum())
    letters = set(np.array(list("ABC"))[lines.has_phase[line]])
    kinds = [k for k in ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC") if set(k) - {"G"} <= letters]
    odds = np.array([7 / 3 if k[1] == "G" else 3 / 7 for k in kinds])
    ohm = float(np.exp(rng.uniform(np.log(0.05), np.log(most_ohm))))
    return Case(str(lines.names[line]), rng.uniform(0.02, 0.98), str(rng.choice(kinds, p=odds / odds.sum())), ohm, ohm)


def write_comtrade(record, folder):
    """A plain 1999 binary record, written here so that the reader is not tested against its own writer."""
    path = Path(folder) / record.path.name
    path.parent.mkdir(parents=True, exist_ok=True)
    gains = np.abs(record.samples).max(axis=1).clip(1e-9) / 32000
    rows = np.zeros(len(record.time_s), [("n", "<u4"), ("t", "<u4"), ("x", "<i2", (len(gains),))])
    rows["n"], rows["t"] = np.arange(1, len(rows) + 1), record.time_s * 1e6
    rows["x"] = np.round(record.samples.T / gains)
    rows.tofile(path.with_suffix(".dat"))
    lines = [f"{record.station},simulated,1999", f"{len(gains)},{len(gains)}A,0D"]
    for k, (channel, gain) in enumerate(zip(record.channels, gains, strict=True)):
        lines.append(f"{k + 1},{channel.name},{channel.phase},,{channel.unit},{gain:.9g},0,0,-32767,32767,1,1,P")
    stamps = [np.datetime64(ns // 1000, "us").item() for ns in (record.start_ns, record.trigger_ns)]
    lines += [f"{record.frequency_hz:g}", "1", f"{record.rate_hz:.6g},{len(rows)}"]
    path.write_text("\n".join([*lines, *(f"{stamp:%d/%m/%Y,%H:%M:%S.%f}" for stamp in stamps), "BINARY", "1", ""]))
    return path
