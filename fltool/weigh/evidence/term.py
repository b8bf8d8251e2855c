"""What one source of evidence says about every line."""

from dataclasses import dataclass
from typing import Literal

from fltool.notes import Note
from fltool.phases.arrays import Array
from fltool.weigh.hypothesis import Hypothesis


@dataclass(frozen=True, eq=False)
class Term:
    """One term of the sum of log likelihoods. It allows for its source being wrong, so it never rules a line out."""

    source: str
    log_likelihood: Array  # by line
    says: Note
    contradiction: Note | None = None  # to give if the other evidence excludes the lines that this one favours
    concerns: Literal["any place", "an overcurrent", "one fault on the wires"] = "one fault on the wires"
    # The log likelihood if no overcurrent flowed on these lines. Without it, the term's constant is unknown, so the term
    # tells places apart and not hypotheses.
    without_overcurrent: float | None = None

    def applies_to(self, hypothesis: Hypothesis) -> bool:
        """Return whether it says anything about the places of a hypothesis."""
        if self.concerns == "an overcurrent":
            return hypothesis.draws_overcurrent
        return self.concerns == "any place" or hypothesis.kind == "primary"
