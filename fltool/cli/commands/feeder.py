import json
from pathlib import Path
from typing import Any

import click

from fltool.cli import options
from fltool.files.terminal import distance, print_table, warn


@click.command("feeder")
@click.argument("model", type=options.PATH, required=False, metavar="PATH")
@options.optional_feeder
@options.recorders
@click.option("--export", type=options.PATH, metavar="DIR", help="Write the model as CSV tables into this new folder.")
@options.output_format
@options.imperial
def command(
    model: Path | None,
    feeder: Path | None,
    recorders: Path | None,
    export: Path | None,
    output_format: str,
    imperial: bool,
) -> None:
    """Check a feeder's model and recorders, and summarise them.

    PATH is the model. It can also be exported as CSV tables.

    \b
    Example:
      fltool feeder feeders/ieee34 --export my-tables
    """
    path = model or feeder
    if path is None or (model and feeder):
        raise click.UsageError(
            "give one model: an OpenDSS file, a workbook, a folder of tables or a pandapower network"
        )
    from fltool.network.grounding import grounding_at
    from fltool.network.read import read_feeder
    from fltool.network.summary import fault_level, summarise
    from fltool.site import read_site
    from fltool.site.model_warnings import standing_warnings

    site = read_site(path, recorders)
    summary = summarise(read_feeder(path)) | {
        "recorders": [recorder.name for recorder in site.recorders if site.recorders_path]
    }
    if grounding := grounding_at(site.topology, site.recorders[0].bus):
        summary["warnings"] += grounding.warnings
    summary["fault_level_va"], summary["fault_level_a"] = fault_level(site.feeder, site.recorders[0].bus) or (
        None,
        None,
    )
    summary["grounding"] = grounding and grounding.kind
    summary["neutral_current_a"] = grounding and round(grounding.neutral_a, 1)
    summary["capacitive_current_a"] = grounding and round(grounding.capacitive_a, 1)
    summary["warnings"] = list(dict.fromkeys([*summary["warnings"], *standing_warnings(site)]))
    if export:
        from fltool.network.tables.export import export_tables
        from fltool.site.export import copy_tables

        summary["warnings"] += export_tables(path, export)
        copy_tables(site, export)
    if output_format == "json":
        click.echo(json.dumps(summary))
    else:
        print_table(("", ""), _table_rows(summary, site.feeder.spellings.of("circuit", site.feeder.name), imperial))
    warn(summary["warnings"])


def _fault_level(summary: dict[str, Any]) -> str:
    mva, ka = summary["fault_level_va"] / 1e6, summary["fault_level_a"] / 1e3
    return f"{mva:,.0f} MVA, or {ka:,.1f} kA, at the reference recorder"


def _grounding(summary: dict[str, Any]) -> str | None:
    if summary["grounding"] in (None, "solidly grounded"):
        return summary["grounding"]
    neutral = f", {summary['neutral_current_a']:,.0f} A in the neutral" if summary["neutral_current_a"] else ""
    capacitive = f"the modelled lines' capacitive ground-fault current is {summary['capacitive_current_a']:,.1f} A"
    return f"{summary['grounding']}{neutral}; {capacitive}"


def _table_rows(summary: dict[str, Any], name: str, imperial: bool) -> list[tuple[str, object]]:
    per_unit = summary["voltage_range_pu"]
    return [
        ("feeder", f"{name}, {summary['frequency_hz']:g} Hz"),
        ("voltages", ", ".join(f"{level_v / 1e3:g} kV" for level_v in summary["voltage_levels_v"]) or "no source"),
        ("fault level", summary["fault_level_va"] and _fault_level(summary)),
        ("grounding", _grounding(summary)),
        ("buses", f"{summary['buses']}, with {summary['nodes']} nodes"),
        ("lines", f"{summary['lines']}, and {summary['switches']} switches; {summary['open_lines']} open"),
        ("searched", f"{summary['searched_lines']} lines, {distance(summary['searched_length_m'], imperial)}"),
        *((kind, summary[kind]) for kind in ("loops", "sources", "transformers", "regulators", "capacitors")),
        ("loads", f"{summary['loads']}, {summary['load_w'] / 1e3:,.0f} kW"),
        ("generators", f"{summary['generators']}, {summary['generation_w'] / 1e3:,.0f} kW"),
        ("load flow", per_unit and f"{per_unit[0]:.3f} to {per_unit[1]:.3f} per unit"),
        (
            "recorders",
            ", ".join(summary["recorders"]) or "no recorders.csv, so one recorder is assumed at the source end",
        ),
    ]
