"""Apply to a job's events the switch states and the fault indicators that the logs give for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fltool.archive.project import FeederEntry
from fltool.archive.rows import Json
from fltool.errors import InputError, listing
from fltool.files.row import Row
from fltool.observe.step import Input
from fltool.pipeline import Analysis, analyse
from fltool.settings import Settings
from fltool.site import Site
from fltool.site.switches import check_supply, with_states
from fltool.weigh.evidence.indicators import read_indicators


@dataclass(frozen=True, eq=False)
class Logged:
    """A feeder as it stood for one job."""

    model: Site
    switched: Site
    states: dict[str, str]
    switches: list[Row]
    indicators: list[Row]
    warnings: tuple[str, ...]

    def analyse(self, inputs: Sequence[Input], method: str, settings: Settings) -> Analysis:
        return analyse(
            self.model, inputs, method, settings, indicators=self.indicators or None, switches=self.switches or None
        )

    def without_indicators(self) -> "Logged":
        why = "the fault indicators are not used, because their readings could be of another fault at about this time"
        return replace(self, indicators=[], warnings=(*self.warnings, why))


def logged_for(site: Site, entry: FeederEntry, logged: Json, live: set[str]) -> Logged:
    """Check what `LogPlan` selected against the model. `live` names the recorders that saw the job's events."""
    log = Path(entry.switches.name if entry.switches else "")
    states = _with_supply(site, logged.get("switches", {}), live)
    warnings = []
    if ignored := [name for name in logged.get("switches", {}) if name not in states]:
        warnings.append(
            f"{log} has {listing(ignored)} open, which would cut off a recorder that saw this event, so that is "
            "ignored; check whether an entry is missing"
        )
    # A protective device's own trip is expected at this moment.
    protected = {*site.feeder.protection.line.tolist(), *(recorder.line for recorder in site.recorders)}
    if unsure := [name for name in logged.get("changing", ()) if site.feeder.lines.index[name] not in protected]:
        warnings.append(
            f"{log} has {listing(unsure)} switched at about the time of this event, which is taken to have come first; "
            "if it came after the switching, correct the time in the log"
        )
    switched, indicators = with_states(site, states), []
    for cells in logged.get("indicators", ()):
        row = Row(Path(entry.indicators.name if entry.indicators else ""), 0, cells)
        try:
            read_indicators(switched.feeder, [row])
            indicators.append(row)
        except InputError as error:
            why = str(error).removeprefix(str(row.error("")))
            warnings.append(f"{row.path}: indicator {cells['indicator']} is not used, because {why}")
    switches = [Row(log, 0, {"element": name, "state": state}) for name, state in states.items()]
    return Logged(site, switched, states, switches, indicators, tuple(warnings))


def _with_supply(site: Site, states: dict[str, str], live: set[str]) -> dict[str, str]:
    """Return the states without the openings that contradict a live recorder, as when a reclosing is not logged yet."""

    def is_supplied(tried: dict[str, str]) -> bool:
        try:
            check_supply(with_states(site, tried), live, "")
        except InputError:
            return False
        return True

    if not states or is_supplied(states):
        return states
    kept = {name: state for name, state in states.items() if state == "closed"}
    for name, state in states.items():
        if is_supplied(kept | {name: state}):
            kept[name] = state
    return kept
