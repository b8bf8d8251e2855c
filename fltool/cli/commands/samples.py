import shlex
import shutil
from pathlib import Path

import click

from fltool.cli import options
from fltool.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[2]
_FOLDERS = ("feeders", "sample_records")


@click.command("samples")
@click.argument("folder", type=options.PATH, default="fltool-samples")
def command(folder: Path) -> None:
    """Copy the sample feeders and simulated records into FOLDER.

    \b
    Example:
      fltool samples demo
    """
    # A checkout keeps them at its top level, and a wheel inside the package.
    home = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent
    if taken := [folder / name for name in _FOLDERS if (folder / name).exists()]:
        raise InputError(f"{taken[0]}: already exists; name another folder")
    for name in _FOLDERS:
        shutil.copytree(home / name, folder / name, copy_function=shutil.copyfile)
    quoted = shlex.quote(str(folder))
    click.echo(
        f"Try:\n  fltool locate --feeder {quoted}/feeders/ieee123 {quoted}/sample_records/ieee123-ground-fault/*.cfg"
    )
