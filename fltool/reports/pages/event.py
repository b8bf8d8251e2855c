"""One event as one HTML page that needs no other file and no network."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from fltool.files.fingerprints import build, hashes
from fltool.files.terminal import interval
from fltool.files.writing import replacing
from fltool.pipeline import Analysis
from fltool.records.read import record_files
from fltool.reports.geography.briefing import briefing_of
from fltool.reports.geography.directions import directions, relays_beside_ours
from fltool.reports.geography.outward import for_reading, outward_line
from fltool.reports.geography.patrol import route
from fltool.reports.geography.supply import is_meshed
from fltool.reports.pages.chart import Chart
from fltool.reports.pages.environment import template
from fltool.reports.pages.maps import feeder_maps
from fltool.reports.pages.panels import breaker_summary, fit_charts, waveform_charts
from fltool.reports.wording import (
    cautions,
    evidence_says,
    furthest_m,
    headline,
    how_it_ended,
    how_large,
    sequence_of_events,
    title,
)
from fltool.result import Result, Span
from fltool.settings import Settings
from fltool.site import Site

_MOST_RECORDS_DRAWN = 12


def write_page(analysis: Analysis, settings: Settings, path: Path, imperial: bool = False) -> None:
    records = [file for record in analysis.event.diagnosis.paths if record.is_file() for file in record_files(record)]
    page = render_page(analysis, settings, hashes([*records, *analysis.site.files]), imperial)
    with replacing(path) as file:
        file.write(page)


def render_page(
    analysis: Analysis,
    settings: Settings,
    files: Mapping[str, str],
    imperial: bool = False,
    shots: Sequence[Result] = (),
    links: Mapping[str, str] | None = None,
) -> str:
    """Return the HTML of an event's page.

    `files` maps each input file to its SHA-256. `shots` are the later shots of a reclosing sequence. A page in an
    archive has `links` to the "index" and to its "viewer", and among them its "confirm" command.
    """
    site, result, observations = analysis.site, analysis.result, analysis.event.measurements
    arrivals, fronts = _wave_evidence(analysis)
    # A record that is too short for phasors is shown only by its wavefront chart, if there are such charts.
    drawn = [seen for seen in observations if seen.disturbance or not fronts]
    points = [(place.line, place.fraction) for place in result.candidates]
    briefing, shown = briefing_of(site, result, imperial), for_reading(site, result)
    parts = briefing.parts if briefing else []
    ways = [briefing.start, *(directions(site, *point) for point in points[1:])] if briefing else []
    return template("event.html").render(
        result=shown,
        briefing=briefing,
        links=links,
        headline=headline(shown, imperial),
        feeder=site.feeder.spellings.of("circuit", site.feeder.name),
        imperial=imperial,
        maps=feeder_maps(site, points, parts, imperial, result.cleared_by.line if result.cleared_by else None),
        candidates=list(zip(shown.candidates, ways, strict=True)),
        longest_m=furthest_m(result.candidates),
        meshed=is_meshed(site),
        parts=[(part, route(site, part, imperial)) for part in parts],
        pieces=[_pieces(site, part.spans, imperial) for part in parts],
        cautions=cautions({"warnings": result.warnings, "notes": map(vars, result.notes)}),
        size=how_large(result),
        title=title(shown),
        sequence=sequence_of_events(result.timeline),
        ended=how_it_ended(shown),
        breakers=[(seen.recorder.name, summary) for seen in observations if (summary := breaker_summary(seen))],
        relays=relays_beside_ours(site, result, imperial),
        evidence=[evidence_says(each) for each in result.evidence],
        fit=fit_charts(analysis, imperial),
        arrivals=arrivals,
        fronts=fronts,
        waveforms=[
            chart for seen in drawn[:_MOST_RECORDS_DRAWN] for chart in waveform_charts(seen, analysis.event.turns_acb)
        ],
        undrawn=[seen.recorder.name for seen in drawn[_MOST_RECORDS_DRAWN:]],
        shots=[(shot.time, headline(for_reading(site, shot), imperial)) for shot in shots],
        standing_warnings=len(set(site.feeder.warnings) - set(result.warnings)),
        files=files,
        settings=asdict(settings),
        version=build(),
    )


def _pieces(site: Site, spans: Sequence[Span], imperial: bool) -> list[tuple[str, str, str, str]]:
    """Return a table row for each piece of a patrol: its line, the near bus, the far bus, and the distances from the near bus."""
    rows = []
    for span in spans:
        line = outward_line(site, site.feeder.lines.index[span.line])
        low_m, high_m = sorted((line.past_m(span.start), line.past_m(span.end)))
        rows.append((line.name, line.near, line.far, interval(low_m, high_m, imperial, line.length_m)))
    return rows


def _wave_evidence(analysis: Analysis) -> tuple[Sequence[object], Sequence[Chart]]:
    if not (analysis.result.method or "").startswith("wave"):
        return (), ()
    from fltool.reports.pages.arrivals import arrival_evidence

    return arrival_evidence(analysis)
