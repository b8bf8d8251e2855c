"""Rule out the methods that a site can't use, and rank the rest by error, after Lotfifard (2011), chapters 4 and 5."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fltool.locators import METHODS
from fltool.locators.dispatch import METHODS_FOR, obstacle_to
from fltool.locators.methods import Reads
from fltool.measure.event import Event
from fltool.phases.arrays import Array
from fltool.pipeline import conclude
from fltool.report.places import places_of
from fltool.settings import Settings
from fltool.site import Site
from fltool.studies.selection.eligibility import equipment_caveats, unfit_for_phasors, unfit_for_waves
from fltool.studies.selection.point_estimate import moments, points
from fltool.studies.selection.trials import PHASOR_INPUTS, WAVE_INPUTS, Trial, shapes
from fltool.studies.simulation.equipment import Equipment
from fltool.studies.simulation.model_errors import draw_deviations
from fltool.studies.simulation.scenarios import draw_faults, live_lines
from fltool.studies.simulation.sources import with_sources

DEVIATIONS = 4
# This many faults are drawn for each one kept. They are sorted by distance, and the middle one of each group is kept.
_DRAWS_PER_FAULT = 9
# A first candidate that is this share of the fault's distance off its path sends the crew down another branch.
_OFF_PATH_SHARE = 0.02
# With more than this share of its answers on a wrong branch, the best method still needs meters.
_OFTEN_WRONG = 0.1


@dataclass(frozen=True)
class Rating:
    """One method's errors, over the faults that it located.

    An error is the first candidate's distance from the reference recorder, minus the fault's distance.
    """

    method: str
    answered: int  # the faults that it located at every point
    mean_m: float
    deviation_m: float
    bound_m: float  # the magnitude of the mean, plus DEVIATIONS standard deviations
    wrong_branch: float  # the share of its answers
    main_input: str
    input_shares: dict[str, float]  # of the variance that the inputs cause


@dataclass(frozen=True)
class Selection:
    """The ranked methods, best first, and those that were ruled out."""

    faults: int
    ranking: tuple[Rating, ...]
    ruled_out: dict[str, str]  # each method's reason
    warnings: tuple[str, ...]


def make_trials(
    site: Site,
    equipment: Mapping[str, Equipment],
    settings: Settings,
    count: int,
    most_ohm: float,
    seed: int,
    source_kv: float | None = None,
) -> list[Trial]:
    """Return faults that are spread evenly over the distances from the reference recorder."""
    rng = np.random.default_rng(seed)
    sourced = with_sources(site, source_kv)
    drawn = draw_faults(site, count * _DRAWS_PER_FAULT, rng, among=_watched_lines(site))
    drawn.sort(key=lambda fault: float(site.topology.to_points_m(site.bus_m, fault.line, fault.fraction)))
    trials = []
    for fault in drawn[_DRAWS_PER_FAULT // 2 :: _DRAWS_PER_FAULT]:
        signs = {name: np.sign(values) for name, values in draw_deviations(site, rng).items()}
        trials.append(Trial(site, sourced, equipment, settings, fault, most_ohm, signs))
    return trials


def _watched_lines(site: Site) -> Array:
    """Return a mask of the live lines downstream of the current recorders, or of all live lines in a mesh."""
    live, lines = live_lines(site), site.feeder.lines
    aheads = [site.ahead_of(recorder) for recorder in site.recorders if recorder.line is not None]
    if not aheads or any(ahead is None for ahead in aheads):
        return live
    ahead = np.any(np.array(aheads), axis=0)
    return live & (ahead[lines.bus1] | ahead[lines.bus2]) if ahead[lines.bus2[live]].any() else live


def select_method(
    trials: Sequence[Trial], methods: Sequence[str], progress: Callable[[], None] = lambda: None
) -> Selection:
    """Try each method on each trial, and rank them. `progress` is called twice for each trial."""
    equipment = {recorder.name: trials[0].equipment[recorder.name] for recorder in trials[0].site.recorders}
    devices = list(equipment.values())
    unfit: dict[Reads, str | None] = dict.fromkeys(Reads, unfit_for_phasors(devices))
    unfit[Reads.WAVEFRONTS] = unfit_for_waves(devices)
    unfit[Reads.CHARGING_TRANSIENT] = "the trials have no charging transient; try it on records from `fltool simulate`"
    ruled_out = {name: reason for name in methods if (reason := unfit[METHODS[name].reads])}
    ratings = []
    for waves, inputs in ((False, PHASOR_INPUTS), (True, WAVE_INPUTS)):
        family = [
            name for name in methods if (METHODS[name].reads == Reads.WAVEFRONTS) == waves and name not in ruled_out
        ]
        by_trial = []
        for trial in trials:
            by_trial.append(_tried(trial, family, inputs, trial.wave_event if waves else trial.phasor_event))
            progress()
        for name in family:
            outcomes = [of_trial[name] for of_trial in by_trial]
            if answered := [outcome for outcome in outcomes if not isinstance(outcome, str)]:
                ratings.append(_rating(name, inputs, np.array(answered)))
            else:
                ruled_out[name] = str(outcomes[0])
    # A method that locates half the faults or fewer is ranked last, since it may have skipped the hard ones.
    ratings.sort(key=lambda rating: (2 * rating.answered <= len(trials), rating.bound_m))
    warnings = (*equipment_caveats(equipment), *_caveats(ratings, len(trials)))
    return Selection(len(trials), tuple(ratings), ruled_out, warnings)


def _tried(
    trial: Trial, methods: list[str], inputs: tuple[str, ...], event_at: Callable[[Array], Event | None]
) -> Mapping[str, list[tuple[float, bool]] | str]:
    """Return each method's `error_of` at every trial point, or the reason why it failed at one of them."""
    errors: dict[str, list[tuple[float, bool]]] = {name: [] for name in methods}
    reasons: dict[str, str] = {}
    for scores in points(shapes(inputs)):
        running = [name for name in methods if name not in reasons]
        if not running:
            break
        event = event_at(scores)
        for name in running:
            outcome = error_of(trial, event, name) if event else "the fault reaches no recorder's trigger level"
            if isinstance(outcome, str):
                reasons[name] = outcome
            else:
                errors[name].append(outcome)
    return errors | reasons


def error_of(trial: Trial, event: Event, method: str) -> tuple[float, bool] | str:
    """Return the first candidate's error in metres and whether it is on a wrong branch, or why there is no candidate."""
    site, fault = trial.site, trial.place
    if event.kind in METHODS_FOR and (obstacle := obstacle_to(method, event.site, event)):
        return obstacle
    analysis = conclude(event, method, trial.settings)
    if analysis.result.status != "located":
        return f"it gave no answer: {analysis.result.reason}"
    first = places_of(analysis.weighing)[0]
    true_m, found_m = (float(site.topology.to_points_m(site.bus_m, at.line, at.fraction)) for at in (fault, first))
    off_path_m = site.topology.between_m(fault.line, fault.fraction, first.line, first.fraction) - abs(found_m - true_m)
    return found_m - true_m, bool(off_path_m / 2 > _OFF_PATH_SHARE * true_m)


def _rating(method: str, inputs: tuple[str, ...], outcomes: Array) -> Rating:
    """Rate a method from its outcomes, with shape (faults, points, 2).

    The faults are equally likely, so the spread of their mean errors adds to the variance.
    """
    error_m, wrong = np.moveaxis(outcomes, 2, 0)
    means_m, variances = moments(shapes(inputs), error_m)
    by_input = variances.mean(axis=0)
    mean_m, deviation_m = float(means_m.mean()), float(np.sqrt(by_input.sum() + means_m.var()))
    shares = by_input / (by_input.sum() or 1)
    return Rating(
        method,
        len(error_m),
        round(mean_m, 1),
        round(deviation_m, 1),
        round(abs(mean_m) + DEVIATIONS * deviation_m, 1),
        round(float(wrong.mean()), 3),
        inputs[shares.argmax()],
        {name: round(float(share), 3) for name, share in zip(inputs, shares, strict=True)},
    )


def _caveats(ratings: list[Rating], count: int) -> list[str]:
    caveats = []
    if ratings and ratings[0].wrong_branch > _OFTEN_WRONG:
        caveats.append(
            f"{ratings[0].method} put the wrong branch first in {ratings[0].wrong_branch:.0%} of its answers, which an "
            "error in distance does not show; `fltool place --for sag` proposes meters that tell branches apart"
        )
    if ratings and ratings[0].answered < count:
        caveats.append(f"{ratings[0].method} is rated on the {ratings[0].answered} of {count} faults that it answered")
    return caveats
