"""The `confirm` command on an event's page."""

import html
import re
import shlex
import shutil
import subprocess
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fltool.reports.pages.confirm_command import confirm_command
from tests.support.archives import add_record, copy_model

TIME = "2026-05-14T09:30:00.125"


@pytest.mark.parametrize("feeder", ["mill", "King's Road (north)", "$(touch x) & %PATH% `y`"])
def test_the_pages_command_confirms_its_event(fltool, tmp_path, monkeypatch, feeder):
    model = copy_model(tmp_path / "model")
    (model / "structures.csv").write_text("name,line,distance,units\nP-7,650632,900,ft\n")
    (tmp_path / "fltool.toml").write_text(f'[feeders."{feeder}"]\nmodel = "model"')
    add_record(tmp_path / "archive", "a", "SUB")
    fltool("batch", "--project", tmp_path / "fltool.toml", tmp_path / "archive", "--out", tmp_path / "out")
    (page,) = (tmp_path / "out/events").iterdir()
    command = html.unescape(re.search(r">(fltool confirm .*?)</code>", page.read_text("utf-8"))[1])
    monkeypatch.chdir(tmp_path / "out")
    assert fltool(*shlex.split(command)[1:]).exit_code == 1  # it names no place until the crew does
    assert "is confirmed" in fltool(*shlex.split(command.replace("NAME", "P-7"))[1:]).stdout


@pytest.mark.parametrize("name", ["--undo", "a$b", "50%", 'a"b', "a\u201db", "a!b", "a\\b", "a\nb", "a&b", "@a"])
def test_a_name_that_some_shell_would_act_on_gives_way_to_the_time(name):
    assert confirm_command(SimpleNamespace(event=name, time=TIME), name) == f"fltool confirm {TIME} --out ."
    assert confirm_command(SimpleNamespace(event=name, time=None), name) == ""


@pytest.mark.skipif(not shutil.which("sh"), reason="needs sh")
@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.text(" aé1.,:/+#()'-_", max_size=8))
def test_a_shell_reads_each_name_back_as_one_word(tail):
    name = f"é{tail}"
    command = confirm_command(SimpleNamespace(event=name, time=TIME), name).replace("fltool", "printf '%s\\n'", 1)
    words = subprocess.run(["sh", "-c", command], capture_output=True, check=True).stdout.decode().splitlines()
    assert words == ["confirm", name, "--out", ".", "--feeder", name]
