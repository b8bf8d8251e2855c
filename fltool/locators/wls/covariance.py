"""The covariance of the measurements' errors, and the hypotheses about it that `mixture` weighs.

A real vector holds the real and imaginary part of each measurement side by side. The pre-fault measurements come first,
and those during the fault follow.
"""

from dataclasses import dataclass

import numpy as np

from fltool.locators.prefault import Prefault
from fltool.locators.uncertainty import mixture
from fltool.locators.uncertainty.mixture import ErrorHypothesis, GrossError
from fltool.locators.uncertainty.systematic import SystematicErrors, as_gross_error
from fltool.locators.uncertainty.whitening import whitened
from fltool.locators.wls.gross_errors import gross_errors_of
from fltool.locators.wls.measurements import Measurements
from fltool.locators.wls.sensitivities import motors
from fltool.locators.wls.sensitivities.assembly import ErrorSources, Sensitivities, real
from fltool.locators.wls.sensitivities.loads import REACTIVE_SHARE
from fltool.locators.wls.sensitivities.state import State, any_angle, state
from fltool.measure.event import Event
from fltool.phases.arrays import Array
from fltool.settings import Settings

_REDUCED_SCALE, _WITHOUT_MOTORS, _WITH_MOTORS = range(3)  # the families of hypotheses, each pooled by itself

# The three below are engineering judgement, not fitted.
_USUAL_AGE_CYCLES = 2.0  # the time since inception that is assumed for phasors from a table
# Hidden power is load and generation that the model lacks. These amounts are tried, as shares of the model's load.
_HIDDEN_SHARES = (0.01, 0.03, 0.1, 0.3, 1.0)
_LIGHTEST_LOAD = 0.35  # if a feeder takes less than this share of the model's load, generation may supply the rest


@dataclass(frozen=True, eq=False)
class Budget:
    """The error budget near one fault, for the pre-fault and the fault measurements together."""

    during: Sensitivities
    systematic: Array  # as `SystematicErrors.effects` gives them
    usual: Array  # the covariance of the other errors that the mixture scales
    fixed: Array  # the covariance of clocks, noise and hidden power
    motors: Array  # the covariance if all the load were motors


class Errors:
    """The error model of one event. The pre-fault part is computed once, since it is the same for every fault tried."""

    def __init__(
        self,
        prefault: Prefault,
        measurements: Measurements,
        systematic: SystematicErrors,
        settings: Settings,
        event: Event,
    ) -> None:
        self.prefault, self.measurements, self.systematic = prefault, measurements, systematic
        self.settings, self.arc = settings, event.arc
        self._causes = ErrorSources(prefault, measurements, systematic, settings, event.arc)
        self._motors = motors.possible_motors(prefault, _age_cycles(event))
        self._usual_sd = systematic.usual_sd(settings)
        modelled = measurements.read(prefault.flow.voltage_v)
        measured = measurements.with_angles(
            np.where(np.isfinite(measurements.before), measurements.before, modelled), modelled
        )
        self.residual_before = (measured - modelled).view(float)
        self._before = self._causes.effects(state(prefault, measurements, prefault.flow.voltage_v, measured), False)
        self._usual_before = _shared(self._before, self._before) + _gram(self._before.own_usual)
        unmeasured = real(any_angle(np.diag(np.abs(modelled) * ~np.isfinite(measurements.before))))
        self._noise_before = _gram(self._before.own_noise) + _gram(unmeasured)
        self.hidden_share = max(self._likeliest_hidden_share(), _LIGHTEST_LOAD - prefault.load_scale)

    def _likeliest_hidden_share(self) -> float:
        """Return the amount of unmodelled load and generation that best explains the pre-fault residual."""
        before = self._before
        usual = self._systematic_covariance(before.systematic)[1] + self._usual_before
        hidden = np.multiply.outer(np.square(_HIDDEN_SHARES), _gram(before.hidden))
        fixed = self._noise_before + _gram(before.clocks) + hidden
        _, whites, log_determinants = whitened(self.residual_before, usual + fixed)
        return _HIDDEN_SHARES[np.argmin(np.sum(whites**2, axis=1) + 2 * log_determinants)]

    def arc_ohm(self, fault_a: Array | None = None) -> complex:
        """Return the arc's equivalent impedance at the fault current `fault_a`, or else at the recorder's current."""
        if self.arc is None:
            return 0j
        return self.arc.phasor_v / (self.arc.current_a if fault_a is None else max(np.abs(fault_a).max(), 1e-9))

    def budget(self, now: State) -> Budget:
        """Return the error budget, linearised at the network state `now`."""
        before, during = self._before, self._causes.effects(now, True)
        usual = _over_both(
            self._usual_before, _shared(during, during) + _gram(during.own_usual), _shared(before, during)
        )
        fixed = _over_both(self._noise_before, _gram(during.own_noise))
        fixed += _gram(np.hstack([before.clocks, during.clocks]))
        fixed += self.hidden_share**2 * _gram(np.hstack([before.hidden, during.hidden]))
        of_motors = _gram(self._motors.rows(now, during.loads_answer).view(float))
        systematic = np.concatenate([before.systematic, during.systematic], axis=2)
        return Budget(during, systematic, usual, fixed, _over_both(0 * of_motors, of_motors))

    def hypotheses(
        self, budget: Budget, with_systematic: bool = True
    ) -> tuple[list[ErrorHypothesis], list[GrossError]]:
        """Return the hypotheses for each scale of the usual errors and each share of motors, and the gross errors."""
        rows, of_systematic = self._systematic_covariance(budget.systematic, with_systematic)
        usual, hypotheses = budget.usual + of_systematic, []
        for scale, prior in mixture.scales(self.settings).items():
            plain = scale**2 * usual + budget.fixed
            if scale < 1:
                # Motors are not combined with the reduced scale, since the two together can fit a wrong branch closely.
                # A calibration states how large the remaining errors are, so those are never scaled down.
                if self.systematic.site.calibration is None:
                    hypotheses.append(ErrorHypothesis(prior, plain, scale, _REDUCED_SCALE))
                continue
            for share, motor_prior in motors.SHARES.items():
                family = _WITH_MOTORS if share else _WITHOUT_MOTORS
                hypotheses.append(ErrorHypothesis(prior * motor_prior, plain + share**2 * budget.motors, scale, family))
        unit = np.sqrt(usual.diagonal() + budget.fixed.diagonal())
        candidate_errors = self.systematic.candidate_errors(self.settings, rows / unit) if with_systematic else []
        of_event = gross_errors_of(self._causes, self._before, budget.during, unit)
        return hypotheses, [*(as_gross_error(candidate, rows) for candidate in candidate_errors), *of_event]

    def usual_covariance(self, budget: Budget) -> Array:
        """Return the covariance of all the errors that the mixture scales, at their usual size."""
        return budget.usual + self._systematic_covariance(budget.systematic)[1]

    def _systematic_covariance(self, effects: Array, with_systematic: bool = True) -> tuple[Array, Array]:
        """Return the effect of each systematic error, and the covariance of all of them at their usual size."""
        rows, noise = self.systematic.remaining(effects, self._usual_sd)
        return rows, with_systematic * _gram(self._usual_sd[:, None] * rows) + _gram(noise)


def _age_cycles(event: Event) -> float:
    """Return the time from fault inception to the middle of the measuring window, in cycles."""
    if (found := event.reference.disturbance) is None:
        return _USUAL_AGE_CYCLES
    return float(np.mean(event.sampled_spans or found.fault_window))


def _gram(rows: Array) -> Array:
    """Return the covariance of independent errors, where each row is the effect of one standard deviation."""
    return rows.T @ rows


def _over_both(before: Array, during: Array, between: Array | None = None) -> Array:
    """Assemble one covariance from the pre-fault block, the fault block and the block between them."""
    count = len(before)
    whole = np.zeros((2 * count, 2 * count))
    whole[:count, :count], whole[count:, count:] = before, during
    if between is not None:
        whole[:count, count:], whole[count:, :count] = between, between.T
    return whole


def _shared(one: Sensitivities, other: Sensitivities) -> Array:
    """Return the covariance between two states that is due to the usual errors which act on both."""
    of_sizes = one.each_load.T @ other.each_load
    # A power-factor error has j times the effect of a size error, so its covariance is the same one rotated.
    of_power_factors = _times_j(_times_j(of_sizes).T).T
    return one.usual.T @ other.usual + of_sizes + REACTIVE_SHARE**2 * of_power_factors


def _times_j(rows: Array) -> Array:
    """Multiply by j, where the rows hold real and imaginary parts side by side."""
    return (1j * np.ascontiguousarray(rows).view(complex)).view(float)
