import json
import re
import shutil
from types import SimpleNamespace

import pytest

from tests.support.archives import contents, copy_model, rows_of


def without_ids(out):
    """An event keeps the id that it was first given, so that alone may differ from a first run's."""
    ids = "|".join(row["event_id"] or "no id" for row in rows_of(out)).encode()
    return {name: re.sub(ids, b"", content) for name, content in contents(out).items()}


@pytest.fixture
def here(tmp_path, fltool):
    def call(*options, out="out"):
        return fltool("batch", "--feeder", model, archive, "--out", tmp_path / out, *options)

    def run(*options, out="out"):
        done = call("--format", "json", *options, out=out)
        return json.loads(done.stdout) if done.exit_code == 0 else done.stderr

    def matches_a_first_run(*options):
        shutil.rmtree(tmp_path / "first", ignore_errors=True)
        run(*options, out="first")
        return without_ids(tmp_path / "first") == without_ids(tmp_path / "out")

    def events():
        return [(row["status"], *sorted(row["records"])) for row in rows_of(tmp_path / "out")]

    model, archive = copy_model(tmp_path / "model"), tmp_path / "archive"
    archive.mkdir()
    return SimpleNamespace(
        model=model,
        archive=archive,
        out=tmp_path / "out",
        call=call,
        run=run,
        events=events,
        matches_a_first_run=matches_a_first_run,
    )
