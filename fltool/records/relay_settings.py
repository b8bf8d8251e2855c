"""Read an SEL relay's settings from an event report, or from the header of its COMTRADE export.

The settings are found by the names that SEL's instruction manuals give them. Impedances are returned in primary ohms.
"""

import cmath
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from fltool.files.units import LENGTH_UNITS, METRES_PER_UNIT
from fltool.records.record import Record
from fltool.records.relay import is_event_report, is_sel, relay_report
from fltool.records.sel.report import number, setting

_MOST_CHARACTERS = 500_000
_MOST_SETTING_CHARACTERS = 120
_MOST_ZONES = 5
# The settings start at a heading, at the opening quote of a compressed report's text, or at the relay's name or CT ratio.
# A summary's own 'RID = ...' has single spaces, and does not start them.
_SETTINGS_START = re.compile(
    r'^[ \t]*(?:"$|(?:(?:Group|Global|Relay) )?Settings\b.{0,20}$|SET_\w+\.TXT|Group \d$|\[S?\d\]$'
    r"|(?:[RTS]?ID|CTRW?)(?: *:=| {2,}=|=))",
    re.M | re.I,
)
_GROUP_HEADING = re.compile(r"(?:SELogic )?Group (\d)|\[[SL]?(\d)\]|SET_[SL]?(\d)\.TXT", re.I)
_PORT_HEADING = re.compile(r"Port [\dF](?: Settings:?)?|\[P[\dF]\]|SET_P[\dF]\.TXT", re.I)
_COMMON_HEADING = re.compile(r"(?:Global|Report)(?: Settings:?)?|Output|\[[GOR]\d?\]|SET_\w+\.TXT", re.I)
_SUMMARY_HEADING = re.compile(r"\[(?:Summary|Fault_Location|Event_Counters|Traveling_Wave_Parameters)\]", re.I)
_ACTIVE_GROUP = re.compile(r'(?<!\w)(?:Settings?[ _])?Group *[:=,][ "]*(\d)\b', re.I)
_CSV_SETTING = re.compile(r'^"?([^",=\s]{1,60})"?,"?(.*?)"?$', re.M)
_REPORT_QUOTE = re.compile(r'^"(?:, ?"[0-9A-F]{4}")?$', re.M)
_PROMPT = re.compile(r"^ *=+>", re.M)
_MODEL = re.compile(r"(?:FID|RELAYTYPE)\W{1,6}(SEL-[A-Z]?\d{3}[A-Z]{0,2})")
# These relays' VNOM is a line-to-neutral voltage, unless their VTs are connected in delta. In the rest it is line to line.
_VNOM_TO_NEUTRAL = re.compile(r"SEL-(?:3\d\d|651)")
# Standard: Z1ANG, Z0ANG and LL as an SEL-351 or SEL-751 leaves the factory. Z1MAG and Z0MAG depend on the CTs' rating.
_FACTORY_LINE = {"Z1ANG": 68.86, "Z0ANG": 72.47, "LL": 4.84}


@dataclass(frozen=True)
class LineSettings:
    """The protected line, as the relay is set. The impedances are those of its whole length, in primary ohms."""

    z1_ohm: complex
    z0_ohm: complex | None
    length: float | None  # as written; without a unit, 100 may mean per cent and 1 per unit
    length_unit: str | None  # a key of METRES_PER_UNIT; most relays leave the unit to the engineer
    series_capacitor_ohm: float | None  # the XC setting, which does not say where the capacitor is
    is_factory_default: bool  # nobody has entered the line, so these values describe no real one

    @property
    def length_m(self) -> float | None:
        return self.length * METRES_PER_UNIT[self.length_unit] if self.length and self.length_unit else None

    @property
    def k0(self) -> complex | None:
        """The zero-sequence compensation factor, (Z0 - Z1) / 3 Z1."""
        return None if self.z0_ohm is None else (self.z0_ohm - self.z1_ohm) / (3 * self.z1_ohm)


@dataclass(frozen=True)
class DistanceZone:
    """One enabled distance element."""

    number: int
    loops: Literal["phase", "ground"]
    shape: Literal["mho", "quadrilateral"]
    is_forward: bool
    reach_ohm: complex  # primary, at the line's angle; a reverse zone reaches to the negative of this
    resistive_reach_ohm: float | None = None  # primary, of a quadrilateral


@dataclass(frozen=True)
class RelaySettings:
    """The settings that a relay was using during an event. A value that the record does not give is None or empty."""

    model: str  # such as "SEL-421"
    relay: str
    station: str
    group: int | None
    ct_ratio: float | None
    vt_ratio: float | None
    nominal_voltage_v: float | None  # primary, line to line
    nominal_hz: float | None
    line: LineSettings | None
    zone1_k0: complex | None  # what zone 1's ground elements use, which can differ from the line's own k0
    zones: tuple[DistanceZone, ...]


@dataclass(frozen=True)
class RelayText:
    """A record's header, divided into the relay's summary of the event and its settings."""

    summary: str
    settings: str  # without the inactive groups, and without the ports, whose addresses should not reach a shared page


@dataclass(frozen=True)
class _Header:
    """A record's header in parts."""

    text: RelayText
    group: int | None
    groups: tuple[str, ...]  # the text of each group that may have been active
    common: str  # the settings that belong to no group, and then the summary

    def value(self, *names: str) -> str:
        """Return the first of these settings that is present, or "" if the possibly active groups disagree about it."""
        for name in names:
            values = {_setting(group, name) for group in self.groups}
            if len(values) > 1:
                return ""
            if found := "".join(values) or _setting(self.common, name):
                return found
        return ""

    def number(self, *names: str) -> float:
        """Return a setting as a number, or NaN if it is absent or OFF."""
        return number(self.value(*names).partition(" ")[0])

    def positive(self, *names: str) -> float | None:
        return _if_positive(self.number(*names))

    def polar(self, magnitude: str, angle: str) -> complex | None:
        size, degrees = self.number(magnitude), self.number(angle)
        return cmath.rect(size, math.radians(degrees)) if size >= 0 and math.isfinite(degrees) else None

    def rectangular(self, resistance: str, reactance: str) -> complex | None:
        value = complex(self.number(resistance), self.number(reactance))
        return value if value.real >= 0 and value.imag > 0 else None


def relay_text(record: Record) -> RelayText:
    """Return the relay's summary and settings as text. A header in which no settings are recognised is all summary."""
    return _header(record.header_text).text


def relay_settings(record: Record) -> RelaySettings | None:
    """Return the settings of the active group, or None if the record gives no CT ratio among its settings."""
    header = _header(record.header_text)
    if "CTR" not in record.header_text or not header.value("CTR", "CTRW"):
        return None
    model = found[1] if (found := _MODEL.search(header.common)) else ""
    # A recloser control has VTs on both sides, and VSELECT says which side the protection uses.
    side = "Z" if header.value("VSELECT") == "VZ" else "Y"
    ct_ratio, vt_ratio = _ct_ratio(header), header.positive("PTR", f"PTR{side}")
    primary_per_secondary = vt_ratio / ct_ratio if ct_ratio and vt_ratio else None
    zone1_k0 = header.polar("k0M1", "k0A1") or header.polar("k01M", "k01A")
    line = _line(record, header, primary_per_secondary, zone1_k0)
    return RelaySettings(
        model,
        header.value("RID") or record.device,
        header.value("SID", "TID", "ID") or record.station,
        header.group,
        ct_ratio,
        vt_ratio,
        _nominal_voltage_v(header, model, side, vt_ratio),
        header.positive("NFREQ", "FNOM"),
        line,
        zone1_k0,
        tuple(_zones(header, line.z1_ohm, primary_per_secondary)) if line else (),
    )


def channel_ratio(record: Record, settings: RelaySettings, name: str) -> float | None:
    """Return the ratio of the CT or VT behind a channel, going by SEL's names, such as IA, IAW, VAY and IN."""
    header = _header(record.header_text)
    if found := re.fullmatch(r"I[ABCG]([WXYZ]?)", name):
        return header.positive(f"CTR{found[1]}") if found[1] else settings.ct_ratio
    if found := re.fullmatch(r"V(?:[ABC]|AB|BC|CA)([YZ]?)", name):
        return header.positive(f"PTR{found[1]}") if found[1] else settings.vt_ratio
    return header.positive(other) if (other := {"IN": "CTRN", "IP": "CTRP", "VS": "PTRS"}.get(name)) else None


def _setting(text: str, name: str) -> str:
    """Return one setting. A plain search finds where to start, since most names are absent and a pattern is far slower."""
    if (first := text.find(name)) < 0:
        return ""
    return setting(text[max(first - 1, 0) : text.rfind(name) + _MOST_SETTING_CHARACTERS], name)


def _if_positive(value: float) -> float | None:
    return value if value > 0 else None


@lru_cache(maxsize=8)
def _header(text: str) -> _Header:
    text = "\n".join(line.rstrip(" \t\x1a") for line in text[:_MOST_CHARACTERS].replace("\xa0", " ").splitlines())
    start = found.start() if (found := _SETTINGS_START.search(text)) else len(text)
    # The header of a COMTRADE export lists its values as CSV.
    summary = _CSV_SETTING.sub(r"\1 = \2", text[:start]) if start < len(text) else text
    # In a saved terminal session, whatever follows the next prompt answers another command.
    settings = _PROMPT.split(text[start:], maxsplit=1)[0]
    sections = list(_sections(_CSV_SETTING.sub(r"\1 := \2", _REPORT_QUOTE.sub("", settings))))

    def joined(*owners: int | str) -> str:
        return "\n".join(line for owner, line in sections if owner in owners).strip("\n")

    summary = f"{summary.strip()}\n\n{joined('summary').replace(' := ', ' = ')}".strip()
    listed = sorted({owner for owner, _ in sections if isinstance(owner, int)})
    possible = [int(active[1])] if (active := _ACTIVE_GROUP.search(summary)) else listed
    return _Header(
        RelayText(summary, joined(*possible, "common")),
        possible[0] if len(possible) == 1 else None,
        tuple(map(joined, possible)),
        f"{joined('common')}\n{summary}",
    )


def _sections(settings: str) -> Iterator[tuple[int | str, str]]:
    """Yield each line with the number of its settings group, or else with "common", "port" or "summary"."""
    owner: int | str = "common"
    for line in settings.splitlines():
        heading = line.strip()
        if group := _GROUP_HEADING.fullmatch(heading):
            owner = int(group[group.lastindex or 1])
        elif _PORT_HEADING.fullmatch(heading):
            owner = "port"
        elif _SUMMARY_HEADING.fullmatch(heading):
            owner = "summary"
        elif _COMMON_HEADING.fullmatch(heading):
            owner = "common"
        yield owner, line


def _ct_ratio(header: _Header) -> float | None:
    """Return the ratio of the CTs that measure the line's current. A 400-series relay has two sets, W and X."""
    source = header.value("LINEI") if header.value("ESS") != "N" else "IW"
    if source == "IX":
        return header.positive("CTRX")
    # Two sets that are added together share W's ratio. If X's is the higher one, the record does not say which applies.
    if source == "COMB" and header.number("CTRX") > header.number("CTRW"):
        return None
    return header.positive("CTR", "CTRW")


def _nominal_voltage_v(header: _Header, model: str, side: str, vt_ratio: float | None) -> float | None:
    secondary_v = header.positive("VNOM", f"VNOM{side}")
    if not (model and secondary_v and vt_ratio):
        return None
    is_to_neutral = _VNOM_TO_NEUTRAL.match(model) and header.value("PTCONN") != "DELTA"
    return secondary_v * vt_ratio * (math.sqrt(3) if is_to_neutral else 1)


def _line(
    record: Record, header: _Header, primary_per_secondary: float | None, zone1_k0: complex | None
) -> LineSettings | None:
    """Return the line. Magnitudes and angles are in secondary ohms; the R and X of older relays are in primary ohms."""
    z1_ohm = z0_ohm = None
    # Other makers use the names R1 and X1 too, for secondary ohms or for ohms per length.
    if is_sel(record) or is_event_report(record):
        z1_ohm, z0_ohm = header.rectangular("R1", "X1"), header.rectangular("R0", "X0")
    if (z1 := header.polar("Z1MAG", "Z1ANG")) and primary_per_secondary:
        z0 = header.polar("Z0MAG", "Z0ANG") or (z1 * (1 + 3 * zone1_k0) if zone1_k0 else None)
        z1_ohm, z0_ohm = z1 * primary_per_secondary, z0 * primary_per_secondary if z0 else None
    if not z1_ohm:
        return None
    capacitor_ohm = header.number("XC") * (primary_per_secondary or 0) if header.value("ESERCMP") != "N" else 0
    is_factory_default = all(header.number(name) == value for name, value in _FACTORY_LINE.items())
    return LineSettings(z1_ohm, z0_ohm, *_length(record, header), _if_positive(capacitor_ohm), is_factory_default)


def _length(record: Record, header: _Header) -> tuple[float | None, str | None]:
    """Return the line's length and its unit.

    An SEL-411L has two lengths. TWLL is the travelling-wave locator's, and LLUNIT is its unit. LLR is the impedance
    locator's, and is often 100 so that locations are in per cent.
    """
    unit = LENGTH_UNITS.get(header.value("LLUNIT").lower())
    if header.value("ETWFL", "TWLL"):
        length = header.positive("TWLL") if header.value("ETWFL") != "N" else None
        return (length, unit) if length else (header.positive("LLR", "LL"), None)
    # A relay gives its location in the unit of its line's length.
    if unit is None and (report := relay_report(record)) and report.unit:
        unit = LENGTH_UNITS.get(report.unit.lower())
    return header.positive("LL", "LLR"), unit


def _zones(header: _Header, z1_ohm: complex, primary_per_secondary: float | None) -> Iterator[DistanceZone]:
    """Yield the enabled zones. A COMTRADE header lists the reaches of disabled zones too."""
    along_line, scale = z1_ohm / abs(z1_ohm), primary_per_secondary or math.nan
    for zone in range(1, _MOST_ZONES + 1):
        is_forward = not header.value(f"DIR{zone}").startswith("R")
        elements: list[tuple[Literal["phase", "ground"], str, tuple[str, ...], str]] = [
            ("phase", header.value("E21P", "E21MP"), (f"Z{zone}P", f"Z{zone}MP"), ""),
            ("phase", header.value("E21XP"), (f"XP{zone}",), f"RP{zone}"),
            ("ground", header.value("E21MG"), (f"Z{zone}MG",), ""),
            ("ground", header.value("E21XG"), (f"XG{zone}",), f"RG{zone}"),
        ]
        for loops, enabled, reach, resistive_reach in elements:
            # The enabling setting is N or the number of zones. Some relays add a letter, as in 3C.
            if enabled and not (enabled[0].isdecimal() and zone <= int(enabled[0])):
                continue
            if not (reach_ohm := header.number(*reach) * scale) > 0:
                continue
            if not resistive_reach:
                yield DistanceZone(zone, loops, "mho", is_forward, reach_ohm * along_line)
            elif (resistive_ohm := header.number(resistive_reach) * scale) > 0:
                yield DistanceZone(zone, loops, "quadrilateral", is_forward, reach_ohm * along_line, resistive_ohm)
