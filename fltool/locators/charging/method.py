"""The method `charging`: the feeder from the recorders' directions, and the distance from the charging transient.

Hänninen (VTT Publications 453, 2001) describes the transient.
docs/methods/charging.md says how this method differs from his.
"""

from dataclasses import dataclass, replace

import numpy as np

from fltool.errors import listing
from fltool.locators.charging.calibration import equations_at
from fltool.locators.charging.directions import Directions, direction_notes, directions_of
from fltool.locators.charging.fit import Fit
from fltool.locators.charging.sections import Sections
from fltool.locators.charging.transient import Transient, transient_at
from fltool.locators.finding import Absence, Finding, Place, undetermined
from fltool.locators.model_gaps import frequency_obstacle, impedance_obstacle, zero_sequence_obstacle
from fltool.locators.posterior import Posterior
from fltool.locators.uncertainty.calibration_equations import CalibrationEquations
from fltool.measure.event import Event, Measurement
from fltool.network.grounding import grounding_at
from fltool.notes import Note
from fltool.phases.arrays import Array
from fltool.result import Residual
from fltool.settings import Settings
from fltool.site import Site

# Engineering judgement, not fitted.
_WRONG_DIRECTION = 0.001  # the factor by which each objecting recorder lowers a line's density
_WRONG_FIT = 0.005  # the chance that the fit misleads, as when the model has a wrong conductor
# Numerical choices, not fitted.
_CELLS = 4  # in each section
_NEGLIGIBLE = 40.0


@dataclass(frozen=True, eq=False)
class _Details:
    sections: Sections
    fit: Fit

    def completed(self, place: Place) -> Place:
        if place.line not in self.sections.line:
            return place
        node = self.sections.node_at(place.line, place.fraction)
        return replace(place, resistance_ohm=float(self.fit.resistance_ohm[node]), arc_v=float(self.fit.arc_v[node]))

    def residuals(self, place: Place) -> tuple[Residual, ...]:
        return ()


def obstacle(site: Site, event: Event) -> str | None:
    if event.timeline.ground_fault is None:
        return (
            "a ground fault on an ungrounded or resonant-grounded network, or on another feeder of the same bus, draws too "
            "little current here to be located from phasors; give the faulted feeder's waveforms, or use fault indicators"
        )
    return frequency_obstacle(site, event)


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    directions = directions_of(site, event)
    if not directions.forward or not directions.searched.any():
        return _without_feeder(site, event, directions)
    notes = [*direction_notes(directions), *_grounding_notes(site, event)]
    transient: Transient | str = (
        impedance_obstacle(site)
        or zero_sequence_obstacle(site, event)
        or _nearest_transient(site, directions, settings)
    )
    if isinstance(transient, str):
        notes.insert(0, Note("direction_only", part=_part(site, directions), because=transient))
        return Finding(posterior=_posterior(site, directions, None), notes=tuple(notes))
    details = _Details(transient.sections, transient.fit)
    return Finding(posterior=_posterior(site, directions, transient), notes=tuple(notes), details=details)


def calibration_equations(
    site: Site, event: Event, settings: Settings, line: int, fraction: float
) -> CalibrationEquations:
    """Return the equations in the systematic errors for a fault that is known to be at this point."""
    return equations_at(site, event, settings, line, fraction)


def _nearest_transient(site: Site, directions: Directions, settings: Settings) -> Transient | str:
    """Fit the transient at the recorder nearest to the fault that shows one. If none does, say why not."""
    if directions.objections[directions.searched].min():
        return "the recorders disagree on the direction"
    reasons = []
    for seen in directions.forward:
        if not isinstance(found := transient_at(site, seen, settings), str):
            return found
        reasons.append(found)
    return reasons[0]


def _names(observations: list[Measurement]) -> str:
    return f"recorder{'s' * (len(observations) > 1)} {listing(seen.recorder.name for seen in observations)}"


def _part(site: Site, directions: Directions) -> str:
    """Describe the lines that the directions allow."""
    if directions.objections[directions.searched].min():
        return f"the lines ahead of {_names(directions.forward)}"
    nearest, lines, allowed = directions.forward[0].recorder, site.feeder.lines, directions.allowed
    touched = {*lines.bus1[allowed].tolist(), *lines.bus2[allowed].tolist()} - {nearest.bus}
    beyond = [seen for seen in directions.reverse if seen.recorder.bus in touched]
    if beyond:
        return f"the feeder between recorder {nearest.name} and {_names(beyond)}"
    return f"the feeder ahead of recorder {nearest.name}"


def _without_feeder(site: Site, event: Event, directions: Directions) -> Finding:
    """Return the finding when no recorder sees the fault ahead of it."""
    fault, name = event.timeline.ground_fault, event.reference.recorder.name
    assert fault is not None
    if directions.reverse:
        bus = min((seen.recorder.bus for seen in directions.reverse), key=site.from_source_m.__getitem__)
        says = Note("ground_fault_behind", recorders=_names(directions.reverse), bus=site.feeder.buses.names[bus])
        return Finding(absence=Absence("outside", says), notes=tuple(direction_notes(directions)[:1]))
    if any(note.excludes_signals for note in event.notes):
        return Finding(reason=Note("direction_excluded", displacement_pu=fault.displacement_pu))
    if not directions.searched.any():
        cause = "no searched line of the model has the faulted phase; check the model's phases"
    elif fault.quantities.residual_a is None or event.reference.recorder.line is None:
        cause = "no record has a feeder's residual current; add the records of the feeders' relays"
    elif fault.direction == "disputed":
        cause = (
            f"its {fault.strike_count} strikes disagree on the direction at recorder {name}, as they do when two feeders "
            "are faulted; add the other feeders' records"
        )
    elif fault.inception is None:
        cause = (
            "the record begins after its inception, and the steady current shows no direction; give an earlier record"
        )
    else:
        cause = (
            f"the residual current at recorder {name} is too small to show a direction; add the other feeders' records"
        )
    displaced = f"a ground fault displaced the neutral by {fault.displacement_pu:.0%} of the phase voltage"
    return undetermined(f"{displaced}, but its feeder is unknown: {cause}")


def _grounding_notes(site: Site, event: Event) -> list[Note]:
    grounding = grounding_at(site.topology, event.reference.recorder.bus)
    if grounding is None or grounding.is_high_impedance or grounding.may_be_a_coil:
        return []
    return [Note("grounding_differs", grounding=grounding.kind)]


def _posterior(site: Site, directions: Directions, transient: Transient | None) -> Posterior:
    """Combine the directions with the transient's likelihood, which is interpolated between the nodes."""
    length_m, whole = site.feeder.lines.length_m, directions.searched.copy()
    line, span, log_likelihood = np.empty(0, int), np.empty((0, 2)), np.empty(0)
    if transient:
        line, span, log_likelihood = _cells(transient, directions.searched)
        whole[line] = False
        cell_m = np.diff(span)[:, 0] * length_m[line] * directions.allowed[line]
        mean = np.average(np.exp(log_likelihood), weights=cell_m) if cell_m.any() else 0
        log_likelihood = np.log(np.exp(log_likelihood) + _WRONG_FIT * mean + np.exp(-_NEGLIGIBLE))
    # The fit says nothing of the lines that it did not cover, so they have its mean likelihood.
    elsewhere = np.log(max(mean, np.exp(-_NEGLIGIBLE))) if transient else 0.0
    line, span = np.append(line, np.flatnonzero(whole)), np.vstack([span, np.tile([0, 1], (whole.sum(), 1))])
    log_density = np.append(log_likelihood, np.full(whole.sum(), elsewhere))
    log_density += directions.objections[line] * np.log(_WRONG_DIRECTION)
    order = np.lexsort((span[:, 0], line))
    line, (start, end) = line[order], span[order].T
    return Posterior(line, start, end, (end - start) * length_m[line], (start + end) / 2, log_density[order])


def _cells(transient: Transient, searched: Array) -> tuple[Array, Array, Array]:
    """Return the line, the span and the log likelihood of each cell of the fitted sections."""
    sections, at_nodes = transient.sections, transient.fit.log_likelihood
    kept = (sections.line >= 0) & searched[sections.line]
    at_ends = np.maximum(at_nodes - at_nodes.max(), -_NEGLIGIBLE)[sections.nodes[kept]]
    shares = np.linspace(0, 1, _CELLS + 1)
    edges, values = (each @ np.array([1 - shares, shares]) for each in (sections.span[kept], at_ends))
    span = np.stack([edges[:, :-1], edges[:, 1:]], axis=2).reshape(-1, 2)
    return np.repeat(sections.line[kept], _CELLS), span, ((values[:, :-1] + values[:, 1:]) / 2).ravel()
