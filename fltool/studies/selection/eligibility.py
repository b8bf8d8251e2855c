"""Rule out the methods that the recorders and their communication links can't support (Lotfifard 2011, chapter 4)."""

from collections.abc import Mapping
from dataclasses import replace

from fltool.errors import InputError, listing
from fltool.records.record import LEAST_WAVE_RATE_HZ
from fltool.site import Recorder, Site
from fltool.studies.simulation.equipment import LEAST_WAVE_CUTOFF_HZ, Equipment
from fltool.studies.simulation.sources import with_sources

# With fewer bits, one step is about half a percent of the signal, and a wavefront may be lost in rounding.
_LEAST_PHASOR_BITS, _LEAST_WAVE_BITS = 10, 12
# A recorder within this distance of a substation's bus, along the lines, counts as inside the substation.
_YARD_M = 100.0


def collected(
    site: Site, equipment: Mapping[str, Equipment], automation: str, source_kv: float | None = None
) -> tuple[Site, list[str]]:
    """Return the site with only the recorders whose records reach the locator, and warnings about the others."""
    sourced = with_sources(site, source_kv)
    untriggered = [recorder.name for recorder in site.recorders if not equipment[recorder.name].records_faults]
    unlinked = [recorder.name for recorder in site.recorders if not _is_linked(sourced, recorder, automation)]
    warnings = []
    if untriggered:
        warnings.append(f"these recorders are excluded, because faults do not trigger them: {listing(untriggered)}")
    if unlinked:
        warnings.append(
            f"these recorders are excluded, because --automation {automation} does not collect their records: "
            f"{listing(unlinked)}"
        )
    recorders = tuple(recorder for recorder in site.recorders if recorder.name not in (*untriggered, *unlinked))
    if not recorders:
        raise InputError(
            f"{site.recorders_path}: no recorder is left ({'; '.join(warnings)}); check the column records_faults"
        )
    return replace(site, recorders=recorders), warnings


def _is_linked(site: Site, recorder: Recorder, automation: str) -> bool:
    """Return whether a recorder's records reach the locator (section 4.4).

    The locator runs in a control centre, or else in the reference recorder's substation.
    """
    if automation == "central" or site.bus_m[recorder.bus] <= _YARD_M:
        return True
    in_another_substation = site.from_source_m[recorder.bus] <= _YARD_M
    return automation == "substation" and not in_another_substation


def unfit_for_phasors(devices: list[Equipment]) -> str | None:
    """Return why no phasor method can be used, or None. Filters do not alter a steady state, so only resolution counts."""
    return _too_coarse(devices, _LEAST_PHASOR_BITS)


def unfit_for_waves(devices: list[Equipment]) -> str | None:
    """Return why no travelling-wave method can be used, or None."""
    fast = [device for device in devices if device.is_fast]
    if not fast:
        return f"no recorder is known to take {LEAST_WAVE_RATE_HZ:.0f} samples a second or more"
    if all(device.prefiltered for device in fast):
        return "the fast recorders store pre-filtered data, which shows no wavefronts"
    sharp = [device for device in fast if device.sees_fronts]
    if not sharp:
        return f"the fast recorders' anti-alias filters cut off below {LEAST_WAVE_CUTOFF_HZ:.0f} Hz, which blurs the wavefronts"
    return _too_coarse(sharp, _LEAST_WAVE_BITS)


def _too_coarse(devices: list[Equipment], least_bits: int) -> str | None:
    bits = max(device.bits for device in devices)
    return f"the best resolution is {bits} bits, and {least_bits} are needed" if bits < least_bits else None


def equipment_caveats(equipment: Mapping[str, Equipment]) -> list[str]:
    """Return warnings about what the trials assume or ignore."""
    caveats = []
    if unstated := [name for name, device in equipment.items() if device.rate_hz is None]:
        caveats.append(
            "these recorders have no stated rate, and are assumed to give phasors but no travelling waves: "
            f"{listing(unstated)}; add rate_hz to recorders.csv, or give a record of each"
        )
    if aliasing := [name for name, device in equipment.items() if _aliases(device)]:
        caveats.append(
            f"the anti-alias filter cuts off above half the sampling rate in {listing(aliasing)}; harmonics and ringing "
            "then alias into the records, and the ranking does not allow for that"
        )
    if prefiltered := [name for name, device in equipment.items() if device.prefiltered]:
        caveats.append(
            f"the pre-filtered data of {listing(prefiltered)} takes a cycle to settle, so a short fault gives no true "
            "phasors, and the ranking does not allow for that; use the unfiltered record where there is one"
        )
    return caveats


def _aliases(device: Equipment) -> bool:
    return device.cutoff_hz is not None and device.rate_hz is not None and device.cutoff_hz > device.rate_hz / 2
