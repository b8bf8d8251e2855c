import re
from dataclasses import replace

import numpy as np
import pytest

from fltool import Settings, read_record, read_site
from fltool.observe.step import observe
from fltool.pipeline import analyse
from fltool.records.write import write_record
from fltool.reports.pages.event import render_page
from fltool.signals.digital_channels import Purpose, breaker_times, purpose_of
from fltool.signals.inspection import inspect_record
from tests.support.archives import copy_model, simulated
from tests.support.places import SHARED, needs_shared
from tests.support.records import AG, ALL_OPEN, LOAD, staged


def with_channels(record, channels):
    """Each is a name, its state at first, and the times at which it changes."""
    digital = np.array(
        [(np.searchsorted(changes, record.time_s, "right") + first) % 2 for _, first, *changes in channels], bool
    )
    return replace(record, digital_names=tuple(name for name, *_ in channels), digital=digital)


def times_ms(*channels):
    record = replace(simulated("SUB"), time_s=np.arange(1000) / 1000)
    times = breaker_times(with_channels(record, channels), 0.1)
    return times and [edge and (edge.channel, round(edge.time_s * 1e3)) for edge in (times.trip, times.contact)]


@pytest.mark.parametrize(
    ("trip", "contact"),
    [
        ("TRIP", "52A"),
        ("Disparo general", "52_1 fase A"),
        ("A相跳闸", "A相分位"),
        ("Отключение", "РПО"),
        ("87L Trip C", "CB Closed"),
    ],
)
def test_the_trip_and_the_contact_are_found_by_name(trip, contact):
    assert times_ms(("51P", 0, 0.105), (contact, 1, 0.17, 0.9), (trip, 0, 0.12, 0.2)) == [(trip, 120), (contact, 170)]


@pytest.mark.parametrize(
    "name", ["TRIPLED", "BKR FAIL RETRIP", "RX TRANSFER TRIP", "Trip circuit supervision", "OUT152", "CLOSE"]
)
def test_other_channels_are_neither(name):
    assert times_ms((name, 0, 0.12)) is None


def test_only_the_operation_for_this_fault_counts():
    assert times_ms(("TRIP", 0, 0.01, 0.11, 0.15), ("52A", 1, 0.05, 0.06, 0.2)) == [("TRIP", 150), ("52A", 200)]
    assert times_ms(("TRIP", 0, 0.12), ("52A", 1, 0.8)) == [("TRIP", 120), None]
    assert times_ms(("52b", 0, 0.18)) == [None, ("52b", 180)]


@pytest.mark.parametrize(
    ("purpose", "names"),
    [
        (
            Purpose.ELEMENT,
            "51P|50G1|67N1T|51S01|M2P|Z1GT|MAB2|87LA|TD21G|GND DIST Z2 PKP|I>1 Start|PTOC1.Str|Пуск защиты",
        ),
        (Purpose.TELEPROTECTION, "KEY|PT|POTT RX|Transfer trip received"),
        (Purpose.OTHER, "50GF|51GR|59VP|87LGE|ZLOAD|OUT101|TLED_1|AR Start|BF Pickup|Zone 1 Block|Start recorder"),
    ],
)
def test_protection_elements_are_told_from_their_supervision(purpose, names):
    assert {name: purpose_of(name) for name in names.split("|")} == dict.fromkeys(names.split("|"), purpose)


def times_line(fltool, folder, stages, *channels):
    write_record(with_channels(staged(*stages, offset_s=0.002), channels), folder / "r.cfg")
    text = " ".join(fltool("inspect", folder / "r.cfg").stdout.split())
    return text.partition("from inception: ")[2].partition(" interval ")[0]


def test_inspect_gives_the_times_from_inception(fltool, tmp_path):
    channels = ("51G", 0, 0.1125), ("50G1", 0, 0.01, 0.02, 0.1083), ("50GF", 0, 0.102), ("TRIP", 0, 0.125)
    line = times_line(fltool, tmp_path, [(LOAD, 6), (AG, 6), (ALL_OPEN, 12)], *channels, ("Z2G", 0, 0.35))
    pattern = r"pickup (.*) ms \(50G1\), trip (.*) ms \(TRIP\), interruption (.*) ms Elements .* order: 50G1, 51G"
    assert list(map(float, re.fullmatch(pattern, line).groups())) == pytest.approx([8.3, 25, 100], abs=1)


def test_a_fault_that_a_fuse_clears_does_not_take_a_later_trip(fltool, tmp_path):
    line = times_line(fltool, tmp_path, [(LOAD, 6), (AG, 3), (LOAD, 15)], ("51G", 0, 0.11, 0.16), ("TRIP", 0, 0.35))
    assert re.fullmatch(r"pickup 10\.\d ms \(51G\), end of the fault (49|50)\.\d ms", line)


def test_a_record_that_starts_within_the_fault_has_no_times():
    summary = inspect_record(with_channels(staged((AG, 6), (ALL_OPEN, 6)), [("TRIP", 0, 0.05)])).summary
    assert (summary["event"], summary["relay_times"]) == ("fault", None)


def test_the_page_gives_the_breakers_time(tmp_path):
    site = read_site(copy_model(tmp_path / "model"))
    record = with_channels(simulated("SUB"), [("TRIP <b>", 0, 0.1), ("52A", 1, 0.15)])
    page = render_page(analyse(site, observe(site, [record])), Settings(), {})
    assert "into the fault (TRIP &lt;b&gt;); the breaker&#39;s contact moved 50 ms later (52A)" in page


@needs_shared
def test_a_relays_own_record():
    times = breaker_times(read_record(SHARED / "records/comtrade-jl/sel311l_1991.cfg"), 0.05)
    assert (times.trip.channel, times.contact.channel) == ("TRIP87", "52A")
    assert times.contact.time_s - times.trip.time_s == pytest.approx(0.052, abs=0.002)
