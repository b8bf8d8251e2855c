"""Locate a fault from one end of a line.

The fault is resistive, so its voltage is in phase with its current. The far end feeds an unknown share of that current,
so the likelihood is summed over a range of far sources.
"""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from fltool.locators.line.errors import Variants
from fltool.locators.loop import measuring_loop
from fltool.locators.uncertainty import mixture
from fltool.locators.uncertainty.calibration_equations import CalibrationEquations
from fltool.phases.arrays import TO_SEQUENCE, Array, apply
from fltool.records.channels import CURRENTS, VOLTAGES

# The far source's impedance is unknown. These multiples of the near source's magnitude are taken as equally likely.
# Tuned: engineering judgement, with the recorded 230 and 500 kV faults of docs/reference/figures.md in view.
_FAR_SOURCES = np.geomspace(1 / 9, 9, 7) * np.exp(1j * np.radians(80))
# Derived: large enough to act as an open circuit beside any line's impedance.
_NO_LOAD_OHM = 1e6


class OneEnd:
    """The likelihood of each point on a line that is measured at one end. A point is a section and a share of it."""

    notes, cause = (), None  # one equation for one unknown reveals no error

    def __init__(self, variants: Variants, fault_type: str) -> None:
        self.variants, self.fault_type = variants, fault_type
        before, during = variants.states[0][0]
        change_v, change_a = (during - before).reshape(2, 3) @ TO_SEQUENCE[1]
        far_v, far_a = (variants.chain.whole[0] @ before).reshape(2, 3) @ TO_SEQUENCE[1]
        # A stiff bus here says little about the other one, so the line's own impedance sets a floor.
        line_ohm = abs(variants.chain.z_ohm[0].sum(axis=0)[0] @ [1, -0.5, -0.5])
        sources_ohm = max(abs(change_v / change_a), 0.2 * line_ohm) * _FAR_SOURCES * variants.far_source_turn[:, None]
        # Or there is no source, but only the load that the line fed.
        load_ohm = far_v / far_a if (far_v * far_a.conjugate()).real > 0 else _NO_LOAD_OHM
        self.far_ohm = np.column_stack([sources_ohm, np.full(len(sources_ohm), load_ohm)])
        self._far_bus = np.array([len(variants.chain.rows) - 1]), np.ones(1)
        self._candidate_errors = variants.candidate_errors(
            variants.spread(self._at_fault(*self._far_bus)[0][..., 0].imag)
        )

    def _at_fault(self, section: Array, share: Array) -> tuple[Array, Array]:
        """Return the loop voltage, with the fault current as its angle reference, and the magnitude of that current.

        Both have shape (variants, far sources, points).
        """
        chain, (by_volts, by_amps) = self.variants.chain, measuring_loop(self.fault_type)
        before, during = (
            apply(chain.from_start(section, share), state[:, None]) for state in self.variants.states[0].swapaxes(0, 1)
        )
        change = during - before
        # Three columns span all the states that the far source's impedance allows, carried to the point.
        carried = chain.from_end(section, share)[:, None]
        allowed = carried[..., CURRENTS] - carried[..., VOLTAGES] * self.far_ohm[:, :, None, None, None]
        shares = np.linalg.solve(allowed[..., VOLTAGES, :], change[:, None, :, VOLTAGES, None])
        fault_a = (change[:, None, :, CURRENTS] + (allowed[..., CURRENTS, :] @ shares)[..., 0]) @ by_amps
        turn = np.exp(-1j * np.angle(fault_a)) * self.variants.fault_turn[:, None, None]
        return (during[..., VOLTAGES] @ by_volts)[:, None] * turn, np.abs(fault_a)

    def _hypotheses(self, values: Array) -> tuple[Array, Array]:
        """Return the log prior of each error hypothesis, and the standard deviation of `values` under each."""
        spread, scales = self.variants.spread(values.reshape(len(values), -1)), mixture.scales(self.variants.settings)
        usual, noise = (np.sum(rows**2, axis=0) for rows in (self.variants.usual(spread), spread.noise))
        gross_errors = self.variants.gross_errors(spread, self._candidate_errors)
        odds = np.outer(
            mixture.GROSS_ERROR_SIZE_PROBABILITIES, [each.prior / (1 - each.prior) for each in gross_errors]
        )
        added = np.multiply.outer(
            mixture.GROSS_ERROR_SIZES**2, [(1 + each.bias**2) * np.sum(each.rows**2, axis=0) for each in gross_errors]
        )
        priors = np.append(list(scales.values()), scales[1.0] * odds)
        variances = noise + np.vstack([np.outer(np.square(list(scales)), usual), usual + added.reshape(odds.size, -1)])
        return np.log(priors / priors.sum())[:, None, None], np.sqrt(variances).reshape(-1, *values.shape[1:])

    def _sigmas(self, section: Array, share: Array) -> tuple[Array, Array, Array, Array]:
        """Return four arrays that broadcast to (hypotheses, far sources, points).

        They are the log prior, the resistive and the reactive loop voltage in standard deviations, and the reactive
        voltage's standard deviation in volts.
        """
        loop_v, _ = self._at_fault(section, share)
        (log_prior, real_v), (_, imaginary_v) = self._hypotheses(loop_v.real), self._hypotheses(loop_v.imag)
        return log_prior, loop_v[0].real / real_v, loop_v[0].imag / imaginary_v, imaginary_v

    def log_density(self, section: Array, share: Array) -> Array:
        log_prior, resistive, reactive, spread_v = self._sigmas(section, share)
        # A bolted fault has zero resistance within its error, so only a clearly negative resistance is penalised.
        return logsumexp(log_prior + log_ndtr(resistive + 2) - reactive**2 / 2 - np.log(spread_v), axis=(0, 1))

    def misfit(self, section: Array, share: Array) -> float:
        """Return the misfit at a point, under the likeliest hypothesis."""
        log_prior, resistive, reactive, spread_v = self._sigmas(section, share)
        chi2 = reactive**2 + resistive.clip(max=0) ** 2
        return mixture.misfit_of(chi2.flat[np.argmax(log_prior - chi2 / 2 - np.log(spread_v))], 1)

    def resistance_ohm(self, section: Array, share: Array) -> Array:
        loop_v, fault_a = self._at_fault(section, share)
        return np.median(loop_v[0].real / fault_a[0], axis=0)

    @property
    def on_line(self) -> float:
        """The probability that the fault is on the line. The loop's reactive voltage at the far bus is then negative."""
        log_prior, _, reactive, _ = self._sigmas(*self._far_bus)
        return float(np.sum(np.exp(log_prior) * ndtr(-reactive), axis=0).mean())

    def calibration_equations(self, section: Array, share: Array, apart_m: float) -> CalibrationEquations:
        """Return the equations at the first of two points. The second lies `apart_m` further on, and gives the slope."""
        reactive_v = self._at_fault(section, share)[0].imag
        mean_v = reactive_v.mean(axis=1)
        spread = self.variants.spread(mean_v[:, :1])
        variance = np.sum(spread.per_event**2) + np.sum(spread.noise**2) + reactive_v[0, :, 0].var()
        return CalibrationEquations(
            -mean_v[0, :1], spread.effects, np.diff(mean_v[0]) / apart_m, np.array([[variance]])
        )
