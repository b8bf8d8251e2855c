"""Read a feeder from an OpenDSS file or a folder of tables."""

from pathlib import Path

from fltool.errors import InputError
from fltool.network.model import Feeder


def read_feeder(path: str | Path) -> Feeder:
    """The model at `path`, with taps and capacitors where its controls put them at its stated load."""
    from fltool.network.engine import compiled
    from fltool.network.extract import extract

    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; give an OpenDSS file or a folder with lines.csv")
    with compiled(path) as model:
        if not model.circuit.Lines.Count:
            raise InputError(f"{path}: the model has no lines; give the master file of a feeder")
        return extract(model)
