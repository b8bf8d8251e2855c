"""Imports run one way, in the order that docs/architecture.md gives."""

import ast

from tests.places import ROOT

LAYERS = """
    errors arrays text  limits decoding csvfile files faults settings result
    records network signals  site event inspection  wiring phasor_table observe indicators switches
    locators  differential screening narrowing answer pipeline comparison  reports archive studies  cli
""".split()  # noqa: SIM905


def test_no_module_imports_from_a_later_layer():
    upward = []
    for path in (ROOT / "fltool").rglob("*.py"):
        own = path.relative_to(ROOT / "fltool").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if not own.startswith("__") else ():
            parts = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
            if parts[:1] == ["fltool"] and parts[1:] and LAYERS.index(parts[1]) > LAYERS.index(own):
                upward.append(f"{path.relative_to(ROOT)} imports {node.module}")
    assert upward == []
