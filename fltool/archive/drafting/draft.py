"""Run `init`: match the records to the models, write the files that are missing, and report each guess."""

import glob
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from fltool.archive.drafting.feeder_match import Match, Matcher
from fltool.archive.drafting.instruments import Found, find_records, instruments_of
from fltool.archive.drafting.models import Model, find_models, read_model, separate_table, table_of
from fltool.archive.drafting.outcome import Draft
from fltool.archive.drafting.position import has_voltage_level
from fltool.archive.drafting.project_file import add_feeders
from fltool.archive.drafting.recorders_table import draft_recorders
from fltool.archive.intake.owners import Owners
from fltool.archive.problems import problem_of
from fltool.archive.project import FeederEntry, read_project
from fltool.archive.sites import read_feed
from fltool.errors import InputError, listing
from fltool.files.paths import folded


@dataclass
class _Assigned:
    """The records that were matched to one model."""

    records: list[Found] = field(default_factory=list)
    folders: dict[str | None, None] = field(default_factory=dict)  # None stands for records that no folder selects
    bases: dict[str, str] = field(default_factory=dict)  # why each file was matched


def draft_project(path: Path, archive: Path, models_folder: Path) -> Draft:
    """Write the project file at `path`, or add the new models to it, and write the tables of recorders that are missing."""
    draft, project = Draft(), read_project(path) if path.exists() else None
    if project and project.archive and project.archive.resolve() != archive.resolve():
        raise InputError(f"{path}: its archive is {project.archive}; give that folder, or another file with --project")
    known = list(project.feeders) if project else []
    new = _new_entries(find_models(models_folder), known)
    if not known and not new:
        raise InputError(f"{models_folder}: has no model; put OpenDSS files, workbooks or folders with lines.csv in it")
    models = _read_models([*known, *new], draft)
    records, unreadable = find_records(archive)
    if unreadable:
        draft.unmatched.append(
            f"{len(unreadable)} file(s) cannot be read ({listing(unreadable)}). `fltool batch` says why."
        )
    # Records that the project file already gives to a recorder are settled, unless a new model could claim them by folder.
    settled = Owners(
        [
            each.feed
            for each in models
            if each.entry in known and each.site.recorders_path and (each.entry.folders or not new)
        ]
    )
    records = [found for found in records if not _owners(settled, found)]
    assigned = _assign(archive, records, models, draft)
    added, expected = [], dict[Found, tuple[str, str]]()
    uses_folders = any(entry.folders for entry in known) or any(any(own.folders) for own in assigned.values())
    for model in models:
        own = assigned.get(model, _Assigned())
        is_usable = draft_recorders(model, instruments_of(archive, own.records), own.bases, draft, expected)
        if model.entry in new and is_usable:
            added.append(replace(model.entry, folders=_folders(model, own, uses_folders)))
    if added:
        add_feeders(path, archive, added)
        draft.added = [entry.name for entry in added]
    if path.exists():
        _verify(path, records, expected, draft)
    return draft


def _folders(model: Model, own: _Assigned, uses_folders: bool) -> tuple[str, ...]:
    """Return a new feeder's `folders`. One with no records yet gets folders of its name, if the archive is laid out so."""
    if not own.records and uses_folders:
        return glob.escape(model.entry.name), f"*/{glob.escape(model.entry.name)}"
    return () if None in own.folders else tuple(filter(None, own.folders))


def _new_entries(found: Iterable[FeederEntry], known: Sequence[FeederEntry]) -> list[FeederEntry]:
    """Return the models that the project lacks, each under a name that it does not use yet."""
    paths, names, new = {entry.model.resolve() for entry in known}, {folded(entry.name) for entry in known}, []
    tables = {table_of(entry).resolve() for entry in known}
    for entry in (entry for entry in found if entry.model.resolve() not in paths):
        name = entry.name
        while folded(name) in names:
            name += "-new"
        names.add(folded(name))
        # A model that is added beside a known one must not inherit that feeder's recorders.
        is_taken = table_of(entry).resolve() in tables
        new.append(replace(entry, name=name, recorders=separate_table(entry.model) if is_taken else entry.recorders))
    return new


def _read_models(entries: Iterable[FeederEntry], draft: Draft) -> list[Model]:
    models = []
    for entry in entries:
        try:
            models.append(read_model(entry))
        except Exception as error:
            draft.unmatched.append(f"Model {entry.name} cannot be read: {problem_of(error, entry.model).reason}")
    return models


def _owners(owners: Owners, found: Found) -> list[tuple[str, str]]:
    """Return the names of the feeders and recorders that `batch` would give a record to."""
    try:
        return [(feed.name, recorder) for feed, recorder in owners.of(found.header, found.name)]
    except InputError:
        return []


def _assign(archive: Path, records: Sequence[Found], models: Sequence[Model], draft: Draft) -> dict[Model, _Assigned]:
    """Match the records to the models. Where names fit several models, the voltage level may leave only one."""
    matcher, matches = Matcher(models), dict[tuple[str, ...], Match]()
    by_match: dict[Match, list[Found]] = {}
    for found in records:
        if (key := (found.header.station, found.header.device, *found.folders)) not in matches:
            matches[key] = matcher.match(found)
        by_match.setdefault(matches[key], []).append(found)
    assigned: dict[Model, _Assigned] = {}
    for match, own in by_match.items():
        for instrument in instruments_of(archive, own):
            fitting = match.models
            if len(fitting) > 1:
                fitting = tuple(model for model in fitting if has_voltage_level(model.site.feeder, instrument.reading))
            if len(fitting) == 1:
                to = assigned.setdefault(fitting[0], _Assigned())
                to.records += instrument.records
                to.folders[match.folder] = None
                to.bases |= dict.fromkeys((found.name for found in instrument.records), match.basis)
            elif match.models:
                names = listing(model.entry.name for model in match.models)
                draft.unmatched.append(
                    f"{instrument.label} fit several feeders ({names}), by {match.basis}. "
                    f"Add the recorder to the right feeder's recorders.csv, and its folder to the project file."
                )
            else:
                draft.unmatched.append(
                    f"{instrument.label} fit no model's name. "
                    "Add the model, or add their folder to a feeder's `folders` in the project file."
                )
    return assigned


def _verify(path: Path, records: Sequence[Found], expected: dict[Found, tuple[str, str]], draft: Draft) -> None:
    """Report the records that `batch` would not give to the recorder that was meant, now that the files are written."""
    feeds = []
    for entry in read_project(path).feeders if records else ():
        with suppress(InputError):  # it has been reported
            feeds.append(read_feed(entry))
    owners, wrong = Owners(feeds), Counter[tuple[str, str]]()
    examples: dict[tuple[str, str], str] = {}
    for found in records:
        meant, actual = expected.get(found), _owners(owners, found)
        if meant and meant not in actual:
            problem = f"belong to feeder {meant[0]}, but the project file does not select them"
        elif actual and not meant:
            problem = f"were not matched, but `fltool batch` would take them for recorder {actual[0][1]} of feeder {actual[0][0]}"
        else:
            continue
        wrong[key := (problem, found.header.station)] += 1
        examples[key] = found.name
    draft.unmatched += [
        f"{count} record(s) like {examples[key]} {key[0]}. Correct the feeders' `folders` in {path}."
        for key, count in wrong.items()
    ]
