"""Write the row of recorders.csv that corrects a wrong channel mapping, for a message."""

import csv
import io
from contextlib import suppress

import numpy as np

from fltool.errors import InputError
from fltool.observe.observation import Observation
from fltool.phases.arrays import PHASES, Array
from fltool.records.channels import SIGNALS, VOLTAGES
from fltool.site import Site
from fltool.site.recorders import recorder_rows


def corrected_row(site: Site, observation: Observation, rows: slice, mixing: Array, ratio: str = "") -> str:
    """Say what to type so that the VOLTAGES or CURRENTS become `mixing` times the present ones.

    `ratio` is put before each channel as a factor. If the signals are not plain channels, only the columns are named.
    """
    waveforms, signals = observation.waveforms, SIGNALS[rows]
    if waveforms is None:
        return "correct the table of phasors"
    is_derived = (
        waveforms.lacks_zero_sequence if rows == VOLTAGES else waveforms.uses_residual or waveforms.rebuilt_error_a
    )
    if is_derived:
        return f"set {signals[0]} to {signals[-1]} in recorders.csv"
    weights = mixing @ waveforms.weights[rows]
    weights = weights[[PHASES.index(name) for name in site.phase_names]]  # the table names them as they were recorded
    cells = _present_row(site, observation) | {
        signal: _pick(own, ratio) for signal, own in zip(signals, weights, strict=True)
    }
    return f"use the row `{_as_csv(list(cells.values()))}` in recorders.csv, under the header `{_as_csv(list(cells))}`"


def _present_row(site: Site, observation: Observation) -> dict[str, str]:
    """Return the recorder's cells in the table's order, or those of the recorder that was assumed if there is no table."""
    recorder, feeder = observation.recorder, site.feeder
    with suppress(InputError):
        for row in recorder_rows(site.recorders_path) if site.recorders_path else ():
            if row.text("recorder") == recorder.name:
                return {column: row.text(column, "") for column in row.headings if column}
    station = observation.waveforms and observation.waveforms.record.station
    element = recorder.generator or ("" if recorder.line is None else f"Line.{feeder.lines.names[recorder.line]}")
    return {"recorder": station or recorder.name, "bus": str(feeder.buses.names[recorder.bus]), "element": element}


def _pick(weights: Array, ratio: str) -> str:
    """Write one signal's channel weights as recorders.csv takes them, as in '-4' or '120*4+120*7'."""
    terms = []
    for channel in np.flatnonzero(weights):
        size = abs(weights[channel])
        factor = f"{ratio}*" if ratio else "" if size == 1 else f"{np.format_float_positional(size, 6, trim='-')}*"
        terms.append(f"{'-' if weights[channel] < 0 else '+'}{factor}{channel + 1}")
    return "".join(terms).removeprefix("+")


def _as_csv(cells: list[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(cells)
    return text.getvalue()
