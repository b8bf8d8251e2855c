"""What a locator returns."""

import math
from dataclasses import dataclass
from typing import Literal, Protocol

from fltool.locators.posterior import Posterior
from fltool.notes import Note
from fltool.result import Residual


@dataclass(frozen=True)
class Place:
    """A candidate location. `line` is a row of the model, and `fraction` is measured from that line's bus1.

    A method with no error model gives no probability and no interval.
    """

    line: int
    fraction: float
    resistance_ohm: float | None = None
    probability: float | None = None
    interval_m: tuple[float, float] | None = None
    arc_v: float | None = None


class PlaceDetails(Protocol):
    """Details that a method can give for any location.

    Other evidence may change the candidates after the method has run, so the details are computed on request.
    """

    def completed(self, place: Place) -> Place:
        """Return the place with the fault resistance and the arc voltage filled in."""

    def residuals(self, place: Place) -> tuple[Residual, ...]: ...


@dataclass(frozen=True)
class Absence:
    """A method's evidence that there is no fault on the searched lines."""

    kind: Literal["outside", "no_fault"]
    says: Note
    log_odds: float = math.inf  # against a fault on the lines, with the prior odds included


@dataclass(frozen=True, eq=False)
class Finding:
    """The outcome of one method.

    `places` are ranked, best first. The search zone is computed from `posterior`, if there is one. A method that gives
    a posterior and `details` may leave `places` empty, and they are then taken from the posterior.
    """

    places: tuple[Place, ...] = ()
    posterior: Posterior | None = None
    reason: Note | None = None  # why the fault has no place
    absence: Absence | None = None
    fault_type: str | None = None  # given if the method knows more than the reference recorder shows
    residuals: tuple[Residual, ...] = ()
    notes: tuple[Note, ...] = ()
    details: PlaceDetails | None = None
    searched_m: float | None = None  # the length searched; if given, a zone that covers nearly all of it is refused
    unmodelled_error_m: float = 0.0  # the 95 % limit of an error that the posterior leaves out; it widens the zone

    @property
    def has_place(self) -> bool:
        return bool(self.places) or self.posterior is not None


def undetermined(because: str) -> Finding:
    """Return the finding of a method that ran and could not place the fault."""
    return Finding(reason=Note("method_failed", because=because))
