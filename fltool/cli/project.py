"""Let `--project` stand in for `--feeder` and the options that go with it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from fltool.errors import InputError, listing, suggestion
from fltool.files.paths import folded
from fltool.files.terminal import warn

if TYPE_CHECKING:
    from fltool.archive.project import FeederEntry, Project

SET_VALUES, _CHOSEN = "fltool.set", "fltool.chosen"  # keys of click's `meta`


def through_project(command: Callable[..., Any], required: bool) -> Callable[..., Any]:
    """Wrap a command so that it receives the project's values for the options that were not given."""

    @wraps(command)
    def run(project: Path | None, **values: Any) -> Any:
        if project:
            values |= _from_project(project, values)
        elif required and values["feeder"] is None:
            raise click.UsageError("give --feeder or --project")
        return command(**values)

    return run


def chosen() -> "tuple[Project, FeederEntry] | None":
    """Return the project and the feeder that `--project` chose for the running command, if it was given."""
    found: tuple[Project, FeederEntry] | None = click.get_current_context().meta.get(_CHOSEN)
    return found


def _from_project(path: Path, values: dict[str, Any]) -> dict[str, Any]:
    from fltool.archive.project import read_project

    context, project = click.get_current_context(), read_project(path)
    if name := values["feeder"] or values.get("model"):
        entry = entry_named(project, path, str(name))
    elif len(project.feeders) == 1:
        entry = project.feeders[0]
    elif values.get("records"):
        entry = _owner(project, path, values["records"])
    else:
        raise click.UsageError(f"{path} has several feeders ({_names(project.feeders)}); name one with --feeder")
    context.meta[_CHOSEN] = project, entry
    if entry.switches and "switches" in values and values["switches"] is None:
        warn(
            [f"only `batch` reads {entry.switches}; give this event's switch states with --switches, if they differed"]
        )
    defaults = {
        "recorders": entry.recorders,
        "calibration": entry.recalibrated(project.out).calibration,
        "method": entry.method,
        "imperial": project.imperial,
    }
    filled: dict[str, Any] = {
        name: value for name, value in defaults.items() if context.get_parameter_source(name) is ParameterSource.DEFAULT
    }
    # A simulation has a use for the assumed errors only if it draws some.
    if "settings" in values and values.get("model_errors", True):
        filled["settings"] = entry.settings.updated(context.meta[SET_VALUES], "--set")
    return filled | {"feeder": entry.model} | ({"model": None} if "model" in values else {})


def entry_named(project: "Project", path: Path, name: str) -> "FeederEntry":
    """Return the feeder of a project that has this name, or else this model."""
    found = [entry for entry in project.feeders if entry.name == name] or [
        entry
        for entry in project.feeders
        if folded(entry.name) == folded(name) or entry.model.resolve() == Path(name).resolve()
    ]
    if len(found) != 1:
        close = suggestion(name, (entry.name for entry in project.feeders))
        raise InputError(
            f"{path}: has no feeder '{name}'{close}; with --project, --feeder is one of {_names(project.feeders)}"
        )
    return found[0]


def _owner(project: "Project", path: Path, records: Sequence[Path]) -> "FeederEntry":
    """Return the feeder that an event's records belong to, by the rules of `batch`."""
    from fltool.archive.intake.owners import Owners
    from fltool.archive.intake.scan import record_names
    from fltool.archive.sites import read_feed
    from fltool.records.read import read_headers

    if missing := next((record for record in records if not record.exists()), None):
        raise InputError(f"{missing}: no such file or folder; check the path")
    files = [
        file for each in records for file in ([each / name for name in record_names(each)] if each.is_dir() else [each])
    ]
    names = [_name_in(project.archive, file) for file in files]
    if all(names):
        entries = [each for each in project.feeders if any(each.covers(name.rpartition("/")[0]) for name in names)]
    else:
        entries, names = [replace(entry, folders=()) for entry in project.feeders], [file.as_posix() for file in files]
    if len(entries) > 1:
        owners = Owners([read_feed(entry) for entry in entries])
        try:
            found = [
                {feed.name for feed, _ in owners.of(header, name)}
                for file, name in zip(files, names, strict=True)
                for header in read_headers(file)
            ]
        except InputError as error:
            raise InputError(f"{error}; or name the feeder with --feeder") from None
        entries = [entry for entry in entries if all(entry.name in feeders for feeders in found)]
    if len(entries) != 1:
        fits = f"each of {_names(entries)}" if entries else "no single feeder"
        raise InputError(f"{path}: the records belong to {fits}; name the feeder with --feeder")
    return entries[0]


def _name_in(archive: Path | None, file: Path) -> str:
    """Return a file's path within the archive, or "" if it lies outside."""
    for normalise in (os.path.abspath, os.path.realpath):
        if archive and (path := Path(normalise(file))).is_relative_to(normalise(archive)):
            return path.relative_to(normalise(archive)).as_posix()
    return ""


def _names(entries: "Sequence[FeederEntry]") -> str:
    return listing(entry.name for entry in entries)
