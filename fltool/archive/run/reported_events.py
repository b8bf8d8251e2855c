"""Locate an event of a job from its reported currents, unless the job's records show the same fault."""

from collections.abc import Mapping
from dataclasses import replace

from fltool.archive.intake.reported import is_same_fault, shows_a_short_circuit
from fltool.archive.rows import Json, tables_of
from fltool.archive.run.logged import Logged
from fltool.errors import InputError
from fltool.locators.methods import FOR_REPORTS
from fltool.notes import Note
from fltool.observe.current_report import CurrentReport, observe_report, reporting_recorder
from fltool.pipeline import Analysis
from fltool.records.record import timestamp
from fltool.result import Result
from fltool.settings import Settings


def shot_of_same_fault(reported: Json, results: Mapping[int, Result]) -> int | None:
    """Return the number of the nearest shot that shows a reported event's fault, or None if none does."""
    matches = [
        (abs(after_s[number]), number)
        for member, after_s in zip(reported["members"], reported["after_s"], strict=True)
        for number, result in results.items()
        if shows_a_short_circuit(result.to_dict())
        and is_same_fault(member, result.fault_type, result.fault_current_a, after_s[number])
    ]
    return min(matches)[1] if matches else None


def takeover_note(members: list[Json]) -> str:
    first = members[0]
    return (
        f"the records are used in place of the {first['report']['current_a']:,.0f} A that {first['recorder']} reported "
        f"at {timestamp(first['trigger_ns'])} ({first['report']['table']})"
    )


def analyse_reported(logged: Logged, members: list[Json], settings: Settings) -> Analysis:
    """Locate an event from the first report of the device that is furthest from the source, as it sees the least line."""
    site = logged.switched
    used = max(members, key=lambda member: site.from_source_m[reporting_recorder(site, member["recorder"]).bus])
    # A fuse blows after the recloser's fast shots, so the last device to operate is the one that cleared the fault.
    operated = next(filter(None, (member["report"]["operated"] for member in reversed(members))), None)
    values = used["report"]
    report = CurrentReport(values["current_a"], values["fault_type"], used["recorder"], operated, used["trigger_ns"])
    try:
        observation = observe_report(site, report)
    except InputError as error:  # the current still locates the fault
        observation = observe_report(site, replace(report, operated=None))
        observation = replace(observation, notes=(*observation.notes, Note("operated_ignored", because=error)))
    analysis = logged.analyse([observation], FOR_REPORTS, settings)
    # SCADA may round its times, so the type keeps apart two faults that one device reported in the same minute.
    result = replace(
        analysis.result,
        event=f"{analysis.result.event}-{report.fault_type}",
        records=tuple(tables_of(members)),
        method_reason="only a reported current is known so far",
    )
    return replace(analysis, result=result)
