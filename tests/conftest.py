import os

# Before numpy loads: threads only slow these small matrices, most of all when tests run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from click.testing import CliRunner
from hypothesis import settings

from fltool.cli import main
from fltool.network.opendss import engine  # noqa: F401 (each process that is forked to compile a model then has the engine)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture
def fltool():
    """Run the command in this process. An exception that would be a traceback fails the test."""
    return lambda *arguments: CliRunner().invoke(
        main, [str(argument) for argument in arguments], catch_exceptions=False
    )


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests neither read nor fill the user's own cache of compiled feeders."""
    os.environ["FLTOOL_CACHE"] = str(tmp_path_factory.mktemp("cache"))
