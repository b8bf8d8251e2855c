"""Print one result for a dispatcher: first the answer, then the alternatives, then the evidence."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from fltool.files.terminal import distance, interval, likely, print_line, print_table
from fltool.reports.wording import (
    evidence_says,
    furthest_m,
    headline,
    how_it_ended,
    how_large,
    line_settings,
    sequence_of_events,
)
from fltool.result import Candidate, Result

if TYPE_CHECKING:
    from fltool.site import Site

_MOST_ROWS = 5


def print_result(result: Result, imperial: bool, site: "Site", details: bool = False) -> None:
    """Print what happened, what to patrol and where to start. `details` adds the candidates and the evidence."""
    from fltool.reports.geography.briefing import briefing_lines, briefing_of
    from fltool.reports.geography.directions import relays_beside_ours
    from fltool.reports.geography.outward import for_reading

    # Do this before printing, so that an unreadable table cannot stop the command halfway through the answer.
    briefing, shown = briefing_of(site, result, imperial), for_reading(site, result)
    print_line(
        headline(shown, imperial, is_brief=briefing is not None),
        "bold" if result.status == "located" else "bold yellow",
    )
    if briefing:
        for line in briefing_lines(site, briefing, imperial, details):
            print_line(line)
    if ended := how_it_ended(shown):
        print_line(ended, "yellow" if result.ending == "self_cleared" else "")
    if briefing and briefing.device_conflict:
        print_line(briefing.device_conflict, "yellow")
    # Without a search zone, the candidates are all that a crew has to go by.
    if result.candidates and (details or (len(result.candidates) > 1 and not result.search_zone)):
        print_line()
        _print_candidates(shown.candidates, imperial)
    rows = [
        ("Time", result.time),
        ("Fault", how_large(result)),
        ("Line", result.line_used and line_settings(result.line_used, imperial)),
    ]
    rows += [("Relay", relay) for relay in relays_beside_ours(site, result, imperial)]
    rows = [(label, text) for label, text in (*rows, *(_details(result) if details else ())) if text]
    if rows:
        print_line()
    for label, text in rows:
        print_line(f"{label:8}{text}")


def _details(result: Result) -> Iterator[tuple[str, str | None]]:
    if result.symmetrical_current_a and result.fault_current_a:
        yield "RMS", f"{result.fault_current_a:,.0f} A, with the DC offset"
    yield "Record", sequence_of_events(result.timeline)
    yield from (("Also", evidence_says(evidence)) for evidence in result.evidence)
    if result.method_reason:
        count = len(result.records)
        yield (
            "Method",
            f"{result.method}: {result.method_reason}" + f", from {count} record{'s' * (count > 1)}" * bool(count),
        )
    if result.residuals:
        worst = max(result.residuals, key=lambda residual: residual.sigmas)
        yield (
            "Fit",
            (
                f"the worst of {len(result.residuals)} measurements is {worst.recorder} {worst.signal}: "
                f"{worst.measured:,.1f} {worst.unit} against {worst.fitted:,.1f} {worst.unit}, {worst.sigmas:.1f} sigma"
            ),
        )


def print_comparison(
    reference: Result, results: Sequence[Result], disagreements: Mapping[str, str], imperial: bool, site: "Site"
) -> None:
    """Print the answer of `auto`, each method's first candidate, the disagreements, and why the rest gave none."""
    from fltool.reports.geography.outward import for_reading

    reference, results = for_reading(site, reference), [for_reading(site, result) for result in results]
    print_line(headline(reference, imperial), "bold" if reference.status == "located" else "bold yellow")
    located = [result for result in results if result.status == "located"]
    if located:
        print_line()
        rows = (
            (
                r.method,
                *_place(r.candidates[0], imperial),
                _ohm(r.candidates[0]),
                len(r.candidates),
                "NO" if r.method in disagreements else "yes",
            )
            for r in located
        )
        print_table(("method", "line", "along", "distance", "ohm", "places", "agrees"), rows)
    print_line()
    for name, phrase in disagreements.items():
        print_line(f"Disagreement: {name} {phrase}.", "yellow")
    by_answer: dict[str, list[str]] = {}
    for result in results:
        if result.status != "located":
            by_answer.setdefault(headline(result), []).append(str(result.method))
    for answer, names in by_answer.items():
        print_line(f"{', '.join(names)}: {answer}")


def _print_candidates(candidates: Sequence[Candidate], imperial: bool) -> None:
    shown = candidates[:_MOST_ROWS]
    longest_m = furthest_m(candidates)
    header = ["#", "line", "along", "distance", "if on this branch", "ohm"]
    rows = [
        [
            c.rank,
            *_place(c, imperial, longest_m),
            c.interval_m and interval(*c.interval_m, imperial, longest_m),
            _ohm(c),
        ]
        for c in shown
    ]
    # A lone candidate's probability would only seem to contradict the search zone's.
    if len(candidates) > 1:
        header.append("branch likely")
        rows = [[*row, likely(c.probability)] for row, c in zip(rows, shown, strict=True)]
    print_table(header, rows)
    if (more := len(candidates) - _MOST_ROWS) > 0:
        print_line(f"and {more} more, which --format json lists")


def _place(candidate: Candidate, imperial: bool, longest_m: float = 0.0) -> tuple[str, ...]:
    return candidate.line, f"{candidate.fraction:.0%}", distance(candidate.distance_m, imperial, longest_m)


def _ohm(candidate: Candidate) -> str | None:
    return None if candidate.resistance_ohm is None else f"{candidate.resistance_ohm:.1f}"
