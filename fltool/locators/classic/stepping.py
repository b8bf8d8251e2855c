"""Solve a one-ended method's equation along every section and lateral downstream of the recorder.

docs/methods/classic.md gives the equations.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fltool.errors import listing
from fltool.locators.classic.paths import Paths, meshed_ahead, paths_ahead
from fltool.locators.classic.roots import OVERREACH, overreach, roots
from fltool.locators.finding import Finding, Place, undetermined
from fltool.locators.loop import measuring_loop
from fltool.measure.event import Event
from fltool.notes import in_own_words
from fltool.phases.arrays import TO_SEQUENCE, Array
from fltool.phases.faults import faulted_phases
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.phasors.estimation import Phasors
from fltool.site import Site


@dataclass(frozen=True, eq=False)
class Loop:
    """The fault loop as measured at the recorder, with the line's voltage drop and impedance to each trial point."""

    phasors: Phasors
    fault_type: str
    drop_v: Array  # along the line, with the coupling from the other phases
    line_ohm: Array  # positive sequence

    @property
    def voltage_v(self) -> complex:
        return complex(self.phasors.during[VOLTAGES] @ measuring_loop(self.fault_type)[0])

    @property
    def fault_v(self) -> Array:
        return self.voltage_v - self.drop_v

    def fed_a(self, phase_a: Array) -> complex:
        """Combine three phase currents into the fault loop's current, without the zero sequence."""
        return complex(phase_a @ measuring_loop(self.fault_type)[1])

    @property
    def change_a(self) -> complex:
        """The loop's superimposed current: the fault value minus the pre-fault value."""
        return self.fed_a(self.phasors.change[CURRENTS])

    def fault_a(self, ahead_ohm: complex) -> Array:
        """Return the total fault current from both sides: I_f = dI (Z_s + Z_ahead) / (Z_ahead - m Z).

        dI is the superimposed current, Z_s the measured source impedance, and m Z the line's impedance to the trial
        point. `ahead_ohm` is the impedance of the unfaulted network downstream of the recorder.
        """
        source_ohm = -positive_ohm(self.phasors.change)
        return self.change_a * (source_ohm + ahead_ohm) / (ahead_ohm - self.line_ohm)

    def reactive_v(self, polarising_a: Array | complex) -> Array:
        """Return the component of the fault's voltage that leads the polarising current by 90 degrees.

        It is zero at a resistive fault, provided that the polarising current is in phase with the fault current.
        """
        return (self.fault_v * np.exp(-1j * np.angle(polarising_a))).imag


# A method's equation returns a residual voltage. It is positive before the fault, and zero at the fault.
Equation = Callable[[Loop], Array]


def positive_ohm(signals: Array) -> complex:
    """Return V1 / I1 from the six phasors va to ic."""
    return (TO_SEQUENCE[1] @ signals[VOLTAGES]) / (TO_SEQUENCE[1] @ signals[CURRENTS])


def obstacle(site: Site, event: Event) -> str | None:
    recorder, phasors = event.reference.recorder, event.reference.phasors
    if phasors is None or recorder.line is None or not (phasors.has(VOLTAGES) and phasors.has(CURRENTS)):
        return "no recorder gives three voltages and three line currents, with their angles"
    if event.fault_type is None:
        return f"recorder {recorder.name} does not show the fault's type"
    if phasors.lacks_zero_sequence and len(faulted_phases(event.fault_type)) == 1:
        return f"a ground fault needs voltages to ground, and recorder {recorder.name} has them between phases"
    if meshed_ahead(site, recorder):
        return f"the lines ahead of recorder {recorder.name} form a mesh, and this method needs them radial; use wls"
    return None


def step(site: Site, event: Event, equation: Equation, fault_a: Callable[[Loop], Array] | None = None) -> Finding:
    """Return every point at which `equation` holds as a candidate, followed by any near misses.

    A method that estimates the fault current passes it as `fault_a`. Its candidates then have a resistance.
    """
    phasors, kind = event.reference.phasors, event.fault_type
    assert phasors is not None and kind is not None
    paths = paths_ahead(site, event.reference.recorder)
    loop_at = _loop_along(paths, phasors, kind)

    def residual_v(section: Array, share: Array) -> Array:
        return equation(loop_at(section, share))

    searched = _searched(site, event, paths)
    root_section, root_share = _trunk_first(site, paths, *roots(residual_v, searched))
    end_section, end_share = _near_misses(site, paths, residual_v, searched)
    section, share = np.append(root_section, end_section), np.append(root_share, end_share)
    warnings = _caveats(site, paths, exact=len(root_section), found=len(section))
    if not len(section):
        reason = (
            "no line with the phases of this fault lies at the calculated distance; fault resistance or infeed can "
            "cause this"
        )
        return replace(
            undetermined(f"{reason}; try --method auto"), notes=in_own_words("published_method_limit", warnings)
        )
    loop = loop_at(section, share)
    ohms = [None] * len(section) if fault_a is None else (loop.fault_v / fault_a(loop)).real.clip(0).tolist()
    fraction = np.where(paths.forward[section], share, 1 - share)
    return Finding(
        tuple(map(Place, paths.rows[section].tolist(), fraction.tolist(), ohms)),
        notes=in_own_words("published_method_limit", warnings),
    )


def step_with_infeed(site: Site, event: Event, ahead_ohm: complex) -> Finding:
    """Solve the quadratic of Eriksson and of Novosel. The two methods differ only in how they obtain `ahead_ohm`."""
    return step(
        site, event, lambda loop: loop.reactive_v(loop.fault_a(ahead_ohm)), lambda loop: loop.fault_a(ahead_ohm)
    )


def _loop_along(paths: Paths, phasors: Phasors, fault_type: str) -> Callable[[Array, Array], Loop]:
    """Return a function that gives the loop at any (section, share of its length)."""
    voltage_weights, _ = measuring_loop(fault_type)
    current_a = phasors.during[CURRENTS]
    upstream_v = paths.upstream_ohm @ current_a @ voltage_weights
    own_v = paths.own_ohm @ current_a @ voltage_weights

    def loop_at(section: Array, share: Array) -> Loop:
        drop_v = upstream_v[section] + share * own_v[section]
        line_ohm = paths.upstream_positive_ohm[section] + share * paths.own_positive_ohm[section]
        return Loop(phasors, fault_type, drop_v, line_ohm)

    return loop_at


def _searched(site: Site, event: Event, paths: Paths) -> Array:
    """Return the sections that have the faulted phases, and that the fault indicators allow."""
    has_phases = site.feeder.lines.has_phase[:, faulted_phases(str(event.fault_type))].all(axis=1)
    allowed = site.feeder.faultable & has_phases
    if event.indicated is not None:
        allowed &= event.indicated
    return np.flatnonzero(allowed[paths.rows])


def _trunk_first(site: Site, paths: Paths, section: Array, share: Array) -> tuple[Array, Array]:
    """Sort the roots: lines with more phases first, and then the nearest. The equation itself can't rank them."""
    phases = site.feeder.lines.has_phase[paths.rows[section]].sum(axis=1)
    order = np.lexsort((share, paths.upstream_m[section], -phases))
    return section[order], share[order]


def _near_misses(
    site: Site, paths: Paths, residual_v: Callable[[Array, Array], Array], searched: Array
) -> tuple[Array, Array]:
    """Return the ends of the searched lines that a root falls just beyond, with the nearest miss first."""
    length_m = site.feeder.lines.length_m[paths.rows]
    # Switches and regulators have no length, so a section that ends at one is followed by what lies beyond it.
    entered, left = site.topology.islands(site.topology.edge_m == 0)[paths.buses[searched]].T
    last = searched[~np.isin(left, entered)]
    first = searched[~np.isin(entered, left)]
    section = np.append(last, first)
    share = np.append(np.ones(len(last)), np.zeros(len(first)))
    miss_m = overreach(residual_v, section, share) * length_m[section]
    miss = miss_m / (paths.upstream_m + length_m)[section].clip(1e-3)
    close = np.flatnonzero(miss < OVERREACH)
    close = close[np.argsort(miss[close])]
    return section[close], share[close]


def _caveats(site: Site, paths: Paths, exact: int, found: int) -> tuple[str, ...]:
    caveats = []
    if found > 1:
        caveats.append(f"{found} places fit, and this method can't tell them apart; use fault indicators, or wls")
    if found and not exact:
        caveats.append(
            "the calculated distance is just off the searched lines, so the nearest line end is given; the fault may "
            "lie beyond it"
        )
    if len(paths.excluded):
        caveats.append(
            f"lines behind a transformer are not searched: {listing(site.feeder.lines.names[paths.excluded])}"
        )
    return tuple(caveats)
