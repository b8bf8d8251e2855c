"""The experiments of Galvez and Abur (2022, section III), on fltool's own simulated transients. Prints Markdown tables.

`python -m benchmarks.waves_galvez [MODEL [DRAWS]]` repeats those on the IEEE 123-node feeder. Given an OpenDSS model of the
IEEE 118-bus network, it repeats those instead. The model's buses bear the IEEE numbers; a joint of line and cable has any
other name. Each draw has its own noise, its own instant within a sample, and its own scatter.
"""

import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import networkx as nx
import numpy as np
from scipy import sparse

from fltool import Result, locate, read_site
from fltool.network.shortcircuit import Fault
from fltool.phases.arrays import Array
from fltool.records.record import Record
from fltool.site import Site
from fltool.site.switches import with_switches
from fltool.studies.placement.cover import cheapest_cover
from fltool.studies.simulation.travelling_waves import transient_records
from fltool.studies.simulation.wave_network import AsBuilt, Switching

METHODS = ("wave", "wave-tree")
DRAWS = 3
HARMONICS = {5: 0.05, 7: 0.04, 11: 0.03, 23: 0.015, 47: 0.01}


@dataclass(frozen=True)
class Case:
    """A fault `share` of the way from the first of two buses to the second, and the paper's error for it."""

    name: str
    buses: str
    share: float
    ohm: float
    angle_deg: float
    fault_type: str
    their_error_m: float
    meshed: bool = False


TABLE_III = (
    Case("F3", "65-38", 0.0938, 40, 135, "AG", 22.5),
    Case("F4", "25-27", 0.2675, 20, 90, "CG", 5.55),
    Case("F5", "2-12", 0.1853, 40, 60, "BCG", 4.8),
    Case("F6", "56-55", 0.3568, 30, 45, "ABCG", 5),
    Case("F7", "63-64", 0.3083, 50, 90, "ABC", 25),
    Case("F8", "82-83", 0.4582, 60, 10, "BG", 2.27),
    Case("F9", "30-38", 0.0863, 100, 30, "CAG", 15.7),
    Case("F10", "40-37", 0.30, 120, 75, "AB", 8.75),
    Case("F11", "52-51", 0.4288, 140, 90, "ABC", 6.35),
    Case("F12", "100-92", 0.50, 80, 135, "AG", 3.25),
    Case("F13", "99-100", 0.283, 90, 60, "ABG", 4.45),
    Case("F14", "65-64", 0.4894, 70, 45, "BG", 18.25),
    Case("F15", "11-13", 0.1415, 100, 60, "CAG", 2.45),
    Case("F16", "42-49", 0.219, 75, 150, "ABCG", 7.56),
    Case("F17", "30-26", 0.3585, 100, 30, "CAG", 27.46),
    Case("F18", "60-62", 0.4239, 90, 90, "CA", 3.75),
)
# A fault at a bus is put at the end of the line that feeds it. The paper's buses 117, 122 and 126 are 149, 250 and 450 here.
TABLE_V = (
    Case("F4", "152-52", 1, 120, 135, "ABCG", 3.62),
    Case("F5", "13-18", 0.3027, 10, 60, "BC", 1.5, meshed=True),
    Case("F6", "18-13", 0.3944, 150, 10, "ABG", 1.85),
    Case("F7", "69-70", 0.3846, 180, 45, "AG", 2.6, meshed=True),
    Case("F8", "18-19", 1, 200, 90, "AG", 3.5),
    Case("F9", "28-29", 0.5, 160, 135, "ABC", 9.5, meshed=True),
    Case("F10", "50-51", 1, 170, 90, "BG", 2.82),
    Case("F11", "87-86", 0.4444, 100, 30, "CAG", 6.29),
    Case("F12", "64-65", 0.4705, 250, 45, "CG", 2.18, meshed=True),
    Case("F13", "54-57", 0.4285, 5, 45, "CG", 1.94),
    Case("F14", "100-450", 0.375, 260, 45, "CAG", 1.86, meshed=True),
    Case("F15", "113-112", 0.425, 3, 150, "AG", 1.56, meshed=True),
    Case("F16", "76-86", 0.2, 8, 90, "ABG", 2.34),
)
# The paper names these of its 35 recorders in its text; the rest are only in a figure.
NAMED_ON_118 = (3, 5, 10, 12, 15, 17, 21, 29, 34, 37, 73, 75, 77, 80, 114, 116, 117)
SIXTEEN_ON_123 = (149, 6, 11, 16, 20, 33, 39, 46, 66, 71, 82, 95, 104, 114, 250, 450)
SIX_ON_123 = (149, 66, 95, 114, 250, 450)
FAST_118 = {"rate_hz": 1e6, "after_s": 1.6e-3}
FAST_123 = {"rate_hz": 1e7, "after_s": 2e-5}


def site_with(model: Path, buses: Iterable[int]) -> Site:
    """With synchronized voltage recorders at `buses`. The speeds are known exactly, as in the paper."""
    with table("recorder,bus,synchronized", (f"{bus},{bus},yes" for bus in buses)) as recorders:
        site = read_site(model, recorders)
    return replace(site, wave_speeds=dict(enumerate(site.travel.speed_m_per_s)))


def switched(site: Site, lines: Iterable[str], state: str) -> Site:
    with table("element,state", (f"Line.{line},{state}" for line in lines)) as switches:
        return with_switches(site, switches)


@contextmanager
def table(header: str, rows: Iterable[str]) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        path.write_text("\n".join([header, *rows]))
        yield path


def lines_between(site: Site, buses: str) -> tuple[list[int], list[bool]]:
    """The sections from one bus to the other, and whether each is entered by its `bus1`."""
    lines, names = site.feeder.lines, site.feeder.buses.names
    first, last = buses.split("-")
    graph = nx.Graph((names[lines.bus1[k]], names[lines.bus2[k]], {"line": k}) for k in range(len(lines)))
    path = nx.shortest_path(
        graph.subgraph(bus for bus in graph if bus in (first, last) or not bus.isdigit()), first, last
    )
    sections = [graph.edges[pair]["line"] for pair in nx.utils.pairwise(path)]
    return sections, [names[lines.bus1[line]] == bus for line, bus in zip(sections, path, strict=False)]


def length_m(site: Site, buses: str) -> float:
    return float(site.feeder.lines.length_m[lines_between(site, buses)[0]].sum())


def fault_of(site: Site, case: Case) -> Fault:
    sections, forward = lines_between(site, case.buses)
    bounds_m = np.append(0, np.cumsum(site.feeder.lines.length_m[sections]))
    along = float(np.interp(case.share * bounds_m[-1], bounds_m, np.arange(len(bounds_m))))
    k = min(int(along), len(sections) - 1)
    return Fault(sections[k], along - k if forward[k] else 1 - (along - k), case.fault_type, case.ohm)


def recording(site: Site, case: Case, event: Switching | None = None, **options) -> Callable[[int], list[Record]]:
    """Return a function that simulates one draw of the case, or of `event` in its place."""

    def records(draw: int) -> list[Record]:
        rng = np.random.default_rng([*f"{case.name} {case.buses}".encode(), draw])
        rate_hz, quiet_s = options["rate_hz"], options.get("before_s", 200 / options["rate_hz"])
        timing = {"before_s": quiet_s + rng.uniform() / rate_hz, "angle_deg": case.angle_deg}
        return transient_records(site, event or fault_of(site, case), rng=rng, **options | timing)

    return records


def miss_m(site: Site, fault: Fault, result: Result) -> float:
    """Return the distance from the first candidate to the fault."""
    if not result.candidates:
        return np.inf
    line, fraction = site.feeder.lines.index[result.candidates[0].line], result.candidates[0].fraction
    return float(site.topology.between_m(fault.line, fault.fraction, line, fraction))


def print_row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def print_header(title: str) -> None:
    print(f"\n{title}\n")
    print_row("fault", "`wave`, m", "worst, m", "zone, m", "zone misses", "`wave-tree`, m", "theirs, m")
    print_row(*["---"] * 7)


def print_figures(label: str, trials: Array) -> None:
    """Print the mean errors and the median zone of some trials, each of which is a row as `compare` returns."""
    wave_m, tree_m, their_m, zone_m, missed = trials.T
    print_row(label, wave_m.mean(), wave_m.max(), np.median(zone_m), int(missed.sum()), tree_m.mean(), their_m.mean())


def compare(site: Site, case: Case, records: Callable[[int], Sequence[Record]], draws: int, label: str = "") -> Array:
    """Print one row, and return for each draw the three errors, the zone of `wave`, and whether that zone misses."""
    fault, trials = fault_of(site, case), []
    name = site.feeder.lines.names[fault.line]
    for drawn in map(records, range(draws)):
        wave, tree = (locate(site, drawn, method) for method in METHODS)
        contains = any(span.line == name and span.start <= fault.fraction <= span.end for span in wave.search_zone)
        errors_m = miss_m(site, fault, wave), miss_m(site, fault, tree), case.their_error_m
        trials.append((*errors_m, wave.search_zone_m or np.inf, not contains))
    print_figures(label or f"{case.name}, {case.fault_type} on {case.buses}", np.array(trials))
    return np.array(trials)


def print_summary(by_case: list[Array]) -> None:
    trials = np.vstack(by_case)
    print_figures("all", trials)
    wave_m, tree_m, their_m = np.median(trials[:, :3], axis=0)
    print_row("median", wave_m, "", "", "", tree_m, their_m)


def placed_on_118(site: Site) -> list[int]:
    """The paper's program (1), on the network without its joints, with recorders at the terminals and those it names."""
    graph = nx.Graph(site.feeder.buses.names[site.topology.edge_buses].tolist())
    for bus in [bus for bus in graph if not bus.isdigit()]:
        nx.contracted_nodes(graph, next(iter(graph[bus])), bus, self_loops=False, copy=False)
    buses = sorted(graph, key=int)
    given = np.array([int(bus) in NAMED_ON_118 or graph.degree(bus) == 1 for bus in buses])
    neighbours = nx.to_numpy_array(graph, buses) + np.eye(len(buses))
    chosen, _ = cheapest_cover(sparse.csr_array(np.vstack([neighbours, np.diag(given)[given]])), np.ones(len(buses)))
    return [int(buses[k]) for k in chosen]


def networks_as_built(site: Site) -> dict[str, AsBuilt]:
    """Return the simulated networks, from one that has the locator's own typical values to one like the paper's."""
    scattered = AsBuilt(capacitance_scatter=0.3, resistance_scatter=0.1)
    wind_parks = {site.feeder.buses.index[bus]: 443e6 for bus in ("10", "26", "65", "116")}
    complete = replace(scattered, untransposed=True, winding_f=1e-9, inverter_va=wind_parks)
    return {"exact model": AsBuilt(), "with scatter": scattered, "complete simulation": complete}


def transmission(model: Path, draws: int) -> None:
    site = site_with(model, placed_on_118(read_site(model)))
    for name, as_built in networks_as_built(site).items():
        options = FAST_118 | {"as_built": as_built}
        print_header(f"Table III, with {len(site.recorders)} recorders: {name}")
        print_summary([compare(site, case, recording(site, case, **options), draws) for case in TABLE_III])
        print_header(f"Section III-B: {name}")
        worked_examples(site, draws, options)
    capacitor_verdict(site)


def worked_examples(site: Site, draws: int, options: dict) -> None:
    f1 = Case("F1", "15-33", 10_000 / length_m(site, "15-33"), 30, 30, "ABG", 7.2)
    compare(site, f1, recording(site, f1, **options), draws)
    out = [lines_between(site, buses)[0][0] for buses in ("35-36", "39-40", "22-23", "29-31", "32-114")]
    changed = switched(site, site.feeder.lines.names[out], "open")
    compare(site, replace(f1, their_error_m=2), recording(changed, f1, **options), draws, "F1, five lines out unawares")

    def with_late_clocks(draw: int) -> list[Record]:
        late_ns = {"3": 20_000, "21": 15_000, "24": 30_000}
        records = recording(site, f1, **options)(draw)
        return [replace(record, start_ns=record.start_ns + late_ns.get(record.station, 0)) for record in records]

    compare(site, replace(f1, their_error_m=3.1), with_late_clocks, draws, "F1, clocks 15 and 20 µs off")
    f2 = Case("F2", "9-10", 52_000 / length_m(site, "9-10"), 100, 60, "AG", 35.25)
    compare(site, f2, recording(site, f2, **options), draws)
    for label, before_s in (("a pre-fault cycle", 0.02), ("200 pre-fault samples", 200e-6)):
        distorted = recording(site, f2, harmonics=HARMONICS, before_s=before_s, **options)
        compare(site, f2, distorted, draws, f"F2, with harmonics and {label}")
    at_74 = Case("capacitor", "74-75", 0, 0, 90, "ABC", 1.375)
    compare(site, at_74, recording(site, at_74, capacitor_bank(site), **options), draws, "capacitor at bus 74")


def capacitor_bank(site: Site) -> Switching:
    return Switching(site.feeder.buses.index["74"], capacitor_var=37.13e6)


def capacitor_verdict(site: Site) -> None:
    """Print whether the capacitor is told from a fault. That needs a cycle of voltage, so the rate is only 100 kHz."""
    rng = np.random.default_rng(0)
    records = transient_records(site, capacitor_bank(site), 1e5, rng, before_s=0.01, after_s=0.027, angle_deg=90)
    for method in METHODS:
        result = locate(site, records, method)
        print(f"\nThe capacitor by `{method}`, on 37 ms: {result.status}: {result.reason or result.warnings[-1:]}")


def distribution() -> None:
    model, ties = Path(__file__).parents[1] / "feeders/ieee123", ("sw7", "sw8")
    meshed = switched(site_with(model, SIXTEEN_ON_123), ties, "closed")
    # The order of the arrivals in the paper's Table IV shows that its radial feeder is open at 60-160, and closed at 151-300.
    radial = switched(meshed, ("sw4", "sw8"), "open")
    sites = {False: radial, True: meshed}

    def run(case: Case) -> Array:
        return compare(sites[case.meshed], case, recording(sites[case.meshed], case, **FAST_123), DRAWS)

    print_header("Table V")
    print_summary([run(case) for case in TABLE_V])
    print_header("Sections III-E and III-F")
    run(Case("F1", "62-60", 30.47 / length_m(radial, "62-60"), 140, 120, "ABG", 0.17))
    run(Case("F2", "108-300", 91.4 / length_m(radial, "108-300"), 30, 120, "AG", 0.2, meshed=True))

    six = switched(site_with(model, SIX_ON_123), ties, "closed")
    records = recording(six, Case("F3", "107-106", 91.4 / length_m(six, "107-106"), 100, 30, "BG", np.nan), **FAST_123)(
        0
    )
    print("\nSection III-G: six recorders, and a fault on the lateral 105-107, which has none")
    for method in METHODS:
        result = locate(six, records, method)
        places = [f"{place.line} at {place.fraction:.2f}" for place in result.candidates]
        zone = [f"{span.line} from {span.start:.2f} to {span.end:.2f}" for span in result.search_zone]
        print(f"`{method}`: {result.status}; candidates {places}; zone {zone}; {result.reason or result.warnings}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        transmission(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else DRAWS)
    else:
        distribution()
