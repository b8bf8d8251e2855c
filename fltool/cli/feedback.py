"""The options and steps that `confirm` and `dismiss` share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fltool.cli import options
from fltool.errors import InputError
from fltool.files.terminal import print_line, warn

if TYPE_CHECKING:
    from fltool.archive.feedback.changes import Change
    from fltool.archive.feedback.storage import Entry
    from fltool.archive.run.output_folder import OutputFolder


def folder_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in (
        click.option("--feeder", metavar="NAME", help="The feeder's name, if EVENT fits events of several feeders."),
        click.option("--project", type=options.PATH, help="A project file, which names the results and the models."),
        click.option("--out", type=options.PATH, metavar="RESULTS", help="The folder that `fltool batch` wrote."),
    ):
        command = option(command)
    return command


def open_folder(out: Path | None, project: Path | None, checked: bool = True) -> "OutputFolder":
    from fltool.archive.project import read_project

    chosen = read_project(project) if project else None
    if not (out := out or (chosen.out if chosen else None)):
        raise click.UsageError("give --out, or a project file that sets 'out'")
    from fltool.archive.run.output_folder import OutputFolder

    folder = OutputFolder(out, chosen)
    warn(folder.check() if checked else [])
    return folder


def store_all(folder: "OutputFolder", *changes: "Change") -> "list[Entry]":
    """Store all the changes, or else none of them."""
    return [entry for entry in folder.store(changes) if not isinstance(entry, InputError)]


def show_changes(folder: "OutputFolder") -> None:
    """Update the results and pages. The changes are already stored, so a failure here loses nothing."""
    try:
        problems = folder.show_changes()
    except InputError as error:
        problems = [str(error)]
    if problems is None:
        print_line(
            "A run of `fltool batch` is under way, or was interrupted. The results will show this when a run ends."
        )
    elif problems:
        warn(problems[:-1])
        raise InputError(f"the change is stored, but is not shown everywhere yet: {problems[-1]}")
