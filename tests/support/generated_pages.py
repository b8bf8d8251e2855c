"""Write the manual's pages that list what the code has: the commands and the settings."""

import inspect
import re
from dataclasses import fields

import click

from fltool import Settings
from fltool.cli import main
from tests.support.places import ROOT

_NOTE = "<!-- Generated from the code by `python -m tests.support.manual --update`. Do not edit it by hand. -->"


def commands_page():
    parent = click.Context(main, info_name="fltool", terminal_width=110, **main.context_settings)
    commands = {name: main.get_command(parent, name) for name in main.list_commands(parent)}
    rows = "".join(f"| [`{name}`](#{name}) | {each.get_short_help_str(200)} |\n" for name, each in commands.items())
    helps = "".join(
        f"\n## {name}\n\n```text\n{each.get_help(click.Context(each, parent, name))}\n```\n"
        for name, each in commands.items()
    )
    return f"""\
# Commands

{_NOTE}

`fltool COMMAND --help` prints the same text. Results go to standard output, and warnings and errors go to standard error.

| Command | What it does |
|---|---|
{rows}
| Exit status | Meaning |
|---|---|
| 0 | The analysis ran, whatever it concluded. |
| 1 | An input could not be used, or a check failed. |
| 2 | The command line was wrong. |
{helps}"""


def settings_page():
    meanings = {name: text for text, name in re.findall(r"# (.*)\n +(\w+): float", inspect.getsource(Settings))}
    rows = "".join(f"| `{each.name}` | {each.default:g} | {meanings[each.name]} |\n" for each in fields(Settings))
    return f"""\
# Settings

{_NOTE}

The settings say how far the model and the measurements may be from the truth. For example, `ct_error=0.01` says that a CT
is typically 1 % off. Larger errors give a longer search zone.

{inspect.getdoc(Settings)}

| Setting | Default | What it describes |
|---|---|---|
{rows}
| To change one | Write |
|---|---|
| on the command line | `--set ct_error=0.01` |
| in a [project file](batch.md#the-project-file) | `ct_error = 0.01` under `[settings]` |
| in [Python](python.md) | `fltool.Settings(ct_error=0.01)` |

The pages on [`wls`](../methods/wls.md) and [`current`](../methods/magnitudes.md#current) say how the settings are used.
"""


GENERATED = {ROOT / "docs/reference/commands.md": commands_page, ROOT / "docs/reference/settings.md": settings_page}
