"""An event that is known only by the fault current and the phases that a relay reported, as SCADA passes them on."""

import re
from dataclasses import dataclass

from fltool.errors import InputError, listing, suggestion
from fltool.files.paths import folded
from fltool.network.model import Feeder
from fltool.notes import Note
from fltool.observe.observation import Observation, OperatedDevice, ReportedCurrent
from fltool.phases.faults import FAULT_TYPES
from fltool.site import Recorder, Site

_MOST_CURRENT_A = 1e6  # far above any power system's fault current
_AMPS = re.compile(
    r"(?P<number>[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?|\d*\.?\d+(?:e[-+]?\d+)?|\d+\.) *(?P<kilo>k?)(?:a|amps?)?"
)
_GROUND_WORDS = re.compile(r"ground|gnd|earth|neutral")
_FILLER = re.compile(r"phases?|ph|fault|and|to|[\W_]")
_NUMBERED_PHASES = {"l1": "a", "l2": "b", "l3": "c"}
_THREE_PHASE = re.compile(r"(?:3|three)p?|lll")


@dataclass(frozen=True)
class CurrentReport:
    """What a relay reported. `recorder` names the device that measured the current, and `operated` the one that opened."""

    current_a: float  # RMS, in the faulted phase that carried most
    fault_type: str
    recorder: str | None = None  # None stands for the first recorder
    operated: str | None = None
    time_ns: int | None = None


def parse_current_a(text: str) -> float:
    """Read a current such as '1940', '1,940 A' or '1.94 kA'."""
    match = _AMPS.fullmatch(text.strip().lower())
    current_a = float(match["number"].replace(",", "")) * (1e3 if match["kilo"] else 1) if match else 0.0
    if not 0 < current_a < _MOST_CURRENT_A:
        raise InputError(f"the current '{text}' is not a fault current; give it in primary amps, as in 1940 or 1.94kA")
    return current_a


def parse_fault_type(text: str) -> str:
    """Read a fault type as relays write it, such as 'BG', 'B-N', 'L2-E', 'phase B', 'AC' or '3PH'."""
    letters = _FILLER.sub("", _GROUND_WORDS.sub("g", text.lower()))
    letters = re.sub("l[123]", lambda match: _NUMBERED_PHASES[match[0]], letters)
    letters = re.sub("[gne]+$", "g", _THREE_PHASE.sub("abc", letters)).upper()  # N and E only come last: N/A is no type
    if letters in ("A", "B", "C"):  # a fault on one phase can only return through the ground or the neutral
        letters += "G"
    for fault_type in FAULT_TYPES:
        if sorted(fault_type) == sorted(letters):
            return fault_type
    raise InputError(f"the fault type '{text}' is not known; use one of {', '.join(FAULT_TYPES)}")


def observe_report(site: Site, report: CurrentReport) -> Observation:
    """Match a report's names to the site."""
    recorder, feeder, notes = reporting_recorder(site, report.recorder), site.feeder, []
    if site.recorders_path is None and recorder is site.recorders[0]:
        bus, line = feeder.buses.names[recorder.bus], feeder.lines.names[recorder.line]
        notes.append(Note("reporting_recorder_assumed", bus=bus, line=line))
    operated = None if report.operated is None else _operated_device(site, report.operated)
    reported = ReportedCurrent(report.current_a, report.fault_type, operated)
    return Observation(recorder, reported=reported, stated_time_ns=report.time_ns, notes=tuple(notes))


def reporting_recorder(site: Site, name: str | None) -> Recorder:
    """Return the recorder of this name. A recloser or a relay of the model also counts, as it measures its own line."""
    recorders = {folded(recorder.name): recorder for recorder in site.recorders}
    if name is None:
        recorder = next((recorder for recorder in site.recorders if recorder.line is not None), site.recorders[0])
    elif folded(name) in recorders:
        recorder = recorders[folded(name)]
    elif (device := _device_named(site.feeder, name)) is not None:
        ends = (site.feeder.lines.bus1[device.line], site.feeder.lines.bus2[device.line])
        recorder = Recorder(name, int(min(ends, key=lambda bus: not _faces_the_load(site, bus, device))), device.line)
    else:
        known = [*(recorder.name for recorder in site.recorders), *_short_names(site.feeder)]
        table = site.recorders_path or site.folder / "recorders.csv"
        raise InputError(
            f"unknown recorder '{name}'{suggestion(name, known)}; name one of {listing(known)}, or add it to {table}"
        )
    if recorder.line is None:
        raise InputError(
            f"{site.recorders_path}: recorder '{recorder.name}' measures no line's current; "
            "give its line in the column 'element', or name another recorder"
        )
    return recorder


def _faces_the_load(site: Site, bus: int, device: OperatedDevice) -> bool:
    """Return whether no source lies beyond a device's line, as seen from this end of it."""
    ahead = site.ahead_of(Recorder(device.name, bus, device.line))
    return ahead is not None and not ahead[site.topology.source_buses].any()


def _operated_device(site: Site, name: str) -> OperatedDevice:
    """Look a name up among the protective devices, the lines and the recorders."""
    if (device := _device_named(site.feeder, name)) is not None:
        return device
    for recorder in site.recorders:
        if folded(recorder.name) == folded(name) and recorder.line is not None:
            return OperatedDevice(f"the breaker at {recorder.name}", recorder.line)
    line_name = name.strip().lower().removeprefix("line.")
    if (line := site.feeder.lines.index.get(line_name)) is not None:
        return OperatedDevice(f"the device on line {line_name}", line)
    known = [*_short_names(site.feeder), *(recorder.name for recorder in site.recorders)]
    raise InputError(
        f"unknown device '{name}'{suggestion(name, known)}; "
        "name a fuse, recloser or relay of the model, a recorder, or the Line.x that was opened"
    )


def _device_named(feeder: Feeder, name: str) -> OperatedDevice | None:
    """Find a protective device by its name, with or without its class."""
    protection = feeder.protection
    for full, short, line in zip(protection.names, _short_names(feeder), protection.line, strict=True):
        if folded(name) in (folded(full), folded(short)):
            return OperatedDevice(str(full).replace(".", " ", 1), int(line))
    return None


def _short_names(feeder: Feeder) -> list[str]:
    return [str(name).partition(".")[2] for name in feeder.protection.names]
