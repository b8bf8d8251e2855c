"""The public import path of `transient_records`."""

from fltool.studies.simulation.travelling_waves import transient_records
from fltool.studies.simulation.wave_network import AsBuilt

__all__ = ["AsBuilt", "transient_records"]
