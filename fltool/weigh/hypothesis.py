"""One thing that may have happened."""

from dataclasses import dataclass

from fltool.locators.finding import Finding
from fltool.locators.posterior import Posterior
from fltool.measure.event import Event
from fltool.notes import Note
from fltool.result import ExplanationKind

SIGNIFICANT = 0.05  # Derived: the search zone leaves out this much probability, so it may leave out such a hypothesis


@dataclass(frozen=True, eq=False)
class OneOfTwo:
    """One of two faults. `start_s` is on the timeline, and is None if the two can't be timed apart."""

    start_s: float | None
    fault_type: str | None
    posterior: Posterior


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A hypothesis, with the places where a crew should look if it is true.

    The prior odds and the evidence are both relative to one fault on the primary, as the locator found it.
    """

    kind: ExplanationKind
    says: Note
    log_prior_odds: float = 0.0
    log_evidence: float = 0.0
    finding: Finding = Finding()  # noqa: RUF009 (a Finding can't be changed)
    draws_overcurrent: bool = True  # from the source into the searched lines
    least_probability: float = SIGNIFICANT  # from which a crew should act on it
    event: Event | None = None  # given if its finding is of another fault than the event's main one
    faults: tuple[OneOfTwo, ...] = ()  # in order of time
    transformers: tuple[str, ...] = ()  # the likeliest first

    @property
    def log_odds(self) -> float:
        return self.log_prior_odds + self.log_evidence

    @property
    def is_on_the_feeder(self) -> bool:
        """Whether there is something for a crew to find on this feeder."""
        return self.kind not in ("other_feeder", "load_switching", "outside", "no_fault")
