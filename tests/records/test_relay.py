from dataclasses import astuple, replace

import pytest

from fltool.records.relay import relay_report, stated_current_a
from tests.support.records import LOAD, staged


def headed(text):
    return replace(staged((LOAD, 1)), header_text=text)


@pytest.mark.parametrize(
    ("text", "report"),
    [
        ("Event: AG T    Location: $$$$$$    Shot:    Frequency: 60.01\nLL = 49.71", (None, None, None, "AG T")),
        ("Event: AG T     Location:    3.21     Shot: 0\nCTR := 120   LL := 8.40", (3.21, None, 8.4, "AG T")),
        ("Event: BC Location: -0.52 Shot: 1 Frequency: 60.00", (-0.52, None, None, "BC")),
        ("Event:      Location: 3.21", (3.21, None, None, None)),
        ("Station: WEST\nLocation: 14\n\nEvent: AG T\nFault Location: 20.2 km", (20.2, "km", None, "AG T")),
        ("Station: WEST\nLocation: 14\n\nEvent: AG T", (None, None, None, "AG T")),
        ("Location: 1.4\nEvent: AG\nFault Location: $$$$", (None, None, None, "AG")),
        ("Substation Location: 14.5\nRemote Fault Location: 3 km", None),
        ("Location: 51.5072, -0.1276", None),
        ("Event: CG\nTW Location: 12.3 mi", (12.3, "mi", None, "CG")),
        ('Event_Type,"BG"\nFault_Location,"20.113(km)"\nLine_Length,"80.00(km)"', (20.113, "km", 80, "BG")),
        ('Fault_Location,"$$$$$$$(km)"', None),
        ("Fault distance [km] = 7,5", (7.5, "km", None, None)),
        ("FLM = ME\nTW_LOCATION = 9.00(km)\nZ_BASED_LOCATION = 8.00(ME)\nLLUNIT := KM", (8, "km", None, None)),
        ("FLM = ME\nZ_BASED_LOCATION = 8.00(ME)\nLLR := 100.00\nLLUNIT := KM   TWLL := 60.00", (8, None, 100, None)),
        ("FLM = TW\nTW_LOCATION = 9.00(km)\nLLR := 100.00\nLLUNIT := KM   TWLL := 60.00", (9, "km", 60, None)),
        ("EVENT = AG\nLOCATION = 3\nLL = 5\nLL = 9", (3, None, None, "AG")),
        ("Расстояние до места повреждения: 4,2 км", (4.2, "км", None, None)),
    ],
)
def test_the_relays_own_answer(text, report):
    found = relay_report(headed(text))
    assert (found and astuple(found)) == report


@pytest.mark.parametrize(
    "text",
    [
        "IA = 136\nIB = 139\nIC = 1246\nIG = 1300",
        "PreFault:  IA  IB  IC  VA\nMAG(A/kV)  2000  120  120  7.1\nFault:\nMAG(A/kV)  136  139  1246  6.9",
        "Currents (A Pri), ABCNGQ:   136   139  1246  0  1300  1100",
    ],
)
def test_the_current_in_a_summary(text):
    assert stated_current_a(headed(text)) == 1246
