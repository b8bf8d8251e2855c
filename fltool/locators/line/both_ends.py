"""Locate a fault from both ends of a line.

Both ends must give the same superimposed voltage at the fault. The pre-fault phasors align the clocks, and serve as a
check.
"""

from dataclasses import replace

import numpy as np

from fltool.diagnose.line_ends import Chain
from fltool.locators.line.errors import Variants
from fltool.locators.loop import measuring_loop
from fltool.locators.uncertainty import mixture
from fltool.locators.uncertainty.calibration_equations import CalibrationEquations
from fltool.locators.uncertainty.whitening import lower_factor
from fltool.phases.arrays import TO_SEQUENCE, Array, apply
from fltool.phases.faults import faulted_phases
from fltool.records.channels import CURRENTS, VOLTAGES

# Tuned: judgements, adjusted on the recorded 230 and 500 kV faults in docs/reference/figures.md.
_STANDING_ERROR = 0.02  # the ends' pre-fault voltages may differ by this share without any error in their changes
_HEALTHY_PHASE_SHARE = 0.02  # CTs and coupling can make a healthy phase seem to lose this share of the largest current

# A numerical choice, not fitted.
_NUDGE = 1e-4  # the relative change of frequency over which a derivative is taken
_GRID = np.linspace(0, 1, 21)  # the points of each section that are tried for a first estimate


class BothEnds:
    """The likelihood of each point on a line that is measured at both ends. A point is a section and a share of it."""

    on_line = 1.0  # a through fault is not fitted

    def __init__(self, variants: Variants, fault_type: str) -> None:
        self.variants, self.fault_type = variants, fault_type
        self._healthy = np.delete(np.arange(3), faulted_phases(fault_type))
        # The weights are computed at one point, near the fault. Weights that varied with the location would pull the
        # fit to wherever the errors are largest.
        section, share = np.repeat(np.arange(count := len(variants.chain.rows)), len(_GRID)), np.tile(_GRID, count)
        residuals = self._residuals(section, share)
        standing_v = _STANDING_ERROR * np.abs(variants.states[0][0, 0, VOLTAGES]).max()
        healthy_phase_a = _HEALTHY_PHASE_SHARE * max(np.abs(states[0, 1, CURRENTS]).max() for states in variants.states)
        self._floor = np.diag(
            np.repeat([0, standing_v, 0, healthy_phase_a], [4, 4, *[2 * len(self._healthy)] * 2]) ** 2
        )
        best = len(section) // 2
        for _ in range(3):
            spread = variants.spread(residuals[:, best])
            usual, fixed = (rows.T @ rows for rows in (variants.usual(spread), spread.noise))
            chi2 = np.sum(residuals[0] @ np.linalg.inv(usual + fixed + self._floor) * residuals[0], axis=1)
            best = int(chi2.argmin())
        hypotheses = [
            mixture.ErrorHypothesis(prior, scale**2 * usual + fixed + self._floor, scale)
            for scale, prior in mixture.scales(variants.settings).items()
        ]
        whole_line = residuals[0, -1:] - residuals[0, :1]
        gross_errors = variants.gross_errors(spread, variants.candidate_errors(spread))
        self._mixture = mixture.mixture(-residuals[0, best], whole_line, hypotheses, gross_errors)
        factors = lower_factor(self._mixture.covariances)
        self._whitening = np.linalg.inv(factors).mT
        self._log_weights = self._mixture.log_weights - np.log(factors.diagonal(0, 1, 2)).sum(axis=1)
        self.notes, self.cause = mixture.misfit_notes(self._mixture), self._mixture.cause

    def _carried(self, section: Array, share: Array) -> tuple[Array, Array]:
        """Return each end's voltages and currents at the points, with shape (variants, points, pre-fault and fault, 6)."""
        chain, (near, far) = self.variants.chain, self.variants.states
        # A phasor's `leak` is its part that is not at the power frequency. It is carried along the line by the
        # derivative of the line's equations with frequency.
        faster = replace(
            chain, z_ohm=chain.z_ohm[0] + _NUDGE * chain.z_ohm[0].imag, y_s=chain.y_s[0] + _NUDGE * chain.y_s[0].imag
        )
        carried = []
        for carry, state, leak in zip(
            (Chain.from_start, Chain.from_end), (near, far), self.variants.leaks, strict=True
        ):
            matrices = carry(chain, section, share)
            carried.append(apply(matrices[:, :, None], state[:, None]))
            if leak.any():
                carried[-1][:, :, 1] += (carry(faster, section, share) - matrices[0]) @ leak / _NUDGE
        return carried[0], carried[1]

    def _residuals(self, section: Array, share: Array) -> Array:
        """Return the mismatches between the ends, with shape (variants, points, equations). All are zero at the fault.

        The first four locate the fault, and the rest are checks. The zero-sequence voltage is excluded, because the
        earth return is poorly known and parallel circuits induce their own. The faulted phases' pre-fault currents are
        excluded, because a fire or a tree can draw current long before the fault.
        """
        near, far = self._carried(section, share)
        before_v, during_v = np.moveaxis((near - far)[..., VOLTAGES] @ TO_SEQUENCE[1:].T, 2, 0)
        before_a, during_a = np.moveaxis((near + far)[..., CURRENTS][..., self._healthy], 2, 0)
        return np.ascontiguousarray(np.concatenate([during_v - before_v, before_v, before_a, during_a], axis=2)).view(
            float
        )

    def _chi2(self, section: Array, share: Array) -> Array:
        return np.sum(
            ((self._residuals(section, share)[0] + self._mixture.means[:, None]) @ self._whitening) ** 2, axis=2
        )

    def log_density(self, section: Array, share: Array) -> Array:
        return np.logaddexp.reduce(self._log_weights[:, None] - self._chi2(section, share) / 2, axis=0)

    def misfit(self, section: Array, share: Array) -> float:
        """Return the misfit at a point. The location and the clock each take one degree of freedom."""
        return max(self._mixture.misfit, mixture.misfit_of(self._chi2(section, share).min(), len(self._floor) - 2))

    def calibration_equations(self, section: Array, share: Array, apart_m: float) -> CalibrationEquations:
        """Return the equations at the first of two points. The second lies `apart_m` further on, and gives the slope."""
        residuals = self._residuals(section, share)
        spread = self.variants.spread(residuals[:, 0])
        covariance = spread.per_event.T @ spread.per_event + spread.noise.T @ spread.noise + self._floor
        return CalibrationEquations(
            -residuals[0, 0], spread.effects, (residuals[0, 1] - residuals[0, 0]) / apart_m, covariance
        )

    def resistance_ohm(self, section: Array, share: Array) -> Array:
        by_volts, by_amps = measuring_loop(self.fault_type)
        total = np.add(*self._carried(section, share))[0, :, 1]
        return (total[:, VOLTAGES] @ by_volts / 2 / (total[:, CURRENTS] @ by_amps)).real
