"""What a locator returns."""

from dataclasses import dataclass

from fltool.locators.posterior import Posterior
from fltool.result import Residual, Status


@dataclass(frozen=True)
class Place:
    """A candidate, by the line's row in the model. A method with no error model leaves out interval and probability."""

    line: int
    fraction: float
    resistance_ohm: float | None = None
    probability: float | None = None
    interval_m: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Finding:
    """`places` are ranked, best first. The search zone follows from `posterior`, where the method has one."""

    places: tuple[Place, ...] = ()
    posterior: Posterior | None = None
    status: Status = "located"
    reason: str | None = None
    fault_type: str | None = None  # where the method knows better than the lead recorder alone
    residuals: tuple[Residual, ...] = ()
    warnings: tuple[str, ...] = ()


def undetermined(reason: str) -> Finding:
    return Finding(status="undetermined", reason=reason)
