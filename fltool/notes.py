"""What the analysis has to tell the user, held as data. `report/sentences.py` has the sentence for each code."""

from collections.abc import Iterable
from typing import Any


class Note:
    """One finding about an event, such as a clock that had failed.

    The values `phases`, `fault_type`, `defect` and `stages` name phases, so the report translates them for a system with
    A-C-B rotation. A value may be another note.
    """

    def __init__(
        self, code: str, recorder: str | None = None, *, excludes_signals: bool = False, **values: Any
    ) -> None:
        self.code, self.recorder, self.values = code, recorder, values
        self.excludes_signals = excludes_signals  # some of the recorder's signals are not used because of it

    def __repr__(self) -> str:
        return f"Note({self.code!r}, {self.recorder!r}, **{self.values!r})"


def in_own_words(code: str, texts: Iterable[str]) -> tuple[Note, ...]:
    """Return notes of one kind, whose sentences a method has put together itself."""
    return tuple(Note(code, says=text) for text in texts)
