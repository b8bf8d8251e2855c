"""Locate faults on power lines. Names load on first use, so that importing the package costs no numerics."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fltool.errors import InputError
    from fltool.network.model import Feeder
    from fltool.network.read import read_feeder
    from fltool.pipeline import locate, locate_current
    from fltool.records.read import read_record, read_records
    from fltool.records.record import Record
    from fltool.result import Candidate, Result, Span
    from fltool.settings import Settings
    from fltool.site import Site, read_site
    from fltool.site.from_settings import site_from_settings
    from fltool.studies.calibration.study import calibrate

__version__ = "0.1.0"
__all__ = [
    "Candidate",
    "Feeder",
    "InputError",
    "Record",
    "Result",
    "Settings",
    "Site",
    "Span",
    "calibrate",
    "locate",
    "locate_current",
    "read_feeder",
    "read_record",
    "read_records",
    "read_site",
    "site_from_settings",
]

_HOMES = {
    "Candidate": "result",
    "Feeder": "network.model",
    "InputError": "errors",
    "Record": "records.record",
    "Result": "result",
    "Settings": "settings",
    "Site": "site",
    "Span": "result",
    "calibrate": "studies.calibration.study",
    "locate": "pipeline",
    "locate_current": "pipeline",
    "read_feeder": "network.read",
    "read_record": "records.read",
    "read_records": "records.read",
    "read_site": "site",
    "site_from_settings": "site.from_settings",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fltool' has no attribute {name!r}")
    return getattr(import_module(f"fltool.{_HOMES[name]}"), name)
