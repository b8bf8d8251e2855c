"""Read phasors, or magnitudes alone, from a CSV table, such as the values from a PMU, a relay's summary or a meter."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fltool.errors import InputError, listing, suggestion
from fltool.files.csvfile import Row, read_table
from fltool.files.dates import TimeColumn
from fltool.files.headings import ignored_columns, spelt_as
from fltool.files.paths import folded
from fltool.notes import Note
from fltool.observe.observation import Observation
from fltool.phases.arrays import Array
from fltool.records.channels import SIGNALS
from fltool.records.units import parse_unit
from fltool.signals.phasors.estimation import Phasors
from fltool.site import Recorder, Site

FORMAT_VERSION = 1
_COLUMNS = {
    "recorder",
    "signal",
    "before",
    "before_deg",
    "during",
    "during_deg",
    "unit",
    "error",
    "time",
    "format_version",
}
_PAIRS = ("vab", "vbc", "vca")
_DEFAULT_ERROR = 0.001


def read_phasors(site: Site, path: Path) -> list[Observation]:
    """Return an observation for each recorder in the table. The first one has the notes about the table itself."""
    rows = read_table(path, ("recorder", "signal", "during"), spelt_as(_COLUMNS))
    if not rows:
        raise InputError(f"{path}: holds no phasors; add a row for each signal")
    by_recorder: dict[str, list[Row]] = {}
    for row in rows:
        if row.number("format_version", FORMAT_VERSION) > FORMAT_VERSION:
            raise row.error(f"this table is newer than format {FORMAT_VERSION}; upgrade fltool")
        by_recorder.setdefault(folded(row.text("recorder")), []).append(row)
    time_ns, seen = next((TimeColumn(rows).read(row)[0] for row in rows if "time" in row.cells), None), []
    for own in by_recorder.values():
        recorder = _recorder(site, own[0])
        phasors = _phasors(own, site.feeder.buses.base_v[recorder.bus])
        seen.append(Observation(recorder, phasors=phasors, path=path, stated_time_ns=time_ns))
    notes = tuple(Note("record_file", says=warning) for warning in ignored_columns(rows, _COLUMNS))
    return [replace(seen[0], notes=notes), *seen[1:]]


def _recorder(site: Site, row: Row) -> Recorder:
    if site.recorders_path is None:
        return site.recorders[0]
    by_name, name = {folded(recorder.name): recorder for recorder in site.recorders}, row.text("recorder")
    if folded(name) not in by_name:
        raise row.error(
            f"unknown recorder '{name}'{suggestion(folded(name), by_name)}; name one of {site.recorders_path}"
        )
    return by_name[folded(name)]


def _scale(row: Row, signal: str, base_v: float) -> float:
    """Return the factor that converts a row's values to primary RMS volts or amps."""
    own = "V" if signal[0] == "v" else "A"
    written = row.text("unit", own)
    if per_unit := {"pu": 1.0, "p.u.": 1.0, "%": 0.01}.get(written.lower()):
        if own == "A" or not base_v:
            raise row.error(f"the model gives no base for {signal} in {written}; give it in {own}")
        return per_unit * base_v * (np.sqrt(3) if signal in _PAIRS else 1)
    unit = parse_unit(written)
    if unit is None or unit.symbol != own:
        raise row.error(f"'unit' is '{written}' for {signal}; use {'V, kV, pu or %' if own == 'V' else 'A or kA'}")
    if unit.is_secondary:
        raise row.error(
            f"'unit' is '{written}', but a table of phasors must hold primary values; "
            f"multiply {signal} by its {'VT' if own == 'V' else 'CT'} ratio, and give it in {own}"
        )
    return unit.scale / np.sqrt(2) if unit.is_peak else unit.scale


def _values(row: Row, scale: float, with_angles: bool) -> tuple[complex, complex, float]:
    """Return a row's pre-fault phasor, fault phasor and standard error."""
    states = []
    for state in ("before", "during"):
        if state == "before" and not {"before", "before_deg"} & row.cells.keys():
            states.append(complex(np.nan))
            continue
        if not 0 <= (size := row.number(state)) < 1e9:
            raise row.error(f"'{state}' is {row.text(state)}; give an RMS magnitude, from 0 up")
        if with_angles and size and f"{state}_deg" not in row.cells:
            raise row.error(f"'{state}_deg' is blank; give every angle of a recorder, or none of them")
        states.append(scale * size * np.exp(1j * np.radians(row.number(f"{state}_deg", 0.0))))
    if not 0 <= (error := row.number("error", _DEFAULT_ERROR)) <= 0.05:
        raise row.error(f"'error' is {row.text('error')}; give a fraction of the magnitude, from 0 to 0.05")
    return states[0], states[1], error * float(np.nanmax(np.abs(states)))


def _phasors(rows: list[Row], base_v: float) -> Phasors:
    """Build one recorder's phasors from its rows. Phase-to-phase voltages are converted to phase voltages."""
    with_angles = any({"before_deg", "during_deg"} & row.cells.keys() for row in rows)
    found: dict[str, tuple[complex, complex, float]] = {}
    for row in rows:
        signal = row.text("signal").lower().replace("u", "v").removesuffix("n")
        if signal not in (*SIGNALS, *_PAIRS):
            raise row.error(f"'signal' is '{row.text('signal')}'; use {listing((*SIGNALS, *_PAIRS), 9)}")
        if signal in found:
            raise row.error(f"{signal} of recorder '{row.text('recorder')}' is given twice; keep one row")
        found[signal] = _values(row, _scale(row, signal, base_v), with_angles)
    table: Array = np.array([found.get(signal, (np.nan,) * 3) for signal in (*SIGNALS, *_PAIRS)], complex)
    if paired := bool(found.keys() & set(_PAIRS)):
        if not with_angles or found.keys() & set(SIGNALS[:3]) or not found.keys() >= set(_PAIRS):
            raise rows[0].error(
                "the phase-to-phase voltages can't be converted to phase voltages; "
                "give all of vab, vbc and vca with their angles, and remove any va, vb or vc"
            )
        table[:3, :2] = (table[6:, :2] - np.roll(table[6:, :2], 1, axis=0)) / 3
        table[:3, 2] = table[6:, 2] / np.sqrt(3)
    return Phasors(table[:6, 0], table[:6, 1], table[:6, 2].real, paired, not with_angles)
