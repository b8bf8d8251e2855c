"""The `fltool` command. Each module in `commands` is one subcommand, and imports its numerics only when it runs."""

import atexit
import gc
import io
import os
import pkgutil
import sys
from importlib import import_module
from typing import Any

import click

from fltool import __version__
from fltool.cli import commands
from fltool.errors import InputError
from fltool.files.paths import cure_for
from fltool.files.terminal import printable

_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # more than the imports make


class _Commands(click.Group):
    """A command group that imports each subcommand on demand, and shows an input error as a single line."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = import_module(f"{commands.__name__}.{cmd_name.replace('-', '_')}").command
        return command

    def main(self, *args: Any, **kwargs: Any) -> Any:
        # On Windows a pipe or a file gets the local code page, which lacks most of the world's letters.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise click.ClickException(printable(error)) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(printable(f"{where}{error.strerror or error}; {cure_for(error)}")) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="fltool")
def main() -> None:
    """Locate faults on power lines from fault records and a feeder model.

    \b
    Example:
      fltool samples demo
      fltool locate --feeder demo/feeders/ieee123 demo/sample_records/ieee123-ground-fault
    """
    # The matrices are small, so threads only cost time, and workers would fight over the cores.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # After it has freed a block this large, glibc reuses memory for arrays instead of asking the kernel for each.
    bytes(30_000_000)
    # Garbage collection during imports and at exit would take a tenth of a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
