"""A feeder together with its recorders: everything that stays the same from one event to the next."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from fltool.errors import InputError, listing
from fltool.files.paths import find_file, folded
from fltool.files.table_files import find_table, folder_of
from fltool.files.workbook import is_workbook
from fltool.network.model import Feeder
from fltool.network.model_files import model_path
from fltool.network.read import read_feeder
from fltool.network.topology import Topology
from fltool.network.travel import TravelTimes, modelled_speeds_m_per_s, read_wave_speeds
from fltool.phases.arrays import Array
from fltool.records.record import Header, Record
from fltool.result import LineUsed
from fltool.site.calibration import Calibration, read_calibration
from fltool.site.hazard import read_hazard
from fltool.site.meters import with_meters
from fltool.site.recorders import Recorder, read_recorders, substation_recorder
from fltool.site.tables import unused_beside, with_warnings


@dataclass(frozen=True, eq=False)
class Site:
    """A feeder, its recorders, and the optional tables that go with the model."""

    feeder: Feeder
    recorders: tuple[Recorder, ...]
    folder: Path  # where tables that go with the model are looked for
    recorders_path: Path | None = None  # None if a single substation recorder is assumed
    wave_speeds: Mapping[int, float] = field(default_factory=dict)  # m/s by line, for the lines in wave_speeds.csv
    calibration: Calibration | None = None
    hazard: Array | None = None  # faults per km and year, by line
    workbook: Path | None = None  # the model, if it is a workbook, whose sheets can hold those tables too
    phase_names: str = "ABC"  # as the records name them; "ACB" once B and C are exchanged for an A-C-B system
    is_placed_by_station: bool = False  # the recorders come from one event's records, and not from a table
    line_used: LineUsed | None = None  # the relay's settings, if the model was made from them

    @cached_property
    def topology(self) -> Topology:
        return Topology(self.feeder)

    @cached_property
    def travel(self) -> TravelTimes:
        speed_m_per_s = modelled_speeds_m_per_s(self.feeder)
        speed_m_per_s[list(self.wave_speeds)] = list(self.wave_speeds.values())
        return TravelTimes(self.topology, speed_m_per_s)

    @cached_property
    def bus_m(self) -> Array:
        """Every bus's distance from the first recorder, which is the reference for distances in results."""
        return self.topology.from_bus_m(self.recorders[0].bus)

    @cached_property
    def from_source_m(self) -> Array:
        """Every bus's distance from the nearest source, or from the first recorder in a model with none."""
        sources = self.topology.source_buses
        return self.topology.from_bus_m(sources) if len(sources) else self.bus_m

    @property
    def files(self) -> list[Path]:
        """The files that results depend on, including optional ones that are absent."""
        recorders = self.recorders_path or self.table("recorders")
        beside = [*map(self.table, ("wave_speeds", "hazard", "structures")), find_file(self.folder, "crs.txt")]
        calibration = [self.calibration.path] if self.calibration and self.calibration.path else []
        return [*map(Path, self.feeder.inputs), recorders, *beside, *calibration]

    @property
    def assumes_its_recorder(self) -> bool:
        """Whether nothing says where the records are from, so that one recorder at the source end is assumed."""
        return self.recorders_path is None and not self.is_placed_by_station

    def table(self, name: str) -> Path:
        """Return the file of one of the tables that go with the model. It may not exist."""
        return find_table(self.workbook or self.folder, name)

    def searched_from(self, bus: int) -> Array:
        """Return a mask of the searched lines that have a closed path to `bus`."""
        island = self.topology.islands()
        return self.feeder.faultable & (island[self.feeder.lines.bus1] == island[bus])

    def ahead_of(self, recorder: Recorder) -> Array | None:
        """Return a mask of the buses beyond a recorder's line, or None if it has no line or the line is in a loop."""
        if recorder.line is None:
            return None
        lines, island = self.feeder.lines, self.topology.islands(self.topology.edge_line != recorder.line)
        far = lines.bus1[recorder.line] + lines.bus2[recorder.line] - recorder.bus
        return None if island[far] == island[recorder.bus] else island == island[far]

    def recorder_of(self, record: Record | Header) -> Recorder:
        """Return the recorder whose name matches the record's station, device, file or folder name, tried in that order.

        For a record inside a zip or HDF5 file, its own file and folder names are tried before the container's.
        """
        if self.assumes_its_recorder:
            return self.recorders[0]
        by_name = {folded(recorder.name): recorder for recorder in self.recorders}
        for name in filter(None, recorder_names_of(record)):
            if folded(name) in by_name:
                return by_name[folded(name)]
        raise InputError(
            f"{record.path}: no recorder in {self.recorders_path} matches this record's names "
            f"({listing(repr(name) for name in recorder_names_of(record) if name)}); add a row with one of these names"
        )


def recorder_names_of(record: Record | Header) -> Iterator[str]:
    """Yield the names that may identify a record's recorder. The last one needs disk access and is rarely reached."""
    yield from (record.station, record.device)
    inner = Path(record.origin)
    yield from (inner.stem, inner.parent.name, record.path.stem)
    yield record.path.resolve().parent.name


def read_site(feeder: str | Path, recorders: str | Path | None = None, calibration: str | Path | None = None) -> Site:
    """Read the model at `feeder` with its recorders, from the table `recorders` or else from recorders.csv beside the
    model.

    `calibration` names a file that `fltool calibrate` wrote for this model.
    """
    model = read_feeder(path := model_path(feeder))
    table = Path(recorders) if recorders else find_table(path, "recorders")
    model = with_meters(model, table)
    topology = Topology(model)
    if not model.faultable.any():
        raise InputError(f"{path}: no closed line has a length, so there is nothing to search; give lengths and units")
    speeds_table, hazard_table = find_table(path, "wave_speeds"), find_table(path, "hazard")
    speeds, on_speeds = read_wave_speeds(model, speeds_table) if speeds_table.exists() else ({}, [])
    listed = bool(recorders) or table.exists()
    placed = read_recorders(topology, table) if listed else (substation_recorder(topology),)
    calibrated = None if calibration is None else read_calibration(model, placed, Path(calibration))
    hazard, on_hazard = read_hazard(model, hazard_table) if hazard_table.exists() else (None, [])
    model = with_warnings(model, [*unused_beside(path, recorders_given=bool(recorders)), *on_speeds, *on_hazard])
    workbook = path if is_workbook(path) else None
    return Site(model, placed, folder_of(path), table if listed else None, speeds, calibrated, hazard, workbook)
