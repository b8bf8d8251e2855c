"""Read a feeder from an OpenDSS file, a folder or workbook of tables, or a saved pandapower network."""

import time
from pathlib import Path

from fltool.network import cache
from fltool.network.model import Feeder
from fltool.network.model_files import model_path


def read_feeder(path: str | Path) -> Feeder:
    """Read the model at `path`. Its taps and capacitors are set as its controls leave them at its stated load."""
    path = model_path(path)
    if (feeder := cache.load(path)) is None:
        started_ns = time.time_ns()
        feeder = _compile(path)
        cache.store(path, feeder, started_ns)
    return feeder


def _compile(path: Path) -> Feeder:
    # Loading OpenDSS takes as long as all the rest of a run with a cached feeder.
    from fltool.network.opendss.extract import feeder_of
    from fltool.network.opendss.isolation import isolated
    from fltool.network.spelling import with_spellings

    return with_spellings(isolated(feeder_of, path))
