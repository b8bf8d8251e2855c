import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from fltool import Settings, locate, read_record, read_site
from fltool.observe.step import observe
from fltool.records.channels import find_waveforms
from fltool.studies.simulation.equipment import read_equipment
from fltool.studies.simulation.model_errors import draw_deviations, true_feeder
from fltool.studies.simulation.records import Conditions, simulate
from fltool.studies.simulation.scenarios import chosen_fault, draw_faults
from tests.support.oracle import Case, solve
from tests.support.places import FEEDERS, SAMPLES, site_of


@pytest.fixture
def run(fltool, tmp_path):
    def simulated(feeder, arguments, out="out"):
        done = fltool("simulate", "--feeder", feeder, *arguments.split(), "--out", tmp_path / out)
        assert done.exit_code == 0, done.stderr
        return tmp_path / out

    return simulated


def truth_of(folder):
    with (folder / "truth.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def fourier(record, picks, first_cycle):
    """The six signals' phasors over one cycle, by a plain DFT."""
    waveforms, window = find_waveforms(record, picks), slice(64 * first_cycle, 64 * first_cycle + 64)
    turn = np.exp(-2j * np.pi * 60 * record.time_s[window]) * np.sqrt(2) / 64
    return np.array([waveforms.values(k)[window] @ turn if waveforms.present[k] else np.nan for k in range(6)])


def assert_as_in_opendss(model, folder, case, ending=".cfg"):
    site = read_site(model)
    before, during = solve(model, site, case).signals
    turn = None
    for recorder in site.recorders:
        record = read_record(folder / f"{recorder.name}{ending}")
        found = np.array([fourier(record, recorder.picks, cycle) for cycle in (1, 6)])
        expected = np.array([before[recorder.name], during[recorder.name]])
        turn = turn or np.exp(1j * np.angle(expected[0, 0] / found[0, 0]))
        largest = np.repeat(np.abs(np.nan_to_num(expected)).reshape(2, 2, 3).max(axis=(0, 2)), 3).clip(1)
        np.testing.assert_allclose(found * turn / largest, expected / largest, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "line", "fault_type", "to"),
    [
        ("ieee13", "650632", "CAG", "comtrade"),
        ("ieee13", "632645", "BC", "hdf5"),
        ("ieee34", "l9", "BG", "comtrade"),
        ("line230", "west_east", "ABC", "comtrade"),
    ],
)
def test_records_hold_the_phasors_that_opendss_solves(run, name, line, fault_type, to):
    out = run(FEEDERS / name, f"--line {line} --fraction 0.3 --type {fault_type} --resistance 2 --to {to}")
    assert_as_in_opendss(FEEDERS / name, out, Case(line, 0.3, fault_type, 2, 2), ".cfg" if to == "comtrade" else ".h5")
    (truth,) = truth_of(out)
    assert list(truth.values())[1:] == ["fault", fault_type, line, "0.3", "2.0"]
    assert (out / truth["record"]).exists()


def test_generators_currents_and_picked_channels_are_as_in_opendss(run, tmp_path):
    model = shutil.copytree(FEEDERS / "ieee13", tmp_path / "model")
    (model / "generators.csv").write_text("name,bus1,kv,kw,pf\npv,680,4.16,500,0.95\n")
    (model / "recorders.csv").write_text(
        "recorder,bus,element,va,vb,vc,ia,ib,ic\nSUB,rg60,Line.650632,U1,U2,-U3,-2,4+7,5\nPV,680,Generator.pv\n"
    )
    out = run(model, "--line 632633 --fraction 0.3 --type AG --resistance 2")
    assert_as_in_opendss(model, out, Case("632633", 0.3, "AG", 2))


def test_a_model_with_no_source_is_fed_from_each_end(fltool, run, tmp_path):
    model = shutil.copytree(FEEDERS / "line230", tmp_path / "model", ignore=shutil.ignore_patterns("sources.csv"))
    assert "--source-kv" in fltool("simulate", "--feeder", model, "--count", 1, "--out", tmp_path / "none").stderr
    out = run(model, "--line west_east --fraction 0.25 --type ABC --resistance 0 --source-kv 230")
    for name, km in (("WEST", 20), ("EAST", 60)):
        seen = fourier(read_record(out / f"{name}.cfg"), {}, 6)
        assert seen[0] / seen[3] == pytest.approx(km * (0.06 + 0.48j), rel=0.01)


def records(conditions, ohm=0.0):
    site = site_of("line230")
    fault = chosen_fault(site, "west_east", 0.5, "ABC", ohm)
    return simulate(site, read_equipment(site), fault, conditions, np.random.default_rng(1))


def test_the_dc_offset_keeps_the_current_from_jumping_and_decays_with_the_loop():
    conditions = Conditions(rate_hz=38400, angle_deg=0)
    plain, offset = (records(replace(conditions, dc_offset=on))[0] for on in (False, True))
    assert np.abs(np.diff(offset.values(3)[:3500])).max() < 0.05 * np.abs(np.diff(plain.values(3)[:3500])).max()
    difference_a = offset.values(3) - plain.values(3)
    first = np.abs(difference_a).argmax()
    loop_ohm = 1 / (1 / (0.9 + 11j + 40 * (0.06 + 0.48j)) + 1 / (2 + 21j + 40 * (0.06 + 0.48j)))
    after_a_cycle = np.exp(-2 * np.pi * loop_ohm.real / loop_ohm.imag)
    assert difference_a[first + 640] / difference_a[first] == pytest.approx(after_a_cycle, rel=0.02)


def test_noise_has_the_size_asked_for():
    clean, noisy = (records(Conditions(noise_db=level))[0].values(0) for level in (None, 40))
    assert np.std(noisy - clean) == pytest.approx(0.01 * 230e3 / np.sqrt(3), rel=0.1)


def test_model_errors_have_the_sizes_of_the_settings():
    site, rng = site_of("line230"), np.random.default_rng(0)
    settings = Settings(conductor_error=0.03, length_error=0.04, earth_error=0)
    true_ohm = [true_feeder(site.feeder, draw_deviations(site, rng), settings).lines.z_ohm[0, 0, 0] for _ in range(400)]
    assert np.std(np.abs(true_ohm)) / abs(site.feeder.lines.z_ohm[0, 0, 0]) == pytest.approx(0.05, rel=0.12)
    exact, spoilt = (records(Conditions(angle_deg=90, model_errors=on))[0] for on in (False, True))
    assert 1e-3 < abs(abs(fourier(spoilt, {}, 6)[3] / fourier(exact, {}, 6)[3]) - 1) < 0.1


def test_recorders_write_their_own_quantities_rate_and_resolution(run, tmp_path):
    table = tmp_path / "recorders.csv"
    table.write_text(
        "recorder,bus,element,quantities,rate_hz,bits\n../a/b,rg60,Line.650632,i,960,8\nV,680,,,,\nRTU,675,,rms,,\n"
    )
    out = run(FEEDERS / "ieee13", f"--recorders {table} --line 671680")
    assert sorted(path.name for path in out.glob("*.cfg")) == ["V.cfg", "___a_b.cfg"]
    record = read_record(out / "___a_b.cfg")
    assert ({channel.unit for channel in record.channels}, round(record.rate_hz)) == ({"A"}, 960)
    assert np.abs(record.samples).max() == 127
    assert observe(read_site(FEEDERS / "ieee13", table), [record])[0].recorder.name == "../a/b"


def test_wave_records_have_the_first_front_and_its_reflection_from_the_fault(run):
    out = run(FEEDERS / "line230", "--line west_east --fraction 0.2 --type ABC --resistance 0.1 --waves --angle-deg 90")
    record = read_record(out / "WEST.cfg")
    steps = np.abs(np.diff(record.values(0)))
    first = steps.argmax()
    second = first + 20 + steps[first + 20 : first + 150].argmax()
    assert (record.time_s[first] - record.trigger_s) * 2.96e8 == pytest.approx(16e3, abs=600)
    assert (second - first) * 1e-6 * 2.96e8 == pytest.approx(32e3, abs=600)


def test_a_campaign_repeats_with_its_seed(run):
    arguments = "--count 3 --model-errors --noise-db 60 --type AG --type bc --resistance 2 --resistance 9 --seed"
    first, again, other = (run(FEEDERS / "ieee13", f"{arguments} {seed}", str(k)) for k, seed in enumerate((5, 5, 6)))
    contents = [[path.read_bytes() for path in sorted(out.rglob("*.*"))] for out in (first, again, other)]
    assert contents[0] == contents[1] != contents[2]
    assert all(row["fault_type"] in ("AG", "BC") and 2 <= float(row["resistance_ohm"]) <= 9 for row in truth_of(first))


def test_faults_fall_by_length_and_on_phases_that_exist():
    site = site_of("ieee13")
    lines, faults = site.feeder.lines, draw_faults(site, 1500, np.random.default_rng(0))
    shares = np.bincount([fault.line for fault in faults], minlength=len(lines)) / len(faults)
    np.testing.assert_allclose(shares, lines.length_m / lines.length_m.sum(), atol=0.03)
    assert {fault.fault_type for fault in faults if fault.line == lines.index["684611"]} == {"CG"}


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("", 2, "either --line"),
        ("--count 2 --fraction 0.5", 2, "--fraction goes with --line"),
        ("--count 2 --type AX", 2, "--type must be one of"),
        ("--count 2 --set ct_error=0.1", 2, "--model-errors"),
        ("--count 2 --waves --rate-hz 3840", 2, "100000 or more"),
        ("--line 6716800", 1, "did you mean '671680'"),
        ("--line 671692", 1, "is a switch"),
        ("--line 684611 --type AG", 1, "has only phase C"),
    ],
)
def test_mistakes_get_one_clear_line_and_write_nothing(fltool, tmp_path, arguments, status, message):
    done = fltool("simulate", "--feeder", FEEDERS / "ieee13", *arguments.split(), "--out", tmp_path / "out")
    assert (done.exit_code, list(tmp_path.iterdir())) == (status, [])
    assert message in done.stderr


def test_a_folder_that_holds_anything_is_left_alone(fltool, tmp_path):
    (tmp_path / "SUB.cfg").write_text("mine")
    done = fltool("simulate", "--feeder", FEEDERS / "ieee13", "--line", "671680", "--out", tmp_path)
    assert (done.exit_code, (tmp_path / "SUB.cfg").read_text()) == (1, "mine")


@pytest.mark.parametrize(
    ("case", "method", "share"),
    [
        ("ieee123-ground-fault", "wls", 0.1),
        ("ieee13-head-only", "takagi", 0.25),
        ("line230-two-ended", "two-ended", 0.02),
        ("line230-waves", "wave", 0.01),
    ],
)
def test_each_sample_is_located_by_a_method_of_its_family(case, method, share):
    (truth,) = truth_of(SAMPLES / case)
    result = locate(site_of(case.partition("-")[0]), sorted((SAMPLES / case).glob("*.cfg")), method)
    fractions = [candidate.fraction for candidate in result.candidates if candidate.line == truth["line"]]
    assert fractions == [pytest.approx(float(truth["fraction"]), abs=share)]


def test_place_simulate_batch_and_evaluate_run_as_a_chain(fltool, run, tmp_path):
    feeder, table = FEEDERS / "ieee13", tmp_path / "recorders.csv"
    assert fltool("place", "--feeder", feeder, "--for", "sag", "--out", table).exit_code == 0
    out = run(feeder, f"--recorders {table} --count 8 --dc-offset --noise-db 60 --model-errors")
    arguments = ("--feeder", feeder, "--recorders", table, out / "archive", "--out", tmp_path / "results", "--jobs", 1)
    assert fltool("batch", *arguments).exit_code == 0
    results = [json.loads(line) for line in (tmp_path / "results" / "results.jsonl").read_text().splitlines()]
    assert [len(result["records"]) for result in results] == [4] * 8
    judged = fltool("evaluate", tmp_path / "results", "--truth", out / "truth.csv", "--feeder", feeder)
    assert judged.exit_code == 0, judged.stdout
    assert "8 of 8" in judged.stdout
