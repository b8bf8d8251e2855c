"""Write the text of a notification, short enough for an email or a text message."""

from fltool.archive.rows import Json
from fltool.files.terminal import distance, printable
from fltool.reports.geography.briefing import briefing_lines, briefing_of
from fltool.reports.geography.outward import for_reading
from fltool.reports.wording import cautions, headline, how_it_ended
from fltool.result import Candidate, ClearedBy, Explanation, OneOfTwoFaults, Result, Span
from fltool.site import Site

_LONGEST_LINE = 300
_PLAIN_FIELDS = ("event", "time", "records", "status", "reason", "fault_type", "distance_from", "ending")


def notification_text(row: Json, reported: Json | None, site: Site | None, link: str | None, imperial: bool) -> str:
    """Describe a fault in a few lines, of which the first is a title and the last is the `link` to its page.

    `reported` has the facts of the previous notification for this event.
    """
    result = Result(
        **{name: row[name] for name in _PLAIN_FIELDS},
        candidates=tuple(Candidate(**candidate) for candidate in row["candidates"]),
        search_zone=tuple(Span(**span) for span in row["search_zone"]),
        cleared_by=row["cleared_by"] and ClearedBy(**row["cleared_by"]),
        # A row that an earlier release stored has neither of these fields.
        explanations=tuple(map(_explanation, row.get("explanations", ()))),
        open_phase=row.get("open_phase"),
    )
    shown, briefing = (for_reading(site, result), briefing_of(site, result, imperial)) if site else (result, None)
    title = "Changed answer" if reported else "New fault" if result.fault_type or result.candidates else "New event"
    title = "Conductor may be down" if result.open_phase else title
    feeder = site.feeder.spellings.of("circuit", row["feeder"]) if site else row["feeder"]
    lines = [f"{title}: feeder {feeder}, {row['time'][:19].replace('T', ' ')}", headline(shown, imperial)]
    if site and briefing:
        lines += briefing_lines(site, briefing, imperial)
    elif result.candidates:
        lines.append("No directions are given, because the model has changed since this fault was located.")
    lines += filter(None, [how_it_ended(shown), briefing.device_conflict if briefing else None])
    if reported and reported["status"] == "located":
        line = site.feeder.spellings.of("line", reported["line"]) if site else reported["line"]
        what = reported.get("alert") or f"{reported['fault_type'] or ''} fault".strip()
        lines.append(
            f"The earlier answer was: {what}, on line {line}, at {distance(reported['distance_m'], imperial)}."
        )
    if warnings := cautions(row):
        count = f" (1 of {len(warnings)})" if len(warnings) > 1 else ""
        lines.append(f"Warning{count}: {warnings[0]}.")
    cut = [line if len(line) <= _LONGEST_LINE else f"{line[: _LONGEST_LINE - 3]}..." for line in lines]
    return "\n".join(map(printable, [*cut, *([link] if link else [])]))


def _explanation(stored: Json) -> Explanation:
    faults = tuple(
        OneOfTwoFaults(**fault | {"search_zone": tuple(Span(**span) for span in fault["search_zone"])})
        for fault in stored["faults"]
    )
    return Explanation(stored["kind"], stored["probability"], stored["says"], tuple(stored["transformers"]), faults)
