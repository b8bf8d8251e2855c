"""Collect warnings about a model while it is read."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

from fltool.errors import listing
from fltool.network.model import Feeder

# The keys of `Feeder.placeholders`.
ZERO_SEQUENCE, SOURCE_IMPEDANCE, LINE_IMPEDANCE = "zero sequence", "source impedance", "line impedance"


class Notes:
    """Warnings about a model. Each lists the elements that it concerns, and the buses where it could affect a location."""

    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = defaultdict(dict)
        self._buses: dict[str, set[int]] = {}
        self._about_lines: set[str] = set()
        self.placeholders: dict[str, str] = {}  # the text of the warning about each placeholder

    def add(self, text: str, *names: str, buses: Iterable[int] | None = None) -> None:
        """Add a warning. If `buses` is None it concerns the whole model. If `buses` is empty it cannot affect a location."""
        self._names[text].update(dict.fromkeys(names))
        if buses is not None:
            self._buses.setdefault(text, set()).update(map(int, buses))

    def add_for_line(self, text: str, line: str) -> None:
        """Add a warning that concerns the buses of a line, at a stage where they have no indices yet."""
        self.add(text, line)
        self._about_lines.add(text)

    def attached_to(self, feeder: Feeder, reworded: Callable[[str], str] = str) -> Feeder:
        """Return the feeder with these warnings, each passed through `reworded`."""
        worded = {text: reworded(f"{text}: {listing(names)}" if names else text) for text, names in self._names.items()}
        local = {worded[text]: sorted(buses) for text, buses in self._buses.items()}
        for text in self._about_lines:
            local[worded[text]] = feeder.lines.bus1[
                [feeder.lines.index[reworded(name)] for name in self._names[text]]
            ].tolist()
        placeholders = {key: worded[text] for key, text in self.placeholders.items()}
        return replace(feeder, warnings=tuple(worded.values()), warning_buses=local, placeholders=placeholders)
