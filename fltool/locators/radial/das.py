"""`das`: Das's sequence-domain method, as given by Lotfifard (2011, section A.1.3). See docs/methods/published.md."""

from dataclasses import replace

import numpy as np

from fltool.locators.finding import Finding
from fltool.locators.radial.equations import divided, self_and_mutual_ohm
from fltool.locators.radial.flows import Sending
from fltool.locators.radial.iteration import Scheme, Trial
from fltool.locators.radial.ladder import Ladder
from fltool.locators.radial.loading import LoadedFeeder, loaded_feeder
from fltool.locators.radial.requirements import substation_phasors
from fltool.locators.radial.search import in_batches, search
from fltool.locators.radial.sections import sections_for
from fltool.locators.radial.solutions import UNRANKED, Solution, finding_from
from fltool.locators.radial.unexplained import by_unexplained_current
from fltool.measure.event import Event
from fltool.network.model import Feeder
from fltool.phases.arrays import TO_SEQUENCE, Array
from fltool.phases.faults import relay_loop
from fltool.settings import Settings
from fltool.site import Site

_FROM_SEQUENCE = np.linalg.inv(TO_SEQUENCE)

obstacle = substation_phasors


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    loaded = loaded_feeder(site, event)
    transposed = replace(loaded, ladder=Ladder(loaded.tree, _transposed(loaded.ladder.feeder)))
    sections = sections_for(transposed)
    # On transposed lines a section's loop reactance is the modified reactance of (A.10): (2 X1 + X0) / 3, or X1.
    guess = (_apparent_reactance_ohm(loaded) - sections.start_ohm) / sections.own_ohm
    solutions = list(search(transposed, sections, guess, Scheme(equation=sequence_fraction)))
    ranked = by_unexplained_current(loaded, _on_phase_matrices(loaded, solutions))
    return finding_from(loaded, event, sections, ranked, UNRANKED)


def sequence_fraction(fault_type: str, sending: Sending, fault_a: Array) -> Array:
    """Return the fraction of each section at which the fault's impedance is purely resistive, by equation (A.11).

        fraction = Im(V conj(I_f)) / Im(Z I conj(I_f))

    V, Z I and I_f are each summed over the sequence networks, as the fault type connects them.
    """
    join = _join(fault_type)
    self_ohm, mutual_ohm = self_and_mutual_ohm(sending.z_ohm)
    sequence_ohm = np.column_stack([self_ohm + 2 * mutual_ohm, self_ohm - mutual_ohm, self_ohm - mutual_ohm])
    start_v = sending.voltage_v @ TO_SEQUENCE.T @ join
    drop_v = (sequence_ohm * (sending.current_a @ TO_SEQUENCE.T)) @ join
    conjugate_a = (fault_a @ TO_SEQUENCE.T @ join).conj()
    return divided((start_v * conjugate_a).imag, (drop_v * conjugate_a).imag)


def _join(fault_type: str) -> Array:
    """Return the weights of the zero, positive and negative sequence in the fault loop.

    The loop voltage is V0 + V1 + V2 for AG, V1 - V2 for BC, and V1 for ABC. The weights are rotated for faults on other
    phases. A three-phase fault uses the positive sequence, because Z1 is the mean over the three pairs of phases.
    """
    return np.array([0, 1, 0]) if fault_type == "ABC" else relay_loop(fault_type) @ _FROM_SEQUENCE


def _apparent_reactance_ohm(loaded: LoadedFeeder) -> float:
    loop = _join(loaded.fault_type) @ TO_SEQUENCE
    return float(divided(loop @ loaded.substation_v, loop @ loaded.substation_a).imag)


def _transposed(feeder: Feeder) -> Feeder:
    """Return the feeder with every line transposed, so that Z0 and Z1 describe it fully."""
    lines = feeder.lines
    self_ohm, mutual_ohm = self_and_mutual_ohm(lines.z_ohm)
    z_ohm = np.where(np.eye(3), self_ohm[:, None, None], mutual_ohm[:, None, None])
    has_pair = lines.has_phase[:, :, None] & lines.has_phase[:, None, :]
    return replace(feeder, lines=replace(lines, z_ohm=z_ohm * has_pair))


def _on_phase_matrices(loaded: LoadedFeeder, solutions: list[Solution]) -> dict[Solution, Trial]:
    """Iterate each solution's section again with the model's untransposed lines, for the ranking only.

    Transposing the lines leaves more current unexplained than choosing a wrong branch does.
    """
    lines = np.array([solution.line for solution in solutions], int)
    start = np.array([solution.fraction for solution in solutions])
    return dict(zip(solutions, in_batches(loaded, lines, start, Scheme()), strict=True))
