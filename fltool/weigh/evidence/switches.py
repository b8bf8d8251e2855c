"""Check the switch states of an event against its records."""

import numpy as np

from fltool.diagnose.diagnosis import EventKind
from fltool.diagnose.rotation import exchanged_site
from fltool.locators.dispatch import run_method
from fltool.locators.finding import Place
from fltool.measure.event import Event
from fltool.notes import Note
from fltool.settings import Settings
from fltool.site import Site

# Derived: the log likelihood that is lost by one measurement that is three standard deviations off.
_CLEARLY_WORSE = 4.5
_AT_OPEN_POINT_M = 50.0  # engineering judgement: about one span


def switch_state_notes(as_modelled: Site, event: Event) -> list[Note]:
    """Fit the event to both networks, and give a note if the model's own switch states fit far better."""
    as_modelled = exchanged_site(as_modelled) if event.turns_acb else as_modelled
    if _log_evidence(event.site, event) >= _log_evidence(as_modelled, event) - _CLEARLY_WORSE:
        return []
    is_reported = event.kind == EventKind.REPORTED_CURRENT
    return [
        Note("switch_states_contradicted", by="the current, which fits" if is_reported else "the waveforms, which fit")
    ]


def open_point_notes(site: Site, best: Place) -> list[Note]:
    """Give a note if the fit stops at an open point. A fault beyond a tie that is really closed gives such a fit."""
    lines = site.feeder.lines
    if lines.closed.all():
        return []
    ties = np.flatnonzero(~lines.closed)
    away_m = site.topology.between_m(best.line, best.fraction, ties, np.array([[0.0], [1.0]])).min(axis=0)
    return [Note("at_open_point", line=lines.names[ties[away_m.argmin()]])] if away_m.min() <= _AT_OPEN_POINT_M else []


def _log_evidence(site: Site, event: Event) -> float:
    posterior = run_method(site, event, "auto", Settings())[1].posterior
    return posterior.log_evidence if posterior else -np.inf
