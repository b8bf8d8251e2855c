"""Load the page templates. All their output is escaped, so a name from a file cannot become markup."""

from contextlib import suppress
from functools import cache

from jinja2 import Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined, Template
from jinja2.bccache import Bucket

from fltool.files.fingerprints import build, digest
from fltool.files.terminal import distance, interval, likely, printable
from fltool.reports.colours import PHASE_COLOURS
from fltool.reports.pages.switchgear import SYMBOLS
from fltool.reports.wording import alert, device_name, device_odds, duration, phases


def _as_text(value: object) -> object:
    if value is None:
        return "\N{EN DASH}"
    return printable(value) if type(value) is str and not value.isprintable() else value


class _CompiledTemplates(FileSystemBytecodeCache):
    """Keep the compiled templates between runs, in Jinja's private temporary folder. A failure only costs time."""

    def get_source_checksum(self, source: str) -> str:
        return digest(build(), source)  # the compiled code also depends on the environment below

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(Exception):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("fltool.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_as_text,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    with suppress(OSError, RuntimeError):
        environment.bytecode_cache = _CompiledTemplates()
    environment.filters |= {"distance": distance, "duration": duration, "likely": likely, "phases": phases}
    environment.filters |= {"device_name": device_name, "percent": "{:.0%}".format, "thousands": "{:,}".format}
    environment.globals |= {"interval": interval, "device_odds": device_odds, "symbols": SYMBOLS}
    environment.globals |= {"phase_colours": PHASE_COLOURS, "alert": alert}
    return environment


def template(name: str) -> Template:
    return _environment().get_template(name)
