"""The load that was interrupted when a fault cleared, compared with the load that each line of the model carries."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fltool.network.loadflow import base_flow, line_currents_a
from fltool.network.model import Feeder
from fltool.phases.arrays import Array
from fltool.phases.faults import faulted_phases
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.timeline.fault_interval import FaultInterval
from fltool.site import Recorder, Site

# Tuned on simulated faults with fuses and motors. A lateral carries a little less than its share of the model's load,
# because three-phase motors take part of the total.
_USUAL_SHARE = 0.87
_SHARE_ERROR = 0.15
_LOAD_DRIFT_SHARE = 0.004  # of the load: how much it varies by itself within a record
# Motors that recover from the sag change the healthy phases' currents. A larger change than this share is interrupted load.
_MOST_MOTOR_SHARE = 0.04
# The probability that the load changed for another reason, such as contactors dropping out, and by up to what share.
_MISLEADING_CHANCE = 0.05
_MISLEADING_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class LostLoad:
    """The power that was interrupted on the faulted phases, its standard error, and their whole pre-fault power."""

    lost_w: float
    sd_w: float
    whole_w: float
    carried_w: Array  # by each line before the fault, as the model shares it out

    @property
    def least_seen_w(self) -> float:
        return 2 * self.sd_w

    @property
    def is_seen(self) -> bool:
        return self.lost_w > self.least_seen_w

    def likelihood(self, carried_w: Array | float) -> Array:
        """Return the likelihood that a line carrying `carried_w` was opened, as a density per share of the whole load."""
        expected_w = _USUAL_SHARE * carried_w
        sd_w = np.hypot(self.sd_w, _SHARE_ERROR * expected_w)
        normal = np.exp(-(((self.lost_w - expected_w) / sd_w) ** 2) / 2) * self.whole_w / (np.sqrt(2 * np.pi) * sd_w)
        return (1 - _MISLEADING_CHANCE) * normal + _MISLEADING_CHANCE / _MISLEADING_SHARE


def lost_load(site: Site, reference: Recorder, interval: FaultInterval) -> LostLoad | None:
    """Compare the pre-fault and post-fault load. Returns None where the record or the model lacks what that needs."""
    if interval.after is None or not np.isfinite(interval.after).all() or not len(site.feeder.sources):
        return None
    faulted = np.isin(np.arange(3), faulted_phases(interval.fault_type))
    before_v, carried_w = interval.before[VOLTAGES], np.abs(_line_powers_w(site.feeder) @ faulted)
    whole_w = float((before_v * interval.before[CURRENTS].conj()).real @ faulted)
    if whole_w <= 0 or carried_w[reference.line] <= 0:
        return None
    turn = np.exp(1j * np.angle(np.vdot(interval.after[VOLTAGES], before_v)))
    lost_a = interval.before[CURRENTS] - turn * interval.after[CURRENTS]
    healthy_change = np.abs(lost_a[~faulted]).max(initial=0) / np.abs(interval.before[CURRENTS]).max()
    if faulted.sum() == 1 and healthy_change < _MOST_MOTOR_SHARE:
        # Motors draw no residual current, so the residual shows the interrupted load alone.
        lost_a, error_share = lost_a.sum() * faulted, _LOAD_DRIFT_SHARE
    else:
        error_share = _MOST_MOTOR_SHARE / 2
    lost_w = float((before_v * lost_a.conj()).real @ faulted)
    return LostLoad(lost_w, error_share * whole_w, whole_w, carried_w * whole_w / carried_w[reference.line])


@lru_cache(maxsize=4)
def _line_powers_w(feeder: Feeder) -> Array:
    """Return the real power in each phase of each line, at the model's stated load."""
    voltage_v = base_flow(feeder).voltage_v
    return (voltage_v[feeder.lines.nodes1] * line_currents_a(feeder, voltage_v)[0].conj()).real
