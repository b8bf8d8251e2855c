"""Draft one model's table of recorders, with a name for each recorder that its records will be matched by."""

from collections import Counter
from collections.abc import Mapping, Sequence

from fltool.archive.drafting.instruments import Found, Instrument
from fltool.archive.drafting.models import Model
from fltool.archive.drafting.outcome import Draft, Guess
from fltool.archive.drafting.position import check, positions
from fltool.files.csvfile import write_table
from fltool.files.paths import folded
from fltool.site import Recorder


def draft_recorders(
    model: Model,
    instruments: Sequence[Instrument],
    bases: Mapping[str, str],
    draft: Draft,
    expected: dict[Found, tuple[str, str]],
) -> bool:
    """Write a model's table of recorders if it has none. Return whether it has one now.

    `bases` says why each file was matched to the model. `expected` gains the feeder and recorder that each record is meant for.
    """
    name, site = model.entry.name, model.site
    unlisted = []
    for instrument in instruments:
        found = instrument.records[0]
        if site.recorders_path and (recorder := model.feed.recorder_of(found.header, found.name)):
            expected |= dict.fromkeys(instrument.records, (name, recorder))
        else:
            unlisted.append(instrument)
    guesses = []
    guessed = sorted(positions(model, unlisted), key=lambda each: _order(model, each.recorder))
    unplaced = [position.instrument for position in guessed if position.recorder is None]
    for position in guessed:
        instrument, label = position.instrument, _label(position.instrument, instruments, unplaced)
        if position.recorder is None or label is None:
            why = (
                position.basis
                if position.recorder is None
                else "none of its names distinguishes it from the feeder's other recorders"
            )
            draft.unmatched.append(
                f"{instrument.label} seem to be of feeder {name}, but their recorder could not be placed: {why}. "
                f"Add a row to {model.table}."
            )
            continue
        checked = check(site.feeder, position.recorder, instrument.reading)
        basis = f"feeder by {bases[instrument.records[0].name]}; {position.basis}"
        guess = Guess(
            name,
            label,
            *_cells(model, position.recorder),
            basis,
            checked.text,
            not checked.fits or checked.voltage_fits is None,
        )
        if site.recorders_path:
            draft.unmatched.append(
                f"{instrument.label} are not in {model.table}. "
                f"The likely row has recorder {label}, bus {guess.bus} and element {guess.element or 'blank'}."
            )
        else:
            guesses.append(guess)
            expected |= dict.fromkeys(instrument.records, (name, label))
    if not instruments and not site.recorders_path and _is_plain(name):
        basis = "no record is of this feeder yet, so a substation recorder is named after it"
        guesses = [Guess(name, name, *_cells(model, site.recorders[0]), basis, "not checked", is_doubtful=True)]
    if guesses:
        rows = [
            {"recorder": each.recorder, "bus": each.bus, "element": each.element, "synchronized": "no"}
            for each in guesses
        ]
        write_table(model.table, rows)
        draft.written.append(str(model.table))
        draft.guesses += guesses
    elif not site.recorders_path:
        draft.unmatched.append(
            f"Feeder {name} has no recorder that could be placed. Write {model.table}, and run `fltool init` again."
        )
    return model.table.exists()


def _order(model: Model, recorder: Recorder | None) -> tuple[bool, float]:
    """Put the recorder nearest to the source first, since distances are measured from the first one."""
    return (True, 0.0) if recorder is None else (recorder.line is None, float(model.site.from_source_m[recorder.bus]))


def _cells(model: Model, recorder: Recorder) -> tuple[str, str]:
    feeder = model.site.feeder
    element = recorder.generator or ("" if recorder.line is None else f"Line.{feeder.lines.names[recorder.line]}")
    return str(feeder.buses.names[recorder.bus]), element


def _label(instrument: Instrument, instruments: Sequence[Instrument], unplaced: Sequence[Instrument]) -> str | None:
    """Return the first of an instrument's names that no other instrument of the feeder answers to.

    A record is matched by its file and folder names only if no row has its station or device name.
    """
    in_headers = Counter(name for each in instruments for name in _header_names(each))
    taken = set()
    for other in (other for other in instruments if other is not instrument):
        taken |= _header_names(other)
        if other in unplaced or not any(in_headers[name] == 1 for name in _header_names(other)):
            taken.update(map(folded, [*other.names, *(folder for found in other.records for folder in found.folders)]))
    return next((name for name in instrument.names if folded(name) not in taken and _is_plain(name)), None)


def _header_names(instrument: Instrument) -> set[str]:
    return {folded(name) for name in (instrument.header.station, instrument.header.device) if name}


def _is_plain(name: str) -> bool:
    """Return whether a name can go into a table as it is. A spreadsheet would run some as formulas."""
    return name.isprintable() and not name.lstrip().startswith(("=", "+", "-", "@"))
