"""Judge a run against confirmed locations, against an earlier run, or against both."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import mean

from fltool.archive.evaluate.truth import Answer, Point, Truth, confirmed_error, events_of, point_in_row
from fltool.archive.feedback.fault_table import FaultTable, blamed_on, fault_type_in, is_fault, place_in
from fltool.archive.feedback.lookup import NoEventError
from fltool.archive.feedback.stored_places import no_longer_in_model, point_in
from fltool.errors import InputError, listing, suggestion
from fltool.files.paths import folded
from fltool.files.table_files import folder_of
from fltool.files.workbook import is_workbook
from fltool.network.read import read_feeder
from fltool.network.topology import Topology
from fltool.site import Recorder, Site
from fltool.site.switches import with_states


@dataclass(frozen=True)
class Check:
    """The verdict on one event, or on the whole run.

    `error_m` is None if there is no location to compare with, and infinite if the fault was not located.
    """

    name: str
    method: str
    failure: str | None = None
    error_m: float | None = None
    in_zone: bool | None = None
    zone_m: float | None = None
    type_right: bool | None = None


@dataclass(frozen=True)
class Figures:
    """The summary statistics of one method.

    The errors cover the faults that it located. The search zone statistics cover the faults that have a zone.
    """

    method: str
    events: int
    faults: int
    located: int
    median_error_m: float | None
    p90_error_m: float | None
    worst_error_m: float | None
    zone_coverage: float | None
    median_zone_m: float | None
    type_right: float | None
    failures: int


class WireDistances:
    """Measure distances along the lines of the given model, of a project's `models`, or else of those in run.json."""

    def __init__(self, results: Path, feeder: Path | None, models: Mapping[str, Path] | None = None) -> None:
        self._run, self._given, self._models = results.with_name("run.json"), feeder, models or {}
        self._sites: dict[str | None, Site | None] = {}

    def site(self, answer: Answer) -> Site | None:
        """Return an answer's model as it was switched for that event, or None if the model is not known."""
        name = None if self._given else answer.feeder
        if name not in self._sites:
            model = self._given or self._models.get(name or "") or self._model_of_run(name)
            self._sites[name] = _without_recorders(model, answer.distance_from) if model else None
        site = self._sites[name]
        return site and with_states(site, answer.switches)

    def topology(self, answer: Answer) -> Topology | None:
        return site.topology if (site := self.site(answer)) else None

    def _model_of_run(self, name: str | None) -> Path | None:
        try:
            model = Path(json.loads(self._run.read_bytes())["feeders"][name]["model"])
        except (OSError, ValueError, LookupError, TypeError):
            return None
        return model if model.exists() else None

    def apart_m(self, answer: Answer, other: Point) -> float | None:
        """Return the distance from an answer's first candidate to another point.

        It is infinite if the answer has no candidate. It is None if it cannot be measured, as when the model is
        missing.
        """
        if (best := answer.best) is None:
            return math.inf
        if other.fraction is not None and best.fraction is not None and (topology := self.topology(answer)):
            index = topology.feeder.lines.index
            if best.line in index and other.line in index:
                return float(topology.between_m(index[best.line], best.fraction, index[other.line], other.fraction))
        if other.distance_m is None or best.distance_m is None or other.line not in (None, best.line):
            return None
        return abs(best.distance_m - other.distance_m)


def _without_recorders(model: Path, distance_from: str | None) -> Site:
    """Read a model without its table of recorders, of which only the origin of distances is needed here."""
    feeder = read_feeder(model)
    origin = Recorder("", feeder.buses.index.get(distance_from or "", 0))
    return Site(feeder, (origin,), folder_of(model), workbook=model if is_workbook(model) else None)


def against_confirmed(
    answers: list[Answer], distances: WireDistances, tolerance_m: float
) -> tuple[list[Check], list[str]]:
    """Check each answer whose fault is confirmed. Return a warning for each whose place has left the model."""
    checks, warnings = [], []
    for answer, confirmed in ((answer, answer.confirmed) for answer in answers if answer.confirmed):
        place = Point(confirmed["line"], confirmed["fraction"], None)
        if site := distances.site(answer):
            if not confirmed.get("in_model", True) or (found := point_in(site, confirmed)) is None:
                warnings.append(f"event {answer.event} is skipped: {no_longer_in_model(confirmed)}")
                continue
            place = Point(str(site.feeder.lines.names[found[0]]), found[1], None)
        truth = Truth(answer.event, None, place, partial(confirmed_error, answer.event))
        checks.append(_check_answer(answer, truth, distances, tolerance_m))
    return checks, warnings


def against_truth(
    answers: list[Answer], table: FaultTable, distances: WireDistances, tolerance_m: float
) -> list[Check]:
    """Check the answer for each row of the truth table. A bad row stops the check, so that it cannot pass by omission."""
    events, checks = events_of(answers), []
    for row in table.read:
        if isinstance(row, InputError):
            raise row
        name, place = table.name_in(row), place_in(row) if is_fault(row) else None
        fault_type = fault_type_in(row) if place else None
        with blamed_on(row):
            try:
                answer, *others = (each["answer"] for each in table.events_of(row, events))
            except NoEventError:
                checks.append(Check(name, "none", "no result has this record or event", math.inf if place else None))
                continue
        if others:
            raise row.error(
                f"'{name}' fits several events ({listing(each.event for each in (answer, *others))}); "
                "give the record's folder too, or the event's name, or add a column 'feeder'"
            )
        site = distances.site(answer) if place and (place.line or place.distance_m is None) else None
        truth = Truth(name, fault_type, point_in_row(row, site) if place else None, row.error)
        checks.append(_check_answer(answer, truth, distances, tolerance_m))
    return checks


def _check_answer(answer: Answer, truth: Truth, distances: WireDistances, tolerance_m: float) -> Check:
    check = Check(truth.name, answer.method or "none")
    if truth.place is None:
        if answer.best:
            return replace(
                check, failure=f"there was no fault on the feeder, yet one was located on line {answer.best.line}"
            )
        return replace(check, failure=_not_located(answer) if answer.status == "error" else None)
    if answer.best is None:
        return replace(check, failure=_not_located(answer), error_m=math.inf)
    topology = None if answer.recomputable or not truth.place.line else distances.topology(answer)
    if topology and answer.best.line not in topology.feeder.lines.index:
        gone = f"its records are gone, and the model no longer has line {answer.best.line}, where it was located"
        return replace(check, failure=gone, error_m=math.inf)
    error_m = _error_m(answer, truth, truth.place, distances)
    right = _phases(answer.fault_type) == _phases(truth.fault_type) if truth.fault_type else None
    failure = (
        f"{error_m:,.1f} m from the confirmed place; {tolerance_m:g} m is allowed" if error_m > tolerance_m else None
    )
    return Check(check.name, check.method, failure, error_m, _in_zone(answer, truth.place), answer.zone_m, right)


def _error_m(answer: Answer, truth: Truth, place: Point, distances: WireDistances) -> float:
    """Return the location error. Raise an error that names the cure if it cannot be measured."""
    topology = distances.topology(answer) if place.line else None
    if topology and answer.best:
        lines = topology.feeder.lines.index
        if answer.best.line not in lines:
            raise InputError(
                f"event {answer.event}: the model has no line '{answer.best.line}'; give the run's --feeder"
            )
        if place.line not in lines:
            raise truth.error(f"unknown line '{place.line}'{suggestion(str(place.line), lines)}; name a model's line")
    error_m = distances.apart_m(answer, place)
    if error_m is None:
        cure = "give its 'fraction' too" if topology else "give --feeder"
        raise truth.error(f"the distance to line '{place.line}' can't be measured; {cure}")
    return error_m


def _in_zone(answer: Answer, place: Point) -> bool | None:
    """Return whether the search zone contains the point, or None if the answer has no zone."""
    if not answer.zone:
        return None
    if place.fraction is not None:
        return any(span.line == place.line and span.start <= place.fraction <= span.end for span in answer.zone)
    return any(low_m <= (place.distance_m or 0) <= high_m for low_m, high_m in answer.intervals_m)


def _phases(fault_type: str | None) -> set[str]:
    """Return the letters of a fault type. Ground is ignored for three-phase faults, where it cannot be detected."""
    letters = set(fault_type or "")
    return letters - {"G"} if letters >= set("ABC") else letters


def _not_located(answer: Answer) -> str:
    return f"{answer.status}: {answer.reason}"


def no_worse(checks: list[Check], earlier: list[Check], tolerance_m: float) -> Iterator[Check]:
    """Compare two runs that were checked against the same truth. An event fails only if the later run is worse."""
    for now, before in zip(checks, earlier, strict=True):
        if now.error_m is None or before.error_m is None or math.isinf(now.error_m):
            was_right = before.failure is None if before.error_m is None else math.isfinite(before.error_m)
            yield now if was_right else replace(now, failure=None)
        elif now.error_m > before.error_m + tolerance_m:
            yield replace(now, failure=f"the error grew from {before.error_m:,.1f} m to {now.error_m:,.1f} m")
        elif before.in_zone and not now.in_zone:
            yield replace(now, failure="the search zone no longer contains the fault")
        elif before.type_right and not now.type_right:
            yield replace(now, failure="the fault type is no longer right")
        else:
            yield replace(now, failure=None)


def against_baseline(
    answers: list[Answer], earlier: list[Answer], distances: WireDistances, tolerance_m: float
) -> Iterator[Check]:
    """Check that every event of an earlier run has the same result now.

    New events are not checked, nor are dismissed events, nor files that were errors in the earlier run.
    """
    by_record: dict[str, list[Answer]] = {}
    for answer in answers:
        for record in answer.records:
            by_record.setdefault(record, []).append(answer)
    by_id = {answer.event_id: answer for answer in answers if answer.event_id}
    several = len({answer.feeder for answer in earlier if answer.feeder}) > 1
    for before in (answer for answer in earlier if answer.status != "error" and not answer.is_dismissed):
        # Two output folders may have given different ids to one event, so its records are tried too.
        found = [by_id[before.event_id]] if before.event_id in by_id else []
        found = found or [
            now
            for record in before.records
            for now in by_record.get(record, ())
            if not several or not (now.feeder and before.feeder) or folded(now.feeder) == folded(before.feeder)
        ]
        if found:
            now = max(found, key=lambda now: (now.event == before.event, len({*now.records} & {*before.records})))
            if not now.is_dismissed:
                yield _compare(now, before, distances, tolerance_m)
        else:
            yield Check(
                before.event, "none", "no result has this event's records any more", math.inf if before.best else None
            )


def _compare(now: Answer, before: Answer, distances: WireDistances, tolerance_m: float) -> Check:
    """Compare the status, location, fault type and zone length of two answers for the same event."""
    check = Check(before.event, now.method or "none", zone_m=now.zone_m)
    if now.status != before.status:
        why = f": {now.reason}" if now.reason else ""
        return replace(
            check, failure=f"was {before.status}, now {now.status}{why}", error_m=math.inf if before.best else None
        )
    if before.best is None or now.best is None:
        return check
    moved_m, same_type, failure = distances.apart_m(now, before.best), now.fault_type == before.fault_type, None
    if moved_m is None:
        failure = f"moved from line {before.best.line} to line {now.best.line}; --feeder would tell how far"
    elif moved_m > tolerance_m:
        failure = f"moved by {moved_m:,.1f} m; {tolerance_m:g} m is allowed"
    elif not same_type:
        failure = f"was of type {before.fault_type}, now {now.fault_type}"
    elif before.zone_m and (now.zone_m is None or now.zone_m > 1.1 * before.zone_m + tolerance_m):
        failure = f"the search zone of {before.zone_m:,.0f} m " + (
            f"grew to {now.zone_m:,.0f} m" if now.zone_m else "is gone"
        )
    return replace(check, failure=failure, error_m=moved_m, in_zone=_in_zone(now, before.best), type_right=same_type)


def figures(method: str, checks: Sequence[Check]) -> Figures:
    """Summarise the checks of one method."""
    faults = [check.error_m for check in checks if check.error_m is not None]
    errors_m = [error_m for error_m in faults if math.isfinite(error_m)]
    return Figures(
        method,
        len(checks),
        len(faults),
        len(errors_m),
        _quantile(errors_m, 0.5),
        _quantile(errors_m, 0.9),
        _quantile(errors_m, 1.0),
        _share([check.in_zone for check in checks]),
        _quantile([check.zone_m for check in checks if check.zone_m is not None], 0.5),
        _share([check.type_right for check in checks]),
        sum(check.failure is not None for check in checks),
    )


def _quantile(values: list[float], share: float) -> float | None:
    """Return the nearest-rank quantile, which is always one of the values."""
    return round(sorted(values)[math.ceil(share * len(values)) - 1], 1) if values else None


def _share(verdicts: list[bool | None]) -> float | None:
    known = [verdict for verdict in verdicts if verdict is not None]
    return float(mean(known)) if known else None


def gates(overall: Figures, allowed_share: float, least_coverage: float | None) -> list[Check]:
    """Return the checks on the run as a whole, which decide whether it has regressed."""
    allowed = math.floor(allowed_share * overall.events + 1e-9)
    too_many = (
        f"{overall.failures} of {overall.events} events fail, and the limit is {allowed}"
        if overall.failures > allowed
        else None
    )
    checks = [Check("failing events", "run", too_many)]
    if least_coverage is not None:
        coverage = overall.zone_coverage or 0.0
        too_few = f"the search zone contains {coverage:.1%} of faults; {least_coverage:.1%} is required"
        checks.append(Check("zone coverage", "run", too_few if coverage < least_coverage else None))
    return checks
