"""`two-ended`: place the fault where the voltages calculated from the two ends of the line agree."""

import numpy as np

from fltool.diagnose.line_ends import find_ends
from fltool.locators.classic.roots import OVERREACH, overreach, roots
from fltool.locators.finding import Finding, Place, undetermined
from fltool.measure.event import Event
from fltool.notes import Note
from fltool.phases.arrays import TO_SEQUENCE, Array
from fltool.records.channels import VOLTAGES
from fltool.settings import Settings
from fltool.site import Site


def obstacle(site: Site, event: Event) -> str | None:
    ends = find_ends(site, event.measured)
    if ends is None or ends.far is None:
        return "no two recorders give three voltages and three currents at the ends of a line without branches or taps"
    if ends.passes_through:
        return f"the fault is not between recorders {ends.near.recorder.name} and {ends.far.recorder.name}"
    return None


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    """Match the superimposed negative-sequence voltages from both ends, or their magnitudes without a common clock."""
    ends = find_ends(site, event.measured)
    assert ends is not None and ends.far is not None
    chain, near, far = ends.chain, ends.near.phasors.change, ends.far.phasors.change
    # A three-phase fault has no negative sequence, so its superimposed positive sequence is used.
    sequence = TO_SEQUENCE[1 if ends.fault_type in ("ABC", "ABCG") else 2]
    by_clock = np.exp(-1j * ends.clock_error_rad)

    def from_each_end_v(section: Array, share: Array) -> tuple[Array, Array]:
        return (
            chain.from_start(section, share)[:, VOLTAGES] @ near @ sequence,
            chain.from_end(section, share)[:, VOLTAGES] @ far @ sequence * by_clock,
        )

    end_section, end_share = np.array([0, len(chain.rows) - 1]), np.array([0.0, 1.0])
    at_start_v, at_end_v = np.subtract(*from_each_end_v(end_section, end_share))

    def mismatch_v(section: Array, share: Array) -> Array:
        near_v, far_v = from_each_end_v(section, share)
        if ends.synchronized:
            return ((near_v - far_v) * np.exp(-1j * np.angle(at_start_v - at_end_v))).real
        return np.abs(far_v) - np.abs(near_v)

    notes, searched = ends.notes, np.flatnonzero(site.feeder.faultable[chain.rows])
    section, share = roots(mismatch_v, searched)
    if not len(section):
        length_m, outer = site.feeder.lines.length_m[chain.rows], searched[[0, -1]]
        close = overreach(mismatch_v, outer, end_share) * length_m[outer] < OVERREACH * length_m.sum()
        section, share = outer[close], end_share[close]
        notes += (Note("just_beyond_an_end"),)
    if not len(section):
        return undetermined(
            "the voltages calculated from the two ends agree nowhere on the line; check the line's data, and the CT and VT "
            "ratios"
        )
    fraction = np.where(chain.forward[section], share, 1 - share)
    places = tuple(map(Place, chain.rows[section].tolist(), fraction.tolist()))
    return Finding(places, fault_type=ends.fault_type, notes=notes)
