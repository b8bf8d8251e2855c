"""Express a confirmed ground fault as an equation in the systematic errors of the lines."""

from dataclasses import replace

import numpy as np

from fltool.errors import InputError
from fltool.locators.charging.constants import Errors, series_impedances_ohm
from fltool.locators.charging.directions import directions_of, lines_ahead
from fltool.locators.charging.transient import transient_at
from fltool.locators.uncertainty.calibration_equations import CalibrationEquations
from fltool.locators.uncertainty.line_errors import line_parts_ohm
from fltool.locators.uncertainty.systematic import systematic_errors_of
from fltool.measure.event import Event
from fltool.network.rooted_tree import RootedTree
from fltool.phases.arrays import PHASES
from fltool.settings import Settings
from fltool.site import Site

_CLEAR_PEAK = 2.0  # Derived: a log likelihood falls by this much at two standard deviations.


def equations_at(site: Site, event: Event, settings: Settings, line: int, fraction: float) -> CalibrationEquations:
    """Return the one equation that the transient gives: the fault loop's apparent reactance, less the model's.

    The lines' errors are the unknowns here, so the transient is fitted without them.
    """
    exact = replace(settings, conductor_error=0.0, earth_error=0.0, length_error=0.0)
    seen = next((each for each in directions_of(site, event).forward if lines_ahead(site, each.recorder)[line]), None)
    transient = "no recorder sees it in that direction" if seen is None else transient_at(site, seen, exact)
    if isinstance(transient, str):
        raise InputError(f"the ground fault on line {site.feeder.lines.names[line]} shows no distance: {transient}")
    sections, fit, transient_hz = transient
    # Each node's reactance is that of the transient's loop, referred to the power frequency.
    zero_ohm, positive_ohm = series_impedances_ohm(sections, np.array([2j * np.pi * transient_hz]), Errors())[:, :, 0]
    section_ohm = (zero_ohm + 2 * positive_ohm).imag / 3 * sections.frequency_hz / transient_hz
    tree = RootedTree(sections.graph, 0)
    first, second = sections.nodes.T
    far, nodes = np.where(tree.depth[first] > tree.depth[second], first, second), np.arange(sections.count)
    node_ohm = tree.along_paths(np.bincount(far, section_ohm, sections.count))
    own = int(np.flatnonzero((sections.line == line) & (sections.span[:, 1] >= fraction - 1e-9))[0])
    true_ohm = np.interp(fraction, sections.span[own], node_ohm[sections.nodes[own]])
    is_on_path = tree.feeds(nodes, far[own])
    is_in_line = is_on_path | tree.feeds(far[own], nodes)
    likelihood = np.where(is_in_line, fit.log_likelihood, -np.inf)
    # The end of the feeder would cut the likelihood off, and its mean would then be biased.
    ends = likelihood[[0, int(np.where(is_in_line, node_ohm, -np.inf).argmax())]]
    if likelihood.max() <= ends.max() + _CLEAR_PEAK:
        raise InputError("its charging transient fits an end of the feeder about as well as the reported place")
    weights = np.exp(likelihood - likelihood.max())
    apparent_ohm = np.average(node_ohm, weights=weights)
    variance = np.average((node_ohm - apparent_ohm) ** 2, weights=weights) + section_ohm[own] ** 2 / 12

    errors, phase = systematic_errors_of(site), PHASES.index(str(event.fault_type)[0])
    path = np.flatnonzero(is_on_path[far] & (sections.line >= 0))
    parts_ohm = line_parts_ohm(site.feeder.lines)[sections.line[path], :, phase, phase].imag * np.diff(
        sections.span[path]
    )
    # At the transient's frequency a cable's current returns in its screens, and says nothing about the earth.
    parts_ohm[sections.is_cable[path]] = 0
    parts_ohm[sections.is_cable[path], 1] = section_ohm[path][sections.is_cable[path]]
    per_part = np.zeros((errors.kind_count, 4))
    np.add.at(per_part, errors.kind_of_line[sections.line[path]], parts_ohm)
    per_m = np.diff(node_ohm[sections.nodes[own]]) / sections.length_m[own]
    residual = np.array([apparent_ohm - true_ohm])
    return CalibrationEquations(residual, errors.effects(per_part[:, :, None], ()), per_m, np.array([[variance]]))
