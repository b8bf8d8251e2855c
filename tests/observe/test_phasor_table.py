"""Locating from a table of phasors that OpenDSS solved."""

import numpy as np
import pytest

from fltool import InputError, locate
from fltool.observe.phasor_table import read_phasors
from fltool.records.channels import SIGNALS
from tests.support.oracle import Case, miss_m, records_of, solve
from tests.support.places import FEEDERS, site_of

CASE = Case("l61", 0.4, "BG", 1.0)
HEADER = "recorder,signal,before,before_deg,during,during_deg,unit,time\n"


@pytest.fixture(scope="module")
def solved():
    return solve(FEEDERS / "ieee123", site_of("ieee123"), CASE)


def table(path, solved, names, angles=True):
    rows = []
    for name in names:
        for signal, *pair in zip(SIGNALS, *(state[name] for state in solved.signals), strict=True):
            if np.isfinite(pair[0]):
                cells = [f"{abs(z) / 1e3:.6f},{np.angle(z, deg=True) if angles else ''}" for z in pair]
                rows.append(
                    f"{name},{signal},{','.join(cells)},{'kV' if signal[0] == 'v' else 'kA'},13.01.2026 03:04:05\n"
                )
    path.write_text(HEADER + "".join(rows))
    return path


def test_a_table_alone(tmp_path, solved):
    site = site_of("ieee123")
    result = locate(site, [table(tmp_path / "p.csv", solved, solved.signals[0])])
    assert (result.fault_type, result.time) == ("BG", "2026-01-13T03:04:05.000")
    assert miss_m(site, CASE, result.candidates[0]) < 10


def test_sag_magnitudes_beside_a_record_narrow_the_search(tmp_path, solved):
    site = site_of("ieee123")
    substation = records_of(site, solved, np.random.default_rng(0))[0]
    sags = table(tmp_path / "sags.csv", solved, list(solved.signals[0])[1:], angles=False)
    result = locate(site, [substation, sags])
    assert miss_m(site, CASE, result.candidates[0]) < 30
    assert result.search_zone_m < locate(site, [substation]).search_zone_m


@pytest.mark.parametrize(
    ("unit", "rms_a"),
    [("A peak", 70.711), ("Apk", 70.711), ("kA (peak, pri)", 70_711), ("A rms", 100), ("kArms", 1e5), ("A pri", 100)],
)
def test_a_unit_says_whether_the_values_are_peak_or_rms(tmp_path, unit, rms_a):
    (tmp_path / "p.csv").write_text(f'{HEADER}SUB,ia,10,0,100,0,"{unit}"')
    (seen,) = read_phasors(site_of("ieee123"), tmp_path / "p.csv")
    assert (seen.phasors.before[3], seen.phasors.during[3]) == pytest.approx((rms_a / 10, rms_a), rel=1e-4)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("SUBB,va,1,0,1,0", "did you mean 'sub'"),
        ("SUB,vx,1,0,1,0", "'signal' is 'vx'"),
        ("SUB,va,1,0,1,0\nSUB,VA,1,0,1,0", "line 3.*twice"),
        ("SUB,va,1,0,1,", "every angle"),
        ("SUB,ia,1,0,1,0,kV", "use A or kA"),
        ("SUB,ia,1,0,1,0,A pk-pk", "use A or kA"),
        ("SUB,ia,1,0,1,0,A sec", "multiply ia by its CT ratio"),
        ("SUB,va,1,0,1,0,V (secondary)", "multiply va by its VT ratio"),
        ("SUB,va,1,0,-1,0", "from 0 up"),
        ("SUB,va,1,0,1,0,V,01/02/2026", "year first"),
    ],
)
def test_a_wrong_row_is_named(tmp_path, rows, cause):
    (tmp_path / "p.csv").write_text(HEADER + rows)
    with pytest.raises(InputError, match=cause):
        locate(site_of("ieee123"), [tmp_path / "p.csv"])
