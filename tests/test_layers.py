"""Imports run one way, in the order that docs/architecture.md gives, and slow ones stay off the common path."""

import ast
import shutil
import subprocess
import sys

import pytest

from tests.support.places import FEEDERS, ROOT, SAMPLES

PACKAGE = ROOT / "fltool"
PUBLIC_TYPES = ["errors", "settings", "result", "notes"]
PIPELINE = ["pipeline", "comparison"]
LAYERS = [
    *PUBLIC_TYPES,
    *("files", "phases", "records", "signals", "network", "site"),
    *("observe", "diagnose", "measure", "locators", "weigh", "report"),
    *PIPELINE,
    *("reports", "archive", "studies", "cli"),
]
# For each package, its parts in the order of the work. A part imports only from the parts before it.
ORDERS = {
    "fltool": LAYERS,
    "fltool.signals": [
        *("sampling", "phasors", "classification", "neutral", "segmentation", "timeline", "disturbance"),
        *("stage_choice", "analysis"),
        *("alignment", "time_domain", "wavefronts", "digital_channels", "inspection"),
    ],
    "fltool.locators": [
        *("methods", "loop", "uncertainty", "posterior", "finding", "zone", "ranking", "model_gaps", "prefault"),
        *("wls", "magnitudes", "line", "waves", "charging", "radial", "classic", "dispatch"),
    ],
    "fltool.weigh": ["hypothesis", "evidence", "hypotheses", "weighing", "step"],
    "fltool.reports": ["wording", "colours", "geography", "recurrence", "pages", "viewer", "text", "exports"],
    "fltool.archive": [
        *("rows", "identifiers", "project", "problems", "sites", "intake", "store", "notify"),
        *("feedback", "run", "evaluate", "drafting"),
    ],
    "fltool.studies": ["simulation", "transients", "selection", "placement", "calibration"],
}


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("package", ORDERS)
def test_no_module_imports_from_a_later_part(package):
    order, folder = ORDERS[package], ROOT.joinpath(*package.split("."))
    upward, parts = [], set()
    for path in folder.rglob("*.py"):
        own = path.relative_to(folder).parts[0].removesuffix(".py")
        if own.startswith("__"):
            continue
        parts.add(own)
        later = tuple(f"{package}.{part}." for part in order[order.index(own) + 1 :])
        upward += [f"{path.relative_to(ROOT)}: {name}" for name in imported_names(path) if f"{name}.".startswith(later)]
    assert upward == []
    assert parts == set(order)


def test_only_the_public_types_and_the_pipeline_are_outside_a_folder():
    assert {path.stem for path in PACKAGE.glob("[!_]*.py")} == {*PUBLIC_TYPES, *PIPELINE}


def test_a_plain_locate_loads_no_slow_library(tmp_path):
    model = shutil.copytree(FEEDERS / "ieee123", tmp_path / "model")
    (model / "devices.csv").write_text("device,element,kind,curve,rating_a\nF1,Line.l73,fuse,Klink,100\n")
    records = map(str, (SAMPLES / "ieee123-ground-fault").glob("*.cfg"))
    command = [sys.executable, "-X", "importtime", "-m", "fltool", "locate", "--feeder", model, *records]
    subprocess.run(command, capture_output=True, check=True)  # fills the cache of compiled feeders
    imports = subprocess.run(command, capture_output=True, check=True, text=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {
        "networkx",
        "comtrade",
        "h5py",
        "matplotlib",
        "dss",
        "scipy.signal",
        "scipy.optimize",
        "scipy.special",
        "numpy.f2py.f2py2e",
        "unittest",
        "fltool.locators.charging",
        "fltool.signals.neutral.ground_fault",
    }
