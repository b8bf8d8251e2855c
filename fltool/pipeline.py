"""The path of one event, in five steps: observe, diagnose, measure, weigh and report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from fltool.diagnose.step import diagnose
from fltool.errors import InputError, suggestion
from fltool.files.row import Row
from fltool.locators import METHODS
from fltool.locators.posterior import Posterior
from fltool.measure.event import Event
from fltool.measure.step import measure
from fltool.observe.current_report import CurrentReport, parse_current_a, parse_fault_type
from fltool.observe.step import Input, observe, with_records_placed
from fltool.records.read import read_record
from fltool.records.record import Record
from fltool.report.step import report
from fltool.result import Result
from fltool.settings import Settings
from fltool.site import Site
from fltool.site.switches import check_supply, with_switches
from fltool.weigh.evidence.indicators import read_indicators
from fltool.weigh.step import weigh
from fltool.weigh.weighing import Weighing

if TYPE_CHECKING:
    from comtrade import Comtrade


@dataclass(frozen=True, eq=False)
class Analysis:
    """A result with the evidence behind it."""

    weighing: Weighing
    result: Result

    @property
    def event(self) -> Event:
        return self.weighing.event

    @property
    def site(self) -> Site:
        """The site as it stood for this event."""
        return self.event.site

    @property
    def posterior(self) -> Posterior | None:
        """The probability of each place, if the event is located by a method that has an error model."""
        return self.weighing.posterior if self.result.status == "located" else None


def analyse(
    site: Site,
    inputs: Sequence[Input],
    method: str = "auto",
    settings: Settings | None = None,
    *,
    fault_type: str | None = None,
    indicators: str | Path | list[Row] | None = None,
    switches: str | Path | list[Row] | None = None,
) -> Analysis:
    """Take one event from its inputs to its result."""
    _check_call(site, method)
    site, inputs = with_records_placed(site, inputs)
    as_switched = site if switches is None else with_switches(site, switches)
    readings = () if indicators is None else read_indicators(site.feeder, indicators)

    observations = observe(as_switched, inputs)
    diagnosis = diagnose(as_switched, observations, fault_type)
    if switches is not None:
        check_supply(as_switched, diagnosis.live_recorders, switches)
    event = measure(diagnosis)
    weighing = weigh(event, method, settings or Settings(), readings, None if switches is None else site)
    return Analysis(weighing, report(weighing))


def measured_event(site: Site, inputs: Sequence[Input], fault_type: str | None = None) -> Event:
    """Take the first three steps only, for a caller that may conclude the event in several ways."""
    site, inputs = with_records_placed(site, inputs)
    return measure(diagnose(site, observe(site, inputs), fault_type))


def conclude(event: Event, method: str = "auto", settings: Settings | None = None) -> Analysis:
    """Take the last two steps, for an event that is measured already."""
    weighing = weigh(event, method, settings or Settings())
    return Analysis(weighing, report(weighing))


def _check_call(site: Site, method: str) -> None:
    if not isinstance(site, Site):
        raise InputError(f"'{site}' is not a Site; read the model first, with fltool.read_site({str(site)!r})")
    if method != "auto" and method not in METHODS:
        raise InputError(f"unknown method '{method}'{suggestion(method, METHODS)}; use auto, {', '.join(METHODS)}")


def locate(
    site: Site,
    records: Sequence["Record | str | Path | Comtrade"] | Record | str | Path,
    method: str = "auto",
    settings: Settings | None = None,
    *,
    indicators: str | Path | None = None,
    switches: str | Path | None = None,
    fault_type: str | None = None,
) -> Result:
    """Locate the one event that all of `records` belong to. Raises InputError for input that can't be used.

    `records` is a list of records, files or folders, or just one of them. `indicators` and `switches` name this event's
    tables of fault indicators and of switch states. `fault_type` declares that the records are of a fault of that type.
    """
    records = [records] if isinstance(records, Record | str | Path) else records
    given = [each if isinstance(each, Record | str | Path) else read_record(each) for each in records]
    declared = fault_type and parse_fault_type(fault_type)
    return analyse(site, given, method, settings, fault_type=declared, indicators=indicators, switches=switches).result


def locate_current(
    site: Site,
    current_a: float,
    fault_type: str,
    settings: Settings | None = None,
    *,
    recorder: str | None = None,
    operated: str | None = None,
    indicators: str | Path | None = None,
    switches: str | Path | None = None,
) -> Result:
    """Locate a fault from the current that a relay reported. Raises InputError for input that can't be used.

    `recorder` names the device that measured the current, if it is not the reference recorder. `operated` names the device
    that cleared the fault, if that is known.
    """
    reported = CurrentReport(parse_current_a(str(current_a)), parse_fault_type(fault_type), recorder, operated)
    return analyse(site, [reported], "auto", settings, indicators=indicators, switches=switches).result
