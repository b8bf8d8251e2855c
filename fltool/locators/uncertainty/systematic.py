"""The systematic errors, which are the same in every event: those of the lines and of the instrument transformers.

`wls` and `line` weight their fits by these errors, and `calibrate` estimates their values. Each is a share of its
quantity, or an angle in radians. The causes of the lines' errors are listed in `line_errors`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from fltool.locators.uncertainty.line_errors import (
    CONDUCTORS,
    EARTH_RETURN,
    LENGTHS,
    LINE_ERRORS,
    constructions_of,
    line_parts_ohm,
)
from fltool.locators.uncertainty.mixture import GROSS_ERROR_SIZE_PROBABILITIES, GROSS_ERROR_SIZES, GrossError
from fltool.network.model import Feeder
from fltool.phases.arrays import Array
from fltool.records.channels import SIGNALS
from fltool.settings import Settings
from fltool.site import Recorder, Site

# The errors that are common to all lines, each with the parts of a line's impedance that it scales.
_SHARED = {name: parts for error in LINE_ERRORS for name, parts in error.components.items()}
# How each of a recorder's 14 errors scales its six signals. The rows are six ratio errors, six angle errors, and the
# ratio errors that are common to the three VTs and to the three CTs.
# Derived: a small ratio error e scales a phasor by 1 + e, and a small angle error by 1 + j e.
TRANSDUCER_PARTS = np.vstack([np.eye(6), 1j * np.eye(6), np.repeat(np.eye(2), 3, axis=1)])

# The prior probability of each gross error, and its size as a multiple of the setting. The percentages are for the
# default settings.
# Tuned: judgements, adjusted on the simulated reference archives in docs/reference/figures.md.
_CONDUCTOR_PRIOR = 0.07
_CONDUCTOR_TIMES = (15, 3)  # another conductor changes resistance by 30 % and reactance by 6 %
_EARTH_RETURN_PRIOR = 0.06
_EARTH_RETURN_TIMES = 3.1  # other soil or a missing neutral changes the earth return by 25 %
_LENGTH_PRIOR = 0.08
_LENGTH_TIMES = 4  # sag and slack add to all lengths, with a standard deviation of 4 %
_LENGTH_BIAS = 1.5  # and a mean of this many standard deviations, which is 6 %
_CT_SET_PRIOR = 0.05
_VT_SET_PRIOR = 0.02
_ONE_TRANSDUCER_PRIOR = 0.003
_TRANSDUCER_TIMES = 7  # CTs are 5 % off, and VTs 2 %

# The rest are engineering judgement, not fitted.
_LINE_GROUP_TIMES = 3  # the length error of one calibrated group of lines, as a multiple of the setting
# This share of each usual error is taken to vary from fault to fault, with conductor temperature, soil and CT flux. No
# calibration removes it.
_VARYING_SHARE = 0.6
_UNTESTED_DOUBT = 0.5  # the standard deviation of an untested line's correction, as a share of that correction
_LARGEST_GROSS_ERROR = 0.5  # whatever the settings; a linear model does not hold for more
_LEAST_GROWTH = 0.2  # prevents a division by zero if a correction leaves no impedance
_MOST_CONSTRUCTIONS = 6  # only those with most effect on the records are tried for a gross error


def transducer_names(recorder: str) -> list[str]:
    """Return the names of a recorder's 14 errors, in the order of TRANSDUCER_PARTS. Calibration files store them."""
    own = [f"{what} of {recorder} {signal}" for what in ("ratio", "angle") for signal in SIGNALS]
    return [*own, f"ratio of the VTs at {recorder}", f"ratio of the CTs at {recorder}"]


@dataclass(frozen=True, eq=False)
class SystematicGrossError:
    """A possible gross error among the systematic ones.

    `errors` are the indices of the errors that it affects, and `sizes` their standard deviations. The other fields are
    as in `GrossError`.
    """

    prior: float
    errors: Array
    sizes: Array
    describe: Callable[[Array], str]  # given the errors' values
    scales: bool = False
    bias: float = 0.0


class SystematicErrors:
    """The systematic errors of a site, in the order of `names`, with the values that its calibration gives them.

    The tested lines are those that carried a confirmed fault's current. On them, and at the recorders that saw such a
    fault, only the uncertainty that the calibration leaves counts. The other lines share the soil and the constructions,
    so they are corrected too. But each of their errors still counts in full, and so does a doubt about that correction.
    """

    def __init__(self, site: Site) -> None:
        self.site, calibration = site, site.calibration
        tested = dict(calibration.tested) if calibration else {}
        named = constructions_of(site.feeder).astype(object)
        named[list(tested)] = [line.construction for line in tested.values()]
        self.constructions, self.kind_of_line = np.unique(named.astype(str), return_inverse=True)
        count = len(self.constructions)
        # A line's kind is its construction if it was not tested, and its calibrated group if it was.
        self.line_groups, first, group = np.unique([line.stretch for line in tested.values()], True, True)
        construction_of_kind = np.append(np.arange(count), self.kind_of_line[list(tested)][first]).astype(int)
        self.kind_of_line[list(tested)] = count + group
        self.kind_count = len(construction_of_kind)
        self.names = [
            *(f"{part} of construction {name}" for part in ("resistance", "reactance") for name in self.constructions),
            *_SHARED,
            *(name for recorder in site.recorders for name in transducer_names(recorder.name)),
            *(f"length of {name}" for name in self.line_groups),
        ]
        self.first_shared, self.first_transducer = 2 * count, 2 * count + len(_SHARED)
        self.first_group = len(self.names) - len(self.line_groups)
        # (errors, kinds, 4): how much of each part of each kind of line an error scales.
        self._parts = np.zeros((len(self.names), self.kind_count, 4))
        self._parts[: 2 * count, :, :2] = np.eye(2 * count).reshape(-1, 2, count).mT[:, construction_of_kind]
        self._parts[self.first_shared : self.first_transducer] = np.array(list(_SHARED.values()))[:, None]
        self._parts[self.first_group :, count:, :2] = np.eye(len(self.line_groups))[..., None]
        # How much of the correction the untested lines get. None, if the user may have put it into the model already.
        self._carried = 0.0 if calibration and calibration.has_edited_lines else 1.0
        # `_left` maps the true errors to what remains of them after calibration. `_noise` is the calibration's own.
        self.value, self._left = np.zeros(len(self.names)), np.eye(len(self.names))
        self._noise = np.empty((0, len(self.names)))
        self._other_gross_errors_cached = lru_cache(4)(self._other_gross_errors)  # they are the same for every event
        if calibration:
            stated = np.array(calibration.names, str)[:, None] == np.array(self.names)
            for recorder in site.recorders:
                stated[:, self.of_recorder(recorder)] &= recorder.name in calibration.recorders
            left = calibration.covariance / calibration.before_sd**2
            variances, axes = np.linalg.eigh(calibration.covariance - left @ calibration.covariance)
            self.value = calibration.value @ stated
            self._left += stated.T @ (left - np.eye(len(left))) @ stated
            self._noise = (axes * np.sqrt(variances.clip(0))).T @ stated

    def of_recorder(self, recorder: Recorder) -> slice:
        """Return the positions of a recorder's errors in `names`."""
        first = self.first_transducer + len(TRANSDUCER_PARTS) * [r.name for r in self.site.recorders].index(
            recorder.name
        )
        return slice(first, first + len(TRANSDUCER_PARTS))

    @cached_property
    def shares(self) -> Array:
        """The calibration's correction of each impedance part, with shape (kinds, 4)."""
        shares = np.tensordot(self.value, self._parts, 1)
        shares[: len(self.constructions)] *= self._carried
        return shares

    @cached_property
    def growth(self) -> Array:
        """Each corrected impedance part divided by the model's, with shape (kinds, 4). Errors are shares of the model's."""
        return (1 + np.tile(self.shares[:, :2], 2) + self.shares * [0, 0, 1, 1]).clip(_LEAST_GROWTH)

    @cached_property
    def feeder(self) -> Feeder:
        """The model with the calibration's corrections."""
        feeder = self.site.feeder
        if self.site.calibration is None:
            return feeder
        by_line = self.shares[self.kind_of_line]
        z_ohm = feeder.lines.z_ohm + np.einsum("lp,lpij->lij", by_line, line_parts_ohm(feeder.lines))
        return replace(feeder, lines=replace(feeder.lines, z_ohm=z_ohm))

    def correction(self, recorder: Recorder) -> Array:
        """Return the factors that correct a recorder's six readings."""
        return 1 / (1 + self.value[self.of_recorder(recorder)] @ TRANSDUCER_PARTS)

    def effects(self, per_part: Array, per_reading: Iterable[tuple[Recorder, Array]]) -> Array:
        """Return the effect of each error, at a size of 1, on n values.

        The shape is (2, errors, n): first through the untested lines, then through the tested lines and the recorders.
        `per_part`, with shape (kinds, 4, n), is the effect of doubling each impedance part of each kind of line.
        `per_reading` pairs each recorder with the effects of TRANSDUCER_PARTS, with shape (14, n).
        """
        effects = (self._by_part @ per_part.reshape(-1, per_part.shape[2])).reshape(2, len(self.names), -1)
        for recorder, rows in per_reading:
            effects[1, self.of_recorder(recorder)] = rows
        return effects

    @cached_property
    def _by_part(self) -> sparse.csr_array:
        """`_parts` as one matrix, with rows for the untested kinds of line and then for the tested ones."""
        is_tested = (np.arange(self.kind_count) >= len(self.constructions))[:, None]
        return sparse.csr_array(
            np.vstack([self._parts * ~is_tested, self._parts * is_tested]).reshape(2 * len(self.names), -1)
        )

    def remaining(self, effects: Array, usual_sd: Array) -> tuple[Array, Array]:
        """Return the effect of each error after calibration, and further rows of independent noise.

        The noise is that of the calibration's own faults, the part of each error that varies from fault to fault, and the
        doubt about the correction of the untested lines.
        """
        untested, tested = effects
        if self.site.calibration is None:
            return untested + tested, tested[:0]
        varying = (_VARYING_SHARE * usual_sd[:, None] * tested)[: self.first_group]
        doubt = max(_UNTESTED_DOUBT, 1 - self._carried) * self.value @ untested
        return untested + self._left.T @ tested, np.vstack([self._noise @ tested, varying, doubt])

    def usual_sd(self, settings: Settings, transducer_class: tuple[float, float] = (0, 0)) -> Array:
        """Return the usual standard deviation of each error.

        `transducer_class` is the further error of protection-class VTs and CTs. It is added to each phase, and again to
        all three phases together.
        """
        own = np.repeat(np.hypot([settings.vt_error, settings.ct_error], transducer_class), 3)
        shared = [error.common_sd(settings) for error in LINE_ERRORS for _ in error.components]
        transducers = np.tile([*own, *own, *transducer_class], len(self.site.recorders))
        line_groups = np.full(len(self.line_groups), _LINE_GROUP_TIMES * LENGTHS.sd(settings))
        return np.concatenate([np.full(self.first_shared, CONDUCTORS.sd(settings)), shared, transducers, line_groups])

    def wide_sd(self, settings: Settings, transducer_class: tuple[float, float] = (0, 0)) -> Array:
        """Return the standard deviation of each error, with the possible gross errors included."""
        variance = self.usual_sd(settings, transducer_class) ** 2
        for candidate in self._all_gross_errors(settings, np.full(len(self.constructions), _CONDUCTOR_PRIOR / 2)):
            variance[candidate.errors] += (
                candidate.prior
                * candidate.sizes**2
                * (1 + candidate.bias**2)
                * (GROSS_ERROR_SIZE_PROBABILITIES @ GROSS_ERROR_SIZES**2)
            )
        return np.sqrt(variance)

    def candidate_errors(self, settings: Settings, rows: Array) -> list[SystematicGrossError]:
        """Return the gross errors that could affect a residual.

        `rows` gives each error's effect on the residual, with all columns in comparable units.
        """
        count, influence = len(self.constructions), np.linalg.norm(rows, axis=1)
        by_construction = influence[:count] + influence[count : 2 * count]
        priors = _CONDUCTOR_PRIOR * by_construction / max(by_construction.sum(), 1e-30)
        priors[np.argsort(-priors)[_MOST_CONSTRUCTIONS:]] = 0
        return [each for each in self._all_gross_errors(settings, priors) if influence[each.errors] @ each.sizes > 0]

    def _all_gross_errors(self, settings: Settings, conductor_priors: Array) -> list[SystematicGrossError]:
        count = len(self.constructions)
        sizes = np.minimum(CONDUCTORS.sd(settings) * np.array(_CONDUCTOR_TIMES), _LARGEST_GROSS_ERROR)
        conductors = [
            SystematicGrossError(
                conductor_priors[k], np.array([k, count + k]), sizes, _describe_conductor(self.constructions[k])
            )
            for k in np.flatnonzero(conductor_priors)
        ]
        return conductors + self._other_gross_errors_cached(settings)

    def _other_gross_errors(self, settings: Settings) -> list[SystematicGrossError]:
        """Return the gross errors of the earth return, of the lengths and of the instrument transformers."""
        earth_return, length = (
            np.array([self.names.index(name) for name in error.components]) for error in (EARTH_RETURN, LENGTHS)
        )
        earth_return_sizes = np.full(len(earth_return), _EARTH_RETURN_TIMES * EARTH_RETURN.sd(settings))
        length_sizes = np.full(len(length), _LENGTH_TIMES * LENGTHS.sd(settings))
        candidate_errors = [
            SystematicGrossError(_EARTH_RETURN_PRIOR, earth_return, earth_return_sizes, _describe_earth_return),
            SystematicGrossError(_LENGTH_PRIOR, length, length_sizes, _describe_length, scales=True, bias=_LENGTH_BIAS),
        ]
        for recorder in self.site.recorders:
            own = np.arange(len(self.names))[self.of_recorder(recorder)]
            kinds = (("VT", settings.vt_error, _VT_SET_PRIOR), ("CT", settings.ct_error, _CT_SET_PRIOR))
            for number, (kind, error, prior) in enumerate(kinds):
                sizes = np.array([_TRANSDUCER_TIMES * error])
                description = _describe_reading(f"the {kind}s at {recorder.name} read")
                candidate_errors.append(
                    SystematicGrossError(prior, own[[12 + number]], sizes, description, scales=True)
                )
                for phase, letter in enumerate(self.site.phase_names):
                    description = _describe_reading(f"the {kind} of phase {letter} at {recorder.name} reads")
                    candidate_errors.append(
                        SystematicGrossError(_ONE_TRANSDUCER_PRIOR, own[[3 * number + phase]], sizes, description)
                    )
        return [
            replace(candidate, sizes=candidate.sizes.clip(max=_LARGEST_GROSS_ERROR)) for candidate in candidate_errors
        ]


@lru_cache(maxsize=4)
def systematic_errors_of(site: Site) -> SystematicErrors:
    return SystematicErrors(site)


def as_gross_error(candidate: SystematicGrossError, rows: Array) -> GrossError:
    """Express a systematic gross error by its effect on a residual. `rows` gives that effect for each error."""

    def describe(sigmas: Array) -> str:
        return candidate.describe(sigmas * candidate.sizes)

    return GrossError(
        candidate.prior,
        candidate.sizes[:, None] * rows.take(candidate.errors, axis=0),
        describe,
        candidate.scales,
        candidate.bias,
    )


def off_by(share: float, above: str = "above", below: str = "below") -> str:
    return f"about {abs(share) * 100:.0f} % {above if share > 0 else below}"


def _describe_conductor(name: str) -> Callable[[Array], str]:
    return lambda shares: (
        f"construction {name} has another conductor, with a resistance {off_by(shares[0])} the model's and a reactance "
        f"{off_by(shares[1])} it"
    )


def _describe_earth_return(shares: Array) -> str:
    return f"the earth return's resistance is {off_by(shares[0])} the model's, and its reactance {off_by(shares[1])} it"


def _describe_length(shares: Array) -> str:
    """Name both possible causes, since the records can seldom tell a length error from a CT error."""
    lengths, readings = off_by(shares[0], "longer", "shorter"), "low" if shares[0] > 0 else "high"
    return f"the lines are {lengths} than the model has them, or the CTs read too {readings} by the same amount"


def _describe_reading(subject: str) -> Callable[[Array], str]:
    return lambda shares: f"{subject} {off_by(shares[0], 'high', 'low')}"
