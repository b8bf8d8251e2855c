"""Sort the effects of the errors on a residual into the usual errors, noise and gross errors, as the mixture takes them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fltool.locators.line import errors
from fltool.locators.uncertainty import mixture
from fltool.locators.uncertainty.mixture import GrossError
from fltool.locators.uncertainty.systematic import TRANSDUCER_PARTS, SystematicErrors, as_gross_error
from fltool.phases.arrays import Array
from fltool.settings import Settings
from fltool.site import Recorder

# The classes that may be far larger than usual: the prior probability of that, the multiple, and the cause.
# Engineering judgement, not fitted.
_GROSS = {
    errors.UNSTEADY: (0.1, 2.5, "the fault was not steady"),
    errors.UNTRANSPOSED: (0.15, 4.0, "the line is not as evenly transposed as its data say"),
    errors.SOURCE: (0.05, 3.0, "a source is far from its modelled strength"),
}


@dataclass(frozen=True, eq=False)
class Spread:
    """The effect of every error on some real values."""

    classes: Array
    rows: Array  # (errors, values)
    kinds: Array  # of the lines
    recorders: list[Recorder]
    systematic: SystematicErrors
    settings: Settings

    def of(self, *classes: str) -> Array:
        return self.rows[np.isin(self.classes, classes)]

    @cached_property
    def effects(self) -> Array:
        """The effects of the systematic errors, as `SystematicErrors.effects` gives them."""
        per_part = np.zeros((self.systematic.kind_count, 4, self.rows.shape[1]))
        per_part[self.kinds] = self.of(errors.LINE_PART).reshape(len(self.kinds), 4, -1)
        per_reading = self.of(errors.TRANSDUCER).reshape(len(self.recorders), len(TRANSDUCER_PARTS), -1)
        return self.systematic.effects(per_part, zip(self.recorders, per_reading, strict=True))

    @cached_property
    def _systematic_sd(self) -> Array:
        return self.systematic.usual_sd(self.settings, errors.PROTECTION_CLASS)

    @cached_property
    def _after_calibration(self) -> tuple[Array, Array]:
        return self.systematic.remaining(self.effects, self._systematic_sd)

    @cached_property
    def per_event(self) -> Array:
        """The covariance of the errors that are not systematic, and that the mixture scales."""
        return _covariance(self.of(errors.PER_EVENT, *_GROSS))

    @cached_property
    def usual(self) -> Array:
        """The covariance of all the errors that the mixture scales."""
        return self.per_event + _covariance(self._systematic_sd[:, None] * self._after_calibration[0])

    @cached_property
    def noise(self) -> Array:
        """The covariance of the other errors."""
        return _covariance(np.vstack([self.of(errors.NOISE), self._after_calibration[1]]))

    def mixture(self, residual: Array, along_line: Array) -> mixture.Mixture:
        """Weigh the sizes of the errors against a residual. `along_line` is its change over the length of the line."""
        # Smaller errors are not tried. The usual ones allow for much that good records lack, and a close fit does not
        # show that the lines' data are exact.
        hypotheses = [
            mixture.ErrorHypothesis(prior, scale**2 * self.usual + self.noise, scale)
            for scale, prior in mixture.scales(self.settings).items()
            if scale >= 1
        ]
        remaining = self._after_calibration[0]
        candidates = self.systematic.candidate_errors(
            self.settings, remaining / np.sqrt((self.usual + self.noise).diagonal())
        )
        gross_errors = [as_gross_error(candidate, remaining) for candidate in candidates]
        gross_errors += [_gross_error(self.of(name), *each) for name, each in _GROSS.items() if self.of(name).any()]
        return mixture.mixture(-residual, along_line[None], hypotheses, gross_errors)


def _covariance(rows: Array) -> Array:
    return rows.T @ rows


def _gross_error(rows: Array, prior: float, multiple: float, cause: str) -> GrossError:
    return GrossError(prior, multiple * rows, lambda sizes: cause)
