import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from fltool.cli import options, planning
from fltool.files.terminal import distance, print_line, print_table, warn
from fltool.settings import Settings

if TYPE_CHECKING:
    from fltool.phases.arrays import Array
    from fltool.site import Site
    from fltool.studies.placement.plan import Plan
    from fltool.studies.placement.tables import Cells

# The options that belong to one kind of placement.
_OWN_OPTIONS = {
    "--for wave": ("strategy", "shortest_lateral_m"),
    "--for sag": ("resolution_pu", "ignore_switches"),
    "--for indicators": ("indicators",),
    "--budget": ("budget", "settings"),
}
_MOST_SPANS_SHOWN = 15


@click.command("place")
@options.feeder
@options.recorders
@click.option(
    "--for",
    "purpose",
    type=click.Choice(["wave", "sag", "indicators"]),
    help="What to place: travelling-wave recorders, voltage sag meters or fault indicators. --budget implies sag.",
)
@click.option("--out", type=options.PATH, help="Write the installed and the proposed devices to this table.")
@click.option(
    "--costs",
    type=options.PATH,
    help="A table with the columns bus, cost and allowed. A bus that is not listed costs 1.",
)
@click.option("--exclude", multiple=True, metavar="BUS", help="Put no device at this bus. Can be repeated.")
@click.option(
    "--strategy",
    type=click.Choice(["terminals", "dominating"]),
    default="terminals",
    show_default=True,
    help="With --for wave: terminals puts a recorder at the end of each lateral. "
    "dominating also puts one at or next to every bus.",
)
@click.option(
    "--shortest-lateral-m",
    type=planning.Number(0),
    default=0.0,
    help="With --for wave: put no recorder on a lateral that is shorter than this.",
)
@click.option(
    "--resolution-pu",
    type=planning.Number(1e-5, 1),
    default=0.01,
    show_default=True,
    help="With --for sag: the smallest voltage difference that a meter can show reliably.",
)
@click.option(
    "--ignore-switches",
    is_flag=True,
    help="With --for sag: count on a meter even where switching could cut it off from the fault.",
)
@click.option(
    "--indicators",
    type=options.PATH,
    help="With --for indicators: the table of the indicators that are already installed.",
)
@click.option(
    "--budget", type=click.IntRange(1, 100), metavar="N", help="Choose the N meters that most shorten the search zone."
)
@options.settings
@options.output_format
@options.imperial
def command(
    feeder: Path,
    recorders: Path | None,
    purpose: str | None,
    out: Path | None,
    costs: Path | None,
    exclude: tuple[str, ...],
    strategy: str,
    shortest_lateral_m: float,
    resolution_pu: float,
    ignore_switches: bool,
    indicators: Path | None,
    budget: int | None,
    settings: Settings,
    output_format: str,
    imperial: bool,
) -> None:
    """Propose where to add recorders or fault indicators.

    The devices that are already installed stay where they are.

    \b
    Example:
      fltool place --feeder feeders/ieee123 --for sag --budget 4 --out planned.csv
    """
    purpose = _checked_purpose(purpose, budget)
    from fltool.site import read_site
    from fltool.studies.placement import tables
    from fltool.studies.placement.budget import place_within_budget
    from fltool.studies.placement.costs import cost_warnings, read_costs
    from fltool.studies.placement.indicators import place_indicators
    from fltool.studies.placement.sags import place_sag_meters
    from fltool.studies.placement.waves import place_wave_recorders
    from fltool.studies.simulation.equipment import read_equipment
    from fltool.weigh.evidence.indicators import read_indicators

    site = read_site(feeder, recorders)
    equipment, cost = read_equipment(site), read_costs(site.feeder, costs, exclude)
    warn(cost_warnings(costs))
    watched = [indicator.line for indicator in read_indicators(site.feeder, indicators)] if indicators else []
    installed = tables.Installed("recorder", site.recorders_path)
    if purpose == "indicators":
        installed = tables.Installed("indicator", indicators)
    if out:
        tables.check_nothing_is_lost(out, installed)
    if budget:
        plan = place_within_budget(site, equipment, cost, budget, settings)
    elif purpose == "sag":
        plan = place_sag_meters(site, equipment, cost, resolution_pu, subareas=not ignore_switches)
    elif purpose == "wave":
        plan = place_wave_recorders(site, equipment, cost, strategy == "dominating", shortest_lateral_m)
    else:
        plan = place_indicators(site, watched, cost)
    added = tables.planned_rows(site, plan, purpose, installed)
    substation = [tables.assumed_substation_recorder(site)] if purpose == "sag" and site.recorders_path is None else []
    if out:
        tables.write_plan(out, installed, [*substation, *added])
    summary = _summary(site, plan, purpose, [*installed.rows, *substation], added, cost)
    if output_format == "json":
        click.echo(json.dumps(summary, allow_nan=False))
    else:
        _print(summary, imperial)
    warn(summary["warnings"])


def _checked_purpose(purpose: str | None, budget: int | None) -> str:
    """Return the kind of placement, and reject options that belong to another kind."""
    if purpose is None and budget is None:
        raise click.UsageError("give --for wave, sag or indicators, or --budget N")
    context, purpose = click.get_current_context(), purpose or "sag"
    mode = "--budget" if budget and purpose == "sag" else f"--for {purpose}"
    for parameter in context.command.params:
        foreign = any(parameter.name in names for other, names in _OWN_OPTIONS.items() if other != mode)
        if foreign and context.get_parameter_source(str(parameter.name)) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{parameter.opts[0]} does not go with {mode}; remove one of them")
    return purpose


def _summary(
    site: "Site", plan: "Plan", purpose: str, installed: "list[Cells]", added: "list[Cells]", cost: "Array"
) -> dict[str, Any]:
    """Return the plan as the JSON output has it. The tables are printed from the same data."""
    lines, key = site.feeder.lines, "indicator" if purpose == "indicators" else "recorder"
    costs = [float(cost[addition.bus]) for addition in plan.additions]
    spans = [
        asdict(span) | {"length_m": round((span.end - span.start) * float(lines.length_m[lines.index[span.line]]), 1)}
        for span in plan.unobservable
    ]
    warnings = [*plan.warnings, *site.feeder.warnings]
    if purpose != "wave" and site.recorders_path is None:
        bus = site.feeder.buses.names[site.recorders[0].bus]
        warnings.append(f"there is no recorders.csv, so a recorder is assumed at the source end, bus {bus}")
    if plan.optimal is False:
        warnings.append(
            "the search for the cheapest plan ran out of time; this plan works, but a cheaper one may exist"
        )
    return {
        "schema": 1,
        "for": purpose,
        "installed": [row.get(key) for row in installed],
        "added": [
            {"name": row[key], "bus": row["bus"], "element": row["element"] or None, "cost": own}
            for row, own in zip(added, costs, strict=True)
        ],
        "total": len(installed) + len(added),
        "cost": math.fsum(costs),
        "optimal": plan.optimal,
        "unobservable": spans,
        "unobservable_m": round(math.fsum(span["length_m"] for span in spans), 1),
        "searched_m": round(float(lines.length_m[site.feeder.faultable].sum()), 1),
        "curve": [
            {"meters": number, "cost": math.fsum(costs[:number]), "expected_zone_m": round(zone_m, 1)}
            for number, zone_m in enumerate(plan.zone_m)
        ],
        "warnings": warnings,
    }


def _print(summary: dict[str, Any], imperial: bool) -> None:
    added, curve, spans = summary["added"], summary["curve"], summary["unobservable"]
    print_line(
        f"{len(added)} to add to the {len(summary['installed'])} installed, at a cost of {summary['cost']:g}", "bold"
    )
    if curve:
        zones_m = [point["expected_zone_m"] for point in curve]
        print_table(
            ("meters", "at bus", "total cost", "expected zone", "shorter by"),
            (
                (
                    k,
                    added[k - 1]["bus"] if k else None,
                    f"{point['cost']:g}",
                    distance(zones_m[k], imperial),
                    distance(zones_m[k - 1] - zones_m[k], imperial) if k else None,
                )
                for k, point in enumerate(curve)
            ),
        )
        return
    if added:
        print_table(
            ("name", "bus", "element", "cost"), ((*list(row.values())[:3], f"{row['cost']:g}") for row in added)
        )
    print_line(
        f"Unobservable: {distance(summary['unobservable_m'], imperial)} of {distance(summary['searched_m'], imperial)}",
        "bold",
    )
    longest = sorted(spans, key=lambda span: -span["length_m"])[:_MOST_SPANS_SHOWN]
    if longest:
        print_table(
            ("line", "from", "to", "length"),
            ((s["line"], f"{s['start']:.2f}", f"{s['end']:.2f}", distance(s["length_m"], imperial)) for s in longest),
        )
    if len(spans) > len(longest):
        print_line(f"and {len(spans) - len(longest)} shorter sections, which --format json lists")
