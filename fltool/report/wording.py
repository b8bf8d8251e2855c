"""Put notes into words, with the phases named as the records name them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from fltool.files.terminal import likely
from fltool.notes import Note
from fltool.records.channels import SIGNALS
from fltool.report.sentences import FACTS, SENTENCES
from fltool.result import ResultNote
from fltool.signals.classification.fault_type import B_FOR_C, mirrored_type
from fltool.signals.timeline.model import Interval

_B_AND_C_EXCHANGED = str.maketrans("BC", "CB")


@dataclass(frozen=True)
class Wording:
    """The analysis of an A-C-B system exchanges phases B and C. If `turns_acb`, they are exchanged back here."""

    turns_acb: bool = False

    def text(self, note: Note) -> str:
        values = {name: self._value(name, value) for name, value in note.values.items()}
        return SENTENCES[note.code].format(recorder=note.recorder, **values)

    def result_notes(self, notes: Iterable[Note]) -> tuple[ResultNote, ...]:
        """Return the notes as a result gives them, each once."""
        worded = (
            ResultNote(note.code, "fact" if note.code in FACTS else "may_change_answer", note.recorder, self.text(note))
            for note in notes
        )
        return tuple(dict.fromkeys(worded))

    def fault_type(self, fault_type: str | None) -> str | None:
        return mirrored_type(fault_type) if self.turns_acb else fault_type

    def phases(self, letters: str) -> str:
        return "".join(sorted(letters.translate(_B_AND_C_EXCHANGED))) if self.turns_acb else letters

    def signal(self, name: str) -> str:
        return SIGNALS[B_FOR_C[SIGNALS.index(name)]] if self.turns_acb and name in SIGNALS else name

    def interval(self, interval: Interval) -> Interval:
        return replace(interval, fault_type=self.fault_type(interval.fault_type), phases=self.phases(interval.phases))

    def _value(self, name: str, value: Any) -> Any:
        match name:
            case "phases":
                *others, last = list(self.phases(value))
                return f"phases {', '.join(others)} and {last}" if others else f"phase {last}"
            case "fault_type":
                return self.fault_type(value)
            case "defect":
                return replace(value, signal=SIGNALS.index(self.signal(SIGNALS[value.signal])))
            case "stages":
                stages = map(self.interval, value)
                return ", then ".join(f"{each.label} for {(each.end_s - each.start_s) * 1e3:.0f} ms" for each in stages)
            case "probability":
                return likely(value)
        if isinstance(value, list):
            return ", ".join(map(self.text, value))
        return self.text(value) if isinstance(value, Note) else value
