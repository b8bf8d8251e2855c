"""Measure the residual current of a parallel circuit, which a relay on a double line may record beside its own currents."""

import re
from dataclasses import replace

import numpy as np

from fltool.measure.event import Measurement
from fltool.measure.windows import RecordTiming
from fltool.records.channels import waveforms_of
from fltool.signals.disturbance import measure

# Relays call it the parallel line's or the mutual compensation's current: "IN parallel", "IE par", "IM", "INM", "iEp".
_NAME = re.compile(r"(?i)par(allel)?(?![a-z])|mutual|^I_?(N?M|[NE]P)$")


def with_parallel_residual(measurement: Measurement, wanted: RecordTiming) -> Measurement:
    """Add the current of the channel that recorders.csv names, or else of the only one that is named as such a current."""
    waveforms, found = measurement.waveforms, measurement.disturbance
    if waveforms is None or found is None or measurement.recorder.line is None:
        return measurement
    channels = waveforms.record.channels
    named = [str(k + 1) for k, channel in enumerate(channels) if channel.unit == "A" and _NAME.search(channel.name)]
    if not (pick := measurement.recorder.parallel_pick or (named[0] if len(named) == 1 else "")):
        return measurement
    alone = waveforms_of(waveforms.record, [], {"ia": pick}, residual=False)
    if (fit := measure(alone, wanted.timing, wanted.frequency_hz, found.is_filtered)) is None:
        return measurement
    parallel_a = np.array([fit.phasors.before[3], fit.phasors.during[3]]) * wanted.turn_from(wanted.timing.inception_s)
    return replace(measurement, parallel_a=parallel_a)
