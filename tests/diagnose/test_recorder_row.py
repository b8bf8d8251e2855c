"""The row that a wiring message gives, typed into recorders.csv, makes the record read as if it were wired correctly."""

import re
from dataclasses import replace

import numpy as np
import pytest

from fltool import locate, read_site
from tests.support.archives import copy_model, simulated

MISTAKES = {
    "a reversed CT": ([0, 1, 2, 3, 4, 5], [1, 1, 1, 1, -1, 1]),
    "three reversed CTs": ([0, 1, 2, 3, 4, 5], [1, 1, 1, -1, -1, -1]),
    "two swapped CTs": ([0, 1, 2, 5, 4, 3], [1] * 6),
    "rolled CTs": ([0, 1, 2, 4, 5, 3], [1] * 6),
    "a reversed VT": ([0, 1, 2, 3, 4, 5], [-1, 1, 1, 1, 1, 1]),
    "VTs A and B swapped": ([1, 0, 2, 3, 4, 5], [1] * 6),
    "VTs A and C swapped": ([2, 1, 0, 3, 4, 5], [1] * 6),
    "reversed CTs on an A-C-B system": ([0, 2, 1, 3, 5, 4], [1, 1, 1, -1, -1, -1]),
}


@pytest.mark.parametrize("has_table", [True, False])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_row_in_the_message_corrects_the_record(tmp_path, mistake, has_table):
    model, good, (order, signs) = copy_model(tmp_path / "model"), simulated("SUB"), MISTAKES[mistake]
    if not has_table:
        (model / "recorders.csv").unlink()
    expected = locate(read_site(model), [replace(good, samples=good.samples[order]) if "A-C-B" in mistake else good])
    bad = replace(good, samples=good.samples[order] * np.array(signs)[:, None])
    row, header = re.search(r"row `(.+?)`.*?header `(.+?)`", locate(read_site(model), [bad]).reason).groups()
    (model / "recorders.csv").write_text(f"{header}\n{row}\n")
    assert locate(read_site(model), [bad]).candidates == expected.candidates != ()
