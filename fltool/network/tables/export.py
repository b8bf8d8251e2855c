"""Write a model as the CSV tables that `build` reads."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fltool.errors import InputError
from fltool.files.csvfile import write_table
from fltool.network.agreement import PROBED_BUSES, Solution, impedance_gap, short_circuit_ohm, unloaded, voltage_gap
from fltool.network.loadflow import base_flow
from fltool.network.model import GROUND, Feeder
from fltool.network.model_files import model_path
from fltool.network.notes import LINE_IMPEDANCE
from fltool.network.opendss.engine import compiled
from fltool.network.opendss.extract import Extracted, extract, open_terminals
from fltool.network.opendss.lines import admittance
from fltool.network.opendss.loads import generated_va, is_impedance
from fltool.network.opendss.solving import GENERATOR_CLASSES, elements
from fltool.network.protection import device_rows
from fltool.network.read import read_feeder
from fltool.network.tables.names import encoded, plain
from fltool.network.tables.reading import FORMAT_VERSION
from fltool.phases.arrays import Array

Rows = list[dict[str, object]]

_SAME_VOLTAGE, _SAME_IMPEDANCE = 1e-4, 1e-3
# Each of these can be given in several ways, so those that the model used are written.
_REACTOR = ("kv", "kvar", "r", "x", "rp", "z", "z1", "z2", "z0", "rmatrix", "xmatrix", "parallel", "lmh")
_CAPACITOR = ("kvar", "cuf", "cmatrix", "r", "xl")
_TRANSFORMER = ("phases", "windings", "buses", "conns", "%imag", "%noloadloss", "ppm_antifloat", "leadlag")
_REGULATOR = ("transformer", "winding", "tapwinding", "vreg", "band", "ptratio", "ctprim", "r", "x")
_CAPCONTROL = (
    "capacitor",
    "element",
    "terminal",
    "type",
    "ptratio",
    "onsetting",
    "offsetting",
    "voltoverride",
    "vmin",
    "vmax",
)


def export_tables(model: Path, folder: Path) -> list[str]:
    """Export a model, with its taps and capacitors as solved.

    Return a warning if the tables solve differently from the model.
    """
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: is not an empty folder; export to a new one")
    with compiled(model_path(model)) as source:
        circuit = source.circuit
        tables = {
            "sources": list(_sources(circuit)),
            "transformers": list(_transformers(circuit)),
            "reactors": list(_reactors(circuit)),
            "capacitors": list(_capacitors(circuit)),
            "loads": list(_loads(circuit)),
            "generators": list(_generators(circuit)),
        }
        extracted = extract(source)
        feeder = extracted.feeder
        # Default line impedances can be exported, since they are recognised again when the tables are read.
        if lacking := [text for key, text in feeder.placeholders.items() if key != LINE_IMPEDANCE]:
            raise InputError(
                f"{model}: not exported, because the tables would show placeholders as if they were real data: {lacking[0]}"
            )
        tables |= _controls(circuit, feeder, encoded if source.is_tables else str)
    tables["lines"], tables["linecodes"] = _lines(extracted)
    if source.is_tables:
        tables = {name: [_with_plain_names(row) for row in rows] for name, rows in tables.items()}
    tables["devices"] = list(device_rows(feeder.protection, feeder.lines, _text))
    placed = zip(feeder.buses.names, feeder.buses.xy, strict=True)
    tables["buscoords"] = [{"bus": name, "x": _text(x), "y": _text(y)} for name, (x, y) in placed if np.isfinite(x)]
    tables["feeder"] = [
        {"name": feeder.name, "frequency_hz": _text(feeder.frequency_hz), "format_version": FORMAT_VERSION}
    ]
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        if rows:
            write_table(folder / f"{name}.csv", rows)
    try:
        return _differences(feeder, read_feeder(folder))
    except InputError as error:
        raise InputError(
            f"{model}: the exported tables can't be read back, so keep using the model ({error})"
        ) from None


def _with_plain_names(row: dict[str, object]) -> dict[str, object]:
    if "%20" in str(row.get("buses")):
        row = row | {"buses": str(row["buses"]).replace(" ", ", ")}
    return {column: plain(str(cell)) for column, cell in row.items()}


def _differences(model: Feeder, tables: Feeder) -> list[str]:
    """Return a warning if the exported tables give other voltages or short-circuit impedances than the model."""
    if not len(model.sources):
        return []
    node_in_tables = np.full(model.size, GROUND)
    node_in_tables[model.buses.nodes] = tables.buses.nodes[
        [tables.buses.index.get(name, 0) for name in model.buses.names]
    ]
    voltage_v, circuit = base_flow(tables).voltage_v[node_in_tables], unloaded(tables)
    probed = [nodes[voltage_v[nodes] != 0] for nodes in model.buses.nodes[:: -max(1, len(model.buses) // PROBED_BUSES)]]
    theirs = Solution(
        voltage_v, [(nodes, short_circuit_ohm(circuit, node_in_tables[nodes])) for nodes in probed if len(nodes)]
    )
    for (share, bus), most in (
        (voltage_gap(model, theirs), _SAME_VOLTAGE),
        (impedance_gap(model, theirs), _SAME_IMPEDANCE),
    ):
        if share > most:
            where = model.buses.names[bus]
            return [f"the tables differ from the model by {share:.2%} at bus {where}; keep using the model itself"]
    return []


def _is_open(element: Any) -> bool:
    return any(open_terminals(element))


def _given(circuit: Any, properties: tuple[str, ...]) -> list[str]:
    """Return those of the active element's `properties` that the model sets."""
    return [name for name in map(str.lower, json.loads(circuit.ActiveDSSElement.ToJSON())) if name in properties]


def _text(*values: float) -> str:
    return " ".join(f"{value + 0:.10g}" for value in values)


def _row(element: Any, *properties: str) -> dict[str, object]:
    values = (" ".join(element.Properties(name).Val.strip("[] ").replace(",", " ").split()) for name in properties)
    return {"name": element.Name.partition(".")[2].lower(), **dict(zip(properties, values, strict=True))}


def _sources(circuit: Any) -> Iterator[dict[str, object]]:
    for element in elements(circuit, "vsource"):
        yield _row(element, "bus1", "phases", "basekv", "pu", "angle", "r1", "x1", "r0", "x0")


def _transformers(circuit: Any) -> Iterator[dict[str, object]]:
    for transformer in circuit.Transformers:
        element, windings = circuit.ActiveCktElement, []
        for winding in range(1, transformer.NumWindings + 1):
            transformer.Wdg = winding
            windings.append((transformer.kV, transformer.kVA, transformer.Tap, transformer.R))
        row = _row(element, *_TRANSFORMER)
        row |= {
            name: _text(*column)
            for name, column in zip(("kvs", "kvas", "taps", "%rs"), zip(*windings, strict=True), strict=True)
        }
        row |= _row(element, *(("xhl",), ("xhl", "xht", "xlt"), ("xscarray",))[min(len(windings), 4) - 2])
        # OpenDSS sets the rest one winding at a time, and the second is the one that is tapped or grounded.
        transformer.Wdg = 2
        row |= {"wdg": 2} | _row(
            element, "mintap", "maxtap", "numtaps", *(("rneut", "xneut") if transformer.Rneut >= 0 else ())
        )
        yield row | ({"enabled": "no"} if _is_open(element) else {})


def _reactors(circuit: Any) -> Iterator[dict[str, object]]:
    for element in elements(circuit, "reactor"):
        if _is_open(element):
            continue
        row, given = _row(element, "phases", "bus1", "bus2", "conn"), _given(circuit, _REACTOR)
        if {"rmatrix", "xmatrix"} & set(given):
            z_ohm = np.linalg.inv(_branch_admittance_s(element))
            yield row | {"rmatrix": _triangle(z_ohm.real, 12), "xmatrix": _triangle(z_ohm.imag, 12)}
        else:
            yield row | _row(element, *given)


def _branch_admittance_s(element: Any) -> Array:
    """Return the matrix between an element's two terminals. OpenDSS returns garbage for a matrix that is asked for by name."""
    return -admittance(element)[: element.NumConductors, element.NumConductors :]


def _capacitors(circuit: Any) -> Iterator[dict[str, object]]:
    for bank in circuit.Capacitors:
        element = circuit.ActiveCktElement
        row = _row(element, "phases", "numsteps", "bus1", "conn", *(() if bank.IsDelta else ("bus2",)), "kv")
        row |= _row(element, *(name for name in _given(circuit, _CAPACITOR) if name != "cmatrix"))
        if "cmatrix" in _given(circuit, _CAPACITOR) and any(bank.States):
            microfarad = _branch_admittance_s(element).imag * 1e6 / (2 * np.pi * circuit.Solution.Frequency)
            row["cmatrix"] = _triangle(microfarad)
        yield row | {"states": _text(*bank.States * (not _is_open(element)))}


def _loads(circuit: Any) -> Iterator[dict[str, object]]:
    for load in circuit.Loads:
        element = circuit.ActiveCktElement
        scale = (circuit.Solution.LoadMult if load.Status == 0 else 1) * (not _is_open(element))
        row = _row(element, "bus1", "phases", "conn", "model", "kv") | {
            "kw": _text(load.kW * scale),
            "kvar": _text(load.kvar * scale),
        }
        yield row | _row(
            element, "vminpu", "vmaxpu", "vlowpu", *{4: ("cvrwatts", "cvrvars"), 8: ("zipv",)}.get(load.Model, ())
        )


def _generators(circuit: Any) -> Iterator[dict[str, object]]:
    for element in elements(circuit, *GENERATOR_CLASSES):
        row, kva = (
            _row(element, "bus1", "phases", "conn", "kv", "vminpu", "vmaxpu"),
            generated_va(circuit, element) / 1e3,
        )
        row |= _row(element, "model") if is_impedance(element) else {}
        yield row | {"kw": _text(kva.real), "kvar": _text(kva.imag)}


def _controls(circuit: Any, feeder: Feeder, in_engine: Callable[[str], str]) -> dict[str, Rows]:
    def rows(kind: str, names: Array, properties: tuple[str, ...]) -> Iterator[dict[str, object]]:
        for name in names:
            circuit.SetActiveElement(f"{kind}.{in_engine(name)}")
            yield _row(circuit.ActiveCktElement, *properties)

    regulators = zip(rows("regcontrol", feeder.regulators.names, _REGULATOR), feeder.regulators.automatic, strict=True)
    return {
        "regulators": [row | ({} if automatic else {"maxtapchange": 0}) for row, automatic in regulators],
        "capcontrols": list(rows("capcontrol", feeder.capacitor_controls.names, _CAPCONTROL)),
    }


def _triangle(matrix: Array, digits: int = 7) -> str:
    return " | ".join(" ".join(f"{value + 0:.{digits}g}" for value in row[: k + 1]) for k, row in enumerate(matrix))


def _lines(model: Extracted) -> tuple[Rows, Rows]:
    """Return the rows of lines.csv and linecodes.csv.

    Each construction and phasing gets one line code, which is named after the model's own code if it has one.
    """
    rows: Rows = []
    codes: dict[str, Array] = {}
    for wires in model.wires:
        row: dict[str, object] = {"name": wires.name}
        for column, conductors in (("bus1", wires.near), ("bus2", wires.far)):
            numbers = [number for _, number in conductors]
            row[column] = ".".join(
                map(str, [model.bus_names[conductors[0][0]], *([] if numbers == [1, 2, 3] else numbers)])
            )
        nanofarad = wires.y_shunt_s.imag * 1e9 / (2 * np.pi * model.feeder.frequency_hz)
        # OpenDSS gives a switch a length of 0.001.
        per_km = np.round(np.array([wires.z_ohm.real, wires.z_ohm.imag, nanofarad]) * 1e3 / (wires.length_m or 1), 12)
        row["phases"] = len(wires.near)
        if wires.length_m:
            code = _code(codes, wires.code or wires.name, per_km)
            row |= {"linecode": code, "length": _text(wires.length_m), "units": "m"}
        else:
            row |= {"switch": "yes", **_sequence_values(per_km)}
        rows.append(row | ({} if wires.closed else {"enabled": "no"}))
    return rows, [
        {"name": name, "nphases": per_km.shape[1], "units": "km", **_matrices(per_km)} for name, per_km in codes.items()
    ]


def _matrices(per_km: Array) -> dict[str, str]:
    return dict(zip(("rmatrix", "xmatrix", "cmatrix"), map(_triangle, per_km), strict=True))


def _sequence_values(per_km: Array) -> dict[str, str]:
    """Return a switch's impedances as sequence values, because OpenDSS would overwrite its matrices."""
    own, mutual = per_km[:, 0, 0], per_km[:, 0, -1] * (per_km.shape[1] > 1)
    values = (f"{value + 0:.7g}" for value in (*(own - mutual), *(own + 2 * mutual)))
    return dict(zip(("r1", "x1", "c1", "r0", "x0", "c0"), values, strict=True))


def _code(codes: dict[str, Array], stem: str, per_km: Array) -> str:
    """Return the name of the line code with these matrices, and add it to `codes` if it is new."""
    name, variant = stem, 1
    while (known := codes.setdefault(name, per_km)).shape != per_km.shape or not np.allclose(known, per_km, 1e-5, 1e-7):
        variant += 1
        name = f"{stem}_{variant}"
    return name
