"""Physical limits that several steps of the analysis share, so that each has one value."""

# All of these are engineering judgement, not fitted.
# The phasor methods need about this much ground-fault current. Grounding resistors pass more, and ungrounded or
# resonant-grounded networks usually pass less.
LEAST_GROUND_FAULT_A = 50.0
# A feeder usually carries this share of its model's load, because the model gives the peak.
USUAL_LOAD_SHARE = 0.75
# Two CTs that carry the same current may differ by this share. Their errors leave as much in the sum of three phases.
CT_MISMATCH = 0.02
# Above this line-to-neutral voltage, a line is taken for a transmission line, which has no load spread along it.
HIGHEST_FEEDER_V = 30e3
