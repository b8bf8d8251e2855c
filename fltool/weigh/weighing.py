"""The result of weighing an event."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from fltool.locators.posterior import Posterior, mixed
from fltool.measure.event import Event
from fltool.notes import Note
from fltool.result import ClearedBy, Ending
from fltool.weigh.evidence.combination import Support
from fltool.weigh.evidence.indicators import Indicator
from fltool.weigh.hypothesis import Hypothesis


@dataclass(frozen=True, eq=False)
class Weighing:
    """The hypotheses with their probabilities, after all the evidence. The likeliest is first."""

    event: Event
    indicators: Sequence[Indicator]
    asked_method: str
    method: str | None  # the one that ran
    probabilities: dict[Hypothesis, float]
    supports: tuple[Support, ...]  # of each source of evidence besides the waveforms
    ending: Ending | None
    cleared_by: ClearedBy | None
    notes: tuple[Note, ...]

    @property
    def significant(self) -> dict[Hypothesis, float]:
        """The hypotheses that are probable enough to act on."""
        return significant(self.probabilities)

    @cached_property
    def placed(self) -> dict[Hypothesis, float]:
        """Those of them that have a place."""
        return {each: probability for each, probability in self.significant.items() if each.finding.has_place}

    @cached_property
    def posterior(self) -> Posterior | None:
        """The probability of each place, given that one of the placed hypotheses is true."""
        parts = {each.finding.posterior: share for each, share in self.placed.items() if each.finding.posterior}
        return mixed(list(parts), list(parts.values()), self.event.site.feeder.lines.length_m) if parts else None


def significant(probabilities: dict[Hypothesis, float]) -> dict[Hypothesis, float]:
    return {each: probability for each, probability in probabilities.items() if probability >= each.least_probability}
