"""The model errors estimated from confirmed faults, and the file that stores them (docs/reference/confirming.md)."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fltool.errors import InputError, listing
from fltool.files.writing import replacing
from fltool.network.model import Feeder
from fltool.phases.arrays import Array
from fltool.site.recorders import Recorder

FORMAT, VERSION = "fltool calibration", 1
_SAME_SHARE = 1e-4  # relative tolerance, which allows for the rounding in exported tables
# If fewer of the calibrated lines than this share are found, the file belongs to another model.
_LEAST_SHARE_FOUND = 0.5


@dataclass(frozen=True)
class CalibratedLine:
    """A line that carried the current of a confirmed fault."""

    construction: str
    stretch: str  # names the run of consecutive lines that share one length error


@dataclass(frozen=True, eq=False)
class Calibration:
    """Estimated systematic errors, each relative to its quantity or in radians.

    A positive error means that the true value is above the model's, or that a transducer reads high.
    """

    names: tuple[str, ...]
    value: Array
    before_sd: Array  # each error's standard deviation before calibration
    covariance: Array  # of the errors that remain after calibration
    tested: Mapping[int, CalibratedLine]  # keyed by row of `feeder.lines`
    recorders: tuple[str, ...]  # those whose CTs and VTs are calibrated
    path: Path | None = None
    warnings: tuple[str, ...] = ()
    has_edited_lines: bool = False  # some tested lines have been changed in the model since, perhaps to correct them


def write_calibration(
    calibration: Calibration,
    feeder: Feeder,
    recorders: Sequence[Recorder],
    faults: Sequence[str],
    doubt: str | None,
    path: Path,
) -> None:
    """Write a calibration. `doubt` says why it has not been shown to help, and every answer that uses it repeats that."""
    after_sd = np.sqrt(np.diag(calibration.covariance))
    columns = zip(calibration.names, calibration.value, calibration.before_sd, after_sd, strict=True)
    content = {
        "format": FORMAT,
        "version": VERSION,
        "feeder": feeder.name,
        "faults": list(faults),
        "doubt": doubt,
        "recorders": {each.name: _place_of(feeder, each) for each in recorders if each.name in calibration.recorders},
        "errors": [dict(zip(("name", "value", "before_sd", "after_sd"), row, strict=True)) for row in columns],
        "lines": [
            {"name": str(feeder.lines.names[row]), **asdict(line), **_line_signature(feeder, row)}
            for row, line in calibration.tested.items()
        ],
        "correlation": (calibration.covariance / np.outer(after_sd, after_sd)).round(10).tolist(),
    }
    with replacing(path) as file:
        file.write(
            "{\n" + ",\n".join(f'  "{key}": {_json_item_per_line(value)}' for key, value in content.items()) + "\n}\n"
        )


def _json_item_per_line(value: object) -> str:
    """Format a value as JSON, with each item of a list on its own line."""
    if not isinstance(value, list):
        return json.dumps(value)
    return "[\n" + ",\n".join(f"    {json.dumps(item)}" for item in value) + "\n  ]"


def _place_of(feeder: Feeder, recorder: Recorder) -> str:
    """Return the recorder's bus and element as text, which shows later whether it has been moved."""
    element = recorder.generator or ("" if recorder.line is None else f"line.{feeder.lines.names[recorder.line]}")
    return f"{feeder.buses.names[recorder.bus]} {element}".strip()


def _line_signature(feeder: Feeder, row: int) -> dict[str, Any]:
    """Return the buses, length and impedance of a line, which show later whether it has been edited."""
    lines = feeder.lines
    own_ohm, all_ohm = lines.z_ohm[row].trace(), lines.z_ohm[row].sum()
    return {
        "buses": feeder.buses.names[[lines.bus1[row], lines.bus2[row]]].tolist(),
        "length_m": float(f"{lines.length_m[row]:.7g}"),
        "ohm": [float(f"{part:.7g}") for part in (own_ohm.real, own_ohm.imag, all_ohm.real, all_ohm.imag)],
    }


def read_calibration(feeder: Feeder, recorders: Sequence[Recorder], path: Path) -> Calibration:
    again = "make it again with fltool calibrate"
    try:
        content = json.loads(path.read_bytes())
        if content["format"] != FORMAT:
            raise ValueError
        if content["version"] > VERSION:
            raise InputError(f"{path}: written by a later fltool; upgrade, or {again}")
        return _for_model(feeder, recorders, content, path)
    except OSError as error:
        raise InputError(f"{path}: can't be read ({error.strerror}); check the path, or {again}") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not a calibration, or damaged; {again}") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: not a calibration, or damaged; {again}") from None


def _for_model(feeder: Feeder, recorders: Sequence[Recorder], content: dict[str, Any], path: Path) -> Calibration:
    """Match a calibration file to the model. Lines and recorders that have changed since are excluded, with a warning."""
    tested, edited, found = {}, [], 0
    for line in content["lines"]:
        row = feeder.lines.index.get(line["name"])
        now = None if row is None else _line_signature(feeder, row)
        is_there = now is not None and set(now["buses"]) == set(line["buses"])
        found += is_there
        if is_there and row is not None and now is not None and _is_unchanged(line, now):
            tested[row] = CalibratedLine(str(line["construction"]), str(line["stretch"]))
        else:
            edited.append(line["name"])
    if not tested or found < _LEAST_SHARE_FOUND * len(content["lines"]):
        raise InputError(
            f"{path}: made for another model ('{content['feeder']}'), as {len(edited)} of its {len(content['lines'])} "
            "lines are missing or differ here; calibrate this model, or run without this calibration"
        )
    placed = {recorder.name: _place_of(feeder, recorder) for recorder in recorders}
    moved = [name for name, place in content["recorders"].items() if placed.get(name, place) != place]
    changed = [*(f"line {name}" for name in edited), *(f"recorder {name}" for name in moved)]
    warnings = []
    if changed:
        warnings.append(
            f"{path.name} does not apply to what was edited since it was made ({listing(changed)}); calibrate again"
        )
    # Earlier releases stored no verdict.
    if doubt := content.get("doubt", "it rests on one confirmed fault" if len(content["faults"]) == 1 else None):
        warnings.append(
            f"the calibration {path.name} has not been shown to help, because {doubt}; compare the answer without it"
        )
    errors = content["errors"]
    value, before_sd, after_sd = (
        np.array([e[key] for e in errors], float) for key in ("value", "before_sd", "after_sd")
    )
    covariance = np.array(content["correlation"], float).reshape(len(value), len(value)) * np.outer(after_sd, after_sd)
    if not _is_possible(value, before_sd, covariance):
        raise ValueError
    kept = tuple(name for name in content["recorders"] if name not in moved)
    names = tuple(str(error["name"]) for error in errors)
    return Calibration(names, value, before_sd, covariance, tested, kept, path, tuple(warnings), bool(edited))


def _is_possible(value: Array, before_sd: Array, covariance: Array) -> bool:
    """Check that every error is under 100 %, and that the covariance is valid and no wider than before calibration."""
    if not (
        np.isfinite(covariance).all() and (np.abs(value) < 1).all() and ((before_sd > 0) & (before_sd < np.inf)).all()
    ):
        return False
    left = covariance / np.outer(before_sd, before_sd)
    return np.allclose(left, left.T) and bool((np.abs(np.linalg.eigvalsh(left) - 0.5) < 0.5 + _SAME_SHARE).all())


def _is_unchanged(then: dict[str, Any], now: dict[str, Any]) -> bool:
    return bool(np.allclose([then["length_m"], *then["ohm"]], [now["length_m"], *now["ohm"]], _SAME_SHARE, 1e-9))
