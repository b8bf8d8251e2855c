"""Find the instruments that wrote an archive's records, and measure what each one reads before a fault."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import median

import numpy as np

from fltool.archive.drafting.names import is_date
from fltool.archive.intake.scan import dated_headers, record_names
from fltool.archive.problems import problem_of, within
from fltool.archive.project import Timing
from fltool.errors import InputError
from fltool.phases.arrays import largest
from fltool.records.channels import CURRENTS, VOLTAGES, find_waveforms
from fltool.records.read import read_records
from fltool.records.record import Header
from fltool.signals.analysis import analyse

_MOST_MEASURED = 3  # records of each instrument. The median of three survives one that was taken on a dead line.


@dataclass(frozen=True)
class Found:
    """One record of the archive."""

    name: str  # its file's path within the archive
    position: int  # in that file
    header: Header

    @property
    def folders(self) -> list[str]:
        return self.name.split("/")[:-1]

    @property
    def own_folder(self) -> str:
        """The nearest folder above the record that is not a date."""
        return next((folder for folder in reversed(self.folders) if not is_date(folder)), "")


@dataclass(frozen=True)
class Reading:
    """An instrument's pre-fault levels, in its highest phase. None means that the level is not known."""

    voltage_v: float | None = None
    load_a: float | None = None
    frequency_hz: float | None = None
    has_currents: bool = False
    problem: str | None = None  # why none of its records could be measured


@dataclass(frozen=True, eq=False)
class Instrument:
    """The records that one device seems to have written."""

    archive: Path
    records: Sequence[Found]

    @property
    def header(self) -> Header:
        return self.records[0].header

    @cached_property
    def names(self) -> list[str]:
        """The names that all its records have, in the order in which they are matched to recorders.csv."""
        stems = {Path(found.header.origin or found.name).stem for found in self.records}
        folders = {found.own_folder for found in self.records}
        # One record's file name says nothing about the next, unless it has no serial number or date in it.
        has_stem = len(stems) == 1 and (len(self.records) > 1 or not any(map(str.isdigit, next(iter(stems)))))
        names = [
            self.header.station,
            self.header.device,
            *(stems if has_stem else ()),
            *(folders if len(folders) == 1 else ()),
        ]
        return [name for name in dict.fromkeys(names) if name]

    @property
    def label(self) -> str:
        said = ", ".join(
            f"{word} '{name}'"
            for word, name in (("station", self.header.station), ("device", self.header.device))
            if name
        )
        return f"{len(self.records)} record(s) like {self.records[-1].name}" + (f" ({said})" if said else "")

    @cached_property
    def reading(self) -> Reading:
        """Measure the newest records."""
        readings = [
            self._measure(found)
            for found in sorted(self.records, key=lambda each: -each.header.trigger_ns)[:_MOST_MEASURED]
        ]
        if not (usable := [reading for reading in readings if not reading.problem]):
            return readings[0]
        levels = ([getattr(each, name) for each in usable] for name in ("voltage_v", "load_a", "frequency_hz"))
        voltage_v, load_a, frequency_hz = (
            median(known) if (known := [v for v in values if v is not None]) else None for values in levels
        )
        return Reading(voltage_v, load_a, frequency_hz, any(reading.has_currents for reading in usable))

    def _measure(self, found: Found) -> Reading:
        try:
            waveforms = find_waveforms(read_records(self.archive / found.name)[found.position])
            disturbance = analyse(waveforms)
        except Exception as error:
            return Reading(problem=within(self.archive, problem_of(error, found.name).reason))
        has_currents = bool(waveforms.present[CURRENTS].any())
        if disturbance is None:
            return Reading(has_currents=has_currents)
        before = disturbance.phasors.before
        voltage_v, load_a = (
            float(largest(before[rows])) if np.isfinite(before[rows]).any() else None for rows in (VOLTAGES, CURRENTS)
        )
        return Reading(voltage_v, None if waveforms.residual_alone else load_a, disturbance.frequency_hz, has_currents)


def find_records(archive: Path) -> tuple[list[Found], list[str]]:
    """Return the archive's records, and the names of the files that cannot be read."""
    if not archive.is_dir():
        raise InputError(f"{archive}: no such folder; give the folder that holds the records")
    records, unreadable = [], []
    for name in sorted(record_names(archive)):
        try:
            records += [Found(name, position, header) for position, header in enumerate(dated_headers(archive / name))]
        except Exception:
            unreadable.append(name)
    return records, unreadable


def instruments_of(archive: Path, records: Sequence[Found]) -> list[Instrument]:
    """Group one feeder's records by their station and device names.

    Where those are blank, or two folders have records of one instant under the same names, the folders tell devices apart.
    """
    by_names: dict[tuple[str, str], list[Found]] = {}
    for found in records:
        by_names.setdefault((found.header.station, found.header.device), []).append(found)
    instruments = []
    for names, own in by_names.items():
        groups: dict[str, list[Found]] = {}
        is_several = not any(names) or _overlap_in_time(own)
        for found in own:
            groups.setdefault(found.own_folder if is_several else "", []).append(found)
        instruments += [Instrument(archive, group) for group in groups.values()]
    return instruments


def _overlap_in_time(records: list[Found]) -> bool:
    ordered = sorted(records, key=lambda found: found.header.trigger_ns)
    folders = np.array([found.own_folder for found in ordered])
    apart_s = np.diff([found.header.trigger_ns / 1e9 for found in ordered])
    return bool(((apart_s <= Timing.window_s) & (folders[1:] != folders[:-1])).any())
