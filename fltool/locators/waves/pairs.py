"""Calculate a distance from each pair of arrivals on opposite sides of the faulted branch.

This is the second stage of Galvez and Abur (2022, section II-D). Numbers in brackets are that paper's equations.
"""

from dataclasses import dataclass

import numpy as np

from fltool.phases.arrays import Array

# The paper finds outliers with the median, but gives no threshold. These are the customary three deviations, not fitted.
_OUTLIER_DEVIATIONS = 3.0
# Derived: a normal distribution's standard deviation is 1 / 0.6745 times its median absolute deviation (MAD).
_MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True, eq=False)
class Pairs:
    """The results of the pairs, one entry each. Distances are measured from end a of the branch."""

    fault_time_s: Array  # the inception time, equation (34)
    section: Array  # the faulted section, counted from 0, equation (36)
    distance_m: Array  # equation (39)


def terminal_times_s(arrival_s: Array, from_a_s: Array, from_b_s: Array, a_later_s: float = 0.0) -> tuple[Array, Array]:
    """Return the times at which the front passed end a and end b, by equations (23) to (26).

    Each recorder gives one estimate, for the end that its quickest path leaves by: its arrival time minus its travel
    time from that end. `a_later_s` is roughly how much later the front passed end a than end b. The paper takes it to
    be 0.
    """
    by_a_s = from_a_s + a_later_s
    return (arrival_s - from_a_s)[by_a_s < from_b_s], (arrival_s - from_b_s)[from_b_s < by_a_s]


def pair_up(at_a_s: Array, at_b_s: Array, section_s: Array, speed_m_per_s: Array) -> Pairs:
    """Locate the fault from every pair of a time at end a and a time at end b, by equations (33) to (38).

        inception time = (t_a + t_b - the branch's travel time) / 2

    The sections are in order from end a. A result beyond either end is extrapolated at the speed of the end section.
    """
    at_a_s, at_b_s = (times.ravel() for times in np.meshgrid(at_a_s, at_b_s, indexing="ij"))
    fault_time_s = (at_a_s + at_b_s - section_s.sum()) / 2
    starts_s, starts_m = (np.cumsum(steps) - steps for steps in (section_s, section_s * speed_m_per_s))
    section = np.searchsorted(starts_s[1:], at_a_s - fault_time_s)
    return Pairs(
        fault_time_s, section, starts_m[section] + speed_m_per_s[section] * (at_a_s - fault_time_s - starts_s[section])
    )


def inliers(distance_m: Array) -> Array:
    """Return a mask of the distances that lie within three scaled median absolute deviations of the median."""
    off_m = np.abs(distance_m - np.median(distance_m))
    return off_m <= _OUTLIER_DEVIATIONS * _MAD_TO_SIGMA * np.median(off_m)
