"""All that a program can rely on, as sorted lines of text: commands, flags, JSON fields and Python names.

`python surface.py FIXTURES SAMPLES` prints them, which is how a release's surface.txt is written.
"""

import dataclasses
import importlib
import inspect
import json
import shutil
import sys
import tempfile
from pathlib import Path

import click
from click.testing import CliRunner

import fltool
from fltool.cli import main

DEEPER_NAMES = (
    "fltool.locators.radial.subsystems.mono_lateral_subsystems",
    "fltool.studies.transients.transient_records",
)


def commands():
    context = click.Context(main)
    for name in main.list_commands(context):
        yield f"command {name}"
        for parameter in main.get_command(context, name).params:
            if isinstance(parameter, click.Option):
                for flag in (*parameter.opts, *parameter.secondary_opts):
                    yield f"flag {name} {flag} {'alone' if parameter.is_flag else 'with a value'}"
                    yield from (f"choice {name} {flag} {choice}" for choice in getattr(parameter.type, "choices", ()))


def python_names():
    for path in (*(f"fltool.{name}" for name in fltool.__all__), *DEEPER_NAMES):
        module, _, name = path.rpartition(".")
        value = getattr(importlib.import_module(module), name)
        yield f"name {path}"
        if inspect.isfunction(value) or dataclasses.is_dataclass(value):
            for position, parameter in enumerate(inspect.signature(value).parameters.values()):
                yield f"parameter {path} {parameter.name}"
                if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                    yield f"position {path} {parameter.name} {position}"
                if parameter.default is not parameter.empty:
                    yield f"optional {path} {parameter.name}"
        if inspect.isclass(value):
            yield from (f"member {path}.{member}" for member in vars(value) if not member.startswith("_"))


def fields(value, path):
    if isinstance(value, dict):
        for key, inner in value.items():
            # These are keyed by names from the input, not by fields.
            if key in ("disagreements", "sha256"):
                yield f"field {path}.{key}"
            else:
                yield from fields(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from fields(inner, f"{path}[]")
    # A list is promised, but not that it holds anything.
    if not path.endswith("[]"):
        yield f"field {path}"


def calls_since_confirmations(fixtures, work):
    """Return the calls that the third release added, on a copy of its project."""
    project = shutil.copytree(fixtures, work / "project")
    shutil.copytree(fixtures / "tables", work / "models/south")
    drafted = ("--archive", work / "archive", "--models", work / "models", "--project", work / "drafted.toml")
    return {
        "locate-current": ("locate", "--feeder", fixtures / "tables", "--current", 2600, "--fault-type", "CG"),
        "batch-confirmed": ("batch", "--project", project / "fltool.toml"),
        "evaluate-confirmed": ("evaluate", project / "results"),
        "init": ("init", *drafted),
    }


def json_fields(fixtures, samples):
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        shutil.copytree(fixtures / "archive", work / "archive")
        (work / "truth.csv").write_text("record,line,fraction\nfirst/SUB.cfg,670671,0.6\n")
        model, record = ("--feeder", fixtures / "tables"), work / "archive/first/SUB.cfg"
        calls = {
            "locate": ("locate", *model, record),
            "locate-all": ("locate", *model, record, "--method", "all"),
            "inspect": ("inspect", record),
            "inspect-waves": ("inspect", samples / "line230-waves/WEST.cfg"),
            "convert": ("convert", record, work / "event.h5"),
            "feeder": ("feeder", fixtures / "tables"),
            "methods": ("methods",),
            "methods-of-event": ("methods", *model, record),
            "batch": ("batch", *model, work / "archive", "--out", work / "out"),
            "evaluate": ("evaluate", work / "out", "--truth", work / "truth.csv"),
            "simulate": ("simulate", *model, "--count", 1, "--seed", 1, "--out", work / "simulated"),
            "select-method": ("select-method", *model, "--faults", 2),
            **{f"place-{aim}": ("place", *model, "--for", aim) for aim in ("wave", "sag", "indicators")},
            "place-budget": ("place", *model, "--budget", 1),
        }
        if (confirmed := fixtures / "confirmed.csv").exists():
            calibration = ("--confirmed", confirmed, "--out", work / "calibration.json")
            calls["calibrate"] = ("calibrate", *model, work / "archive", *calibration)
        if (fixtures / "results/feedback.sqlite").exists():
            calls |= calls_since_confirmations(fixtures, work)
        for name, call in calls.items():
            done = CliRunner().invoke(main, [*map(str, call), "--format", "json"], catch_exceptions=False)
            assert done.stdout, done.output
            yield from fields(json.loads(done.stdout), name)
        yield from fields(json.loads((work / "out/results.jsonl").read_text().splitlines()[0]), "results.jsonl")
        for confirmed_rows in work.glob("project/results/results.jsonl"):
            for row in confirmed_rows.read_text().splitlines():
                yield from fields(json.loads(row), "confirmed/results.jsonl")
        yield from fields(json.loads((work / "out/run.json").read_text()), "run.json")
        header = (work / "out/results.csv").read_text(encoding="utf-8-sig").splitlines()[0]
        yield from (f"column results.csv {position} {name}" for position, name in enumerate(header.split(",")))


def schema_entries(node, path):
    """Yield the fields and values that the JSON Schema of results declares, including those that no sample shows."""
    if isinstance(node, dict):
        yield from (f"schema {path} may be {value}" for value in node.get("enum", ()))
        for name, inner in (node.get("$defs", {}) | node.get("properties", {})).items():
            yield f"schema {path}.{name}"
            yield from schema_entries(inner, f"{path}.{name}")
        for inner in (node.get("items"), *node.get("anyOf", ()), *node.get("oneOf", ())):
            yield from schema_entries(inner, path)


def surface(fixtures, samples):
    schema = json.loads((Path(fltool.__file__).parent / "result.schema.json").read_text())
    return sorted({*commands(), *python_names(), *json_fields(fixtures, samples), *schema_entries(schema, "result")})


if __name__ == "__main__":
    print("\n".join(surface(Path(sys.argv[1]), Path(sys.argv[2]))))
