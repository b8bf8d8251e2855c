"""Compile a script or tables in an OpenDSS engine that can't open windows, run programs or write beside the model."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dss import DSS, DSSException

from fltool.errors import InputError
from fltool.files.table_files import find_table
from fltool.network.notes import Notes
from fltool.network.opendss.isolation import record_place
from fltool.network.opendss.script import Script
from fltool.network.opendss.solving import (
    cause_of,
    correct_ratings,
    elements,
    find_voltage_bases,
    rebase_behind_open_poles,
    rebuild,
    reconnect_ungrounded_generators,
    solve,
    solve_linear,
)
from fltool.network.opendss.switchgear import Switchgear
from fltool.network.pandapower.saved import is_pandapower
from fltool.network.tables.build import run_tables
from fltool.network.tables.reading import holds_tables

if TYPE_CHECKING:
    from fltool.network.pandapower.attachments import Attachments

_USUAL_HZ = 60.0
_POWER_FREQUENCIES_HZ = (50.0, 60.0)


@dataclass(frozen=True)
class Compiled:
    """A solved model in the engine."""

    engine: Any
    path: Path
    inputs: list[Path]
    notes: Notes
    line_units: dict[str, str]
    switchgear: Switchgear
    attachments: "Attachments | None" = None  # of a pandapower network

    @property
    def circuit(self) -> Any:
        return self.engine.ActiveCircuit

    @cached_property
    def is_tables(self) -> bool:
        """Whether fltool built the model from tables or a pandapower network, and so encoded its names."""
        return holds_tables(self.path) or is_pandapower(self.path)

    @property
    def devices_table(self) -> Path:
        """The path of the model's table of devices, which may not exist."""
        return find_table(self.path, "devices")


@cache
def _engine() -> Any:
    # Turn this off first. Otherwise a new context changes the working directory to the one in which the library was loaded.
    DSS.AllowChangeDir = False
    engine = DSS.NewContext()
    engine.AllowEditor = engine.AllowDOScmd = engine.AllowForms = False
    return engine


@contextmanager
def compiled(path: Path) -> Iterator[Compiled]:
    """Yield the model at `path`, solved at its stated load with its controls settled."""
    engine = _engine()
    with tempfile.TemporaryDirectory(prefix="fltool-", ignore_cleanup_errors=True) as scratch:
        try:
            model = _built(engine, path, Path(scratch), _USUAL_HZ)
            frequency_hz = _stated_hz(engine)
            if frequency_hz != _source_hz(engine) or frequency_hz != _option(engine, "defaultbasefrequency"):
                # On Windows OpenDSS remembers the frequency, so a script may state it too late for a first run.
                model = _built(engine, path, Path(scratch), frequency_hz)
            _settle(model, frequency_hz)
            yield model
        except DSSException as error:
            raise InputError(f"{path}: {cause_of(error)}; correct the model so that OpenDSS solves it") from None
        finally:
            engine.ClearAll()


def _built(engine: Any, path: Path, scratch: Path, default_hz: float) -> Compiled:
    engine.Text.Commands(["clear", f"set defaultbasefrequency={default_hz}"])
    engine.DataPath = str(scratch)
    notes = Notes()
    switchgear = Switchgear(engine, notes)
    if is_pandapower(path):
        from fltool.network.pandapower.build import run_network  # it loads scipy.optimize

        return Compiled(engine, path, [path], notes, {}, switchgear, run_network(engine, path, notes))
    if holds_tables(path):
        return Compiled(engine, path, run_tables(engine, path, notes, switchgear), notes, {}, switchgear)
    script = Script(engine, scratch, notes, switchgear)
    script.run(path)
    record_place("")
    if not engine.NumCircuits:
        raise InputError(f"{path}: defines no circuit; give the master file, the one with 'New Circuit'")
    script.files.note_lost_loads()
    return Compiled(engine, path, script.files.inputs, notes, script.line_units, switchgear)


def _option(engine: Any, name: str) -> float:
    engine.Text.Command = f"get {name}"
    return float(engine.Text.Result)


def _source_hz(engine: Any) -> float:
    engine.ActiveCircuit.Vsources.Name = "source"
    return float(engine.ActiveCircuit.Vsources.Frequency)


def _stated_hz(engine: Any) -> float:
    """Return the power frequency, however the script states it. The frequency of a harmonic study is ignored."""
    solved_hz = engine.ActiveCircuit.Solution.Frequency
    stated_hz = [_option(engine, "basefrequency"), _source_hz(engine)]
    stated_hz += [solved_hz] if solved_hz in _POWER_FREQUENCIES_HZ else []
    return next((each for each in stated_hz if each != _USUAL_HZ), _USUAL_HZ)


def _settle(model: Compiled, frequency_hz: float) -> None:
    """Solve the model at its stated load, with its own faults disabled and any wrong voltage ratings corrected."""
    engine, solution = model.engine, model.circuit.Solution
    # Setting the mode, even to what it is, would put every switch with a control back to its normal state.
    engine.Text.Command = f"set frequency={frequency_hz} maxiterations=100 maxcontroliter=100 tolerance=1e-5"
    solution.ControlMode = min(solution.ControlMode, 0)
    model.switchgear.note_doubtful_states()
    for fault in elements(model.circuit, "fault"):
        model.notes.add("the model's own Fault elements are ignored", fault.Name, buses=())
        fault.Enabled = False
    find_voltage_bases(engine)
    if model.switchgear.has_single_open_poles():
        rebase_behind_open_poles(engine)
    for name in correct_ratings(engine):
        model.notes.add(
            "the rated voltage belongs to another voltage level, so the bus's voltage is used; check the source, and 'kv' of",
            name,
        )
    rebuild(model.circuit)  # AllocateLoads leaves the old loads in the matrix
    settled = solve(engine)
    if not solution.Converged:
        reconnect_ungrounded_generators(engine)
        solve_linear(model.circuit)
        settled = solve(engine)
    if not settled:
        model.notes.add(
            "the model's controls hunt (keep switching back and forth) at its stated load; check the regulators' bands"
        )
    elif not solution.Converged:
        solve_linear(model.circuit)
        model.notes.add("the model's load flow does not converge at its stated load; check the loads")
