"""Small networks for the travelling-wave tests, and simulated records on them."""

from dataclasses import replace

import numpy as np

from fltool import read_site
from fltool.network.shortcircuit import Fault
from fltool.studies.simulation.travelling_waves import transient_records

OVERHEAD = "0.1,0.47,0.38,1.45,9.3,5.6"
CABLE = "0.04,0.078,0.15,0.078,168,168"
# A ring a-b-c-d with a chord, a run of line and cable from c to e, and a lateral with no recorder from d to f.
GRID = {
    "ab": (30, OVERHEAD),
    "bc": (22, OVERHEAD),
    "cd": (41, OVERHEAD),
    "da": (26, OVERHEAD),
    "ac": (35, OVERHEAD),
    "cm": (12, OVERHEAD),
    "me": (5, CABLE),
    "df": (9, OVERHEAD),
    "bg": (14, OVERHEAD),
    "dh": (17, OVERHEAD),
}


def write_site(folder, lines, recorders, source="a", speeds=True):
    """Lines are named by their two buses. `recorders` are rows of recorders.csv."""
    folder.mkdir(exist_ok=True)
    rows = [f"{name},{name[0]},{name[1]},{km},km,{code}" for name, (km, code) in lines.items()]
    (folder / "lines.csv").write_text("\n".join(["name,bus1,bus2,length,units,r1,x1,r0,x0,c1,c0", *rows]))
    (folder / "recorders.csv").write_text("\n".join(["recorder,bus,element,synchronized", *recorders]))
    if source:
        (folder / "sources.csv").write_text(f"name,bus1,basekv,r1,x1,r0,x0\nsource,{source},138,2,8,2,8\n")
    if speeds:
        rows = [f"{name},{1.7e8 if code == CABLE else 2.98e8}" for name, (_, code) in lines.items()]
        (folder / "wave_speeds.csv").write_text("\n".join(["line,speed_m_per_s", *rows]))
    return read_site(folder)


def grid_site(folder, without=""):
    lines = {name: line for name, line in GRID.items() if name != without}
    return write_site(folder, lines, [f"{bus.upper()},{bus},,yes" for bus in "abcegh"])


def transformer_site(folder, kva=300_000):
    """A 345 kV spur of 120 km from p to q, fed from a 138 kV line through a transformer between b and p."""
    (folder / "model.dss").write_text(
        "new circuit.spur bus1=a basekv=138\n"
        "new linecode.low r1=0.1 x1=0.47 r0=0.38 x0=1.45 c1=9.3 c0=5.6 units=km\n"
        "new linecode.high r1=0.035 x1=0.37 r0=0.27 x0=1.15 c1=11.8 c0=7.6 units=km\n"
        "new line.ab bus1=a bus2=b linecode=low length=60 units=km\n"
        "new line.pq bus1=p bus2=q linecode=high length=120 units=km\n"
        f"new transformer.t buses=[p b] conns=[wye wye] kvs=[345 138] kvas=[{kva} {kva}] xhl=11\n"
        "set voltagebases=[345 138]\ncalcvoltagebases\n"
    )
    (folder / "recorders.csv").write_text("recorder,bus,synchronized\nA,a,yes\nB,b,yes\nP,p,yes\nQ,q,yes\n")
    (folder / "wave_speeds.csv").write_text("line,speed_m_per_s\nab,2.98e8\npq,2.98e8\n")
    return read_site(folder / "model.dss")


def line_site(folder, synchronized="yes", **options):
    recorders = [f"A,a,Line.ab,{synchronized}", f"B,b,Line.ab,{synchronized}"]
    return write_site(folder, {"ab": (80, OVERHEAD)}, recorders, **{"source": None, **options})


def simulate(site, line, fraction, kind="AG", ohm=20.0, rate_hz=1e6, seed=0, **options):
    fault = Fault(site.feeder.lines.index[line], fraction, kind, ohm)
    return transient_records(site, fault, rate_hz, np.random.default_rng(seed), **{"after_s": 6e-4, **options})


def shifted(records, **by_s):
    """The records, with the named recorders' clocks moved."""
    return [replace(r, start_ns=r.start_ns + round(by_s.get(r.station, 0) * 1e9)) for r in records]


def without_reflections(records):
    """The records, each cut off soon after its first front."""
    ends = [int(np.argmax((steps := np.abs(np.diff(r.samples)).max(axis=0)) > 0.1 * steps.max())) + 20 for r in records]
    return [replace(r, time_s=r.time_s[:end], samples=r.samples[:, :end]) for r, end in zip(records, ends, strict=True)]


def miss_m(site, candidate, line, fraction):
    index = site.feeder.lines.index
    return float(site.topology.between_m(index[line], fraction, index[candidate.line], candidate.fraction))


def in_zone(result, line, fraction):
    return any(span.line == line and span.start <= fraction <= span.end for span in result.search_zone)


def warned(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)
