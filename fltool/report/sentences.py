"""The sentence for each note's code. Programs rely on the codes of warnings and reasons, so a code is never renamed."""

# Warnings that only state a fact about the records.
FACTS = {
    "acb_rotation": "the phases turn A-C-B, which is taken to be this system's rotation; phases are named as in the records",
    "record_file": "{says}",
    "channels_assumed": "recorder {recorder}: {says}",
    "later_record": "{record} is a later record of {recorder}, so its phasors are not used",
    "earlier_record": "{record} is an earlier record of {recorder}, and its phasors are not used because {used} shows the fault",
    "sel_export_low": "recorder {recorder}: this SEL export reads {level_pu:.0%} of the bus's voltage, as filtered event "
    "reports do, so its voltages and currents are multiplied by the square root of 2",
    "open_delta_named_as_phases": "recorder {recorder}: its inputs VA, VB and VC read the voltage between phases, so they "
    "are taken to be VAB, VBC and VCA from VTs in open delta",
    "lone_current_identified": "recorder {recorder}: by the model's source impedance, its only current channel holds "
    "{meaning}",
    "ct_saturation_corrected": "recorder {recorder}: a saturated CT lost up to {lost_share:.0%} of the peak of {signals}, "
    "so that current is rebuilt",
    "clock_failed": "recorder {recorder} is listed as synchronized, but its clock had failed, so it is not trusted",
    "clock_unlocked": "recorder {recorder} is listed as synchronized, but its clock was unlocked, and only accurate to "
    "{error_us:g} microseconds, so it is not trusted",
    "angles_not_synchronized": "recorder {recorder} is listed as synchronized, but its angles are not; check its clock",
    "several_stages": "recorder {recorder} shows {stages}; the segment used is {used} of its record",
    "defect_avoided": "recorder {recorder}: at first {defect}, so later samples are used",
    "restriking_arc": "the arc is extinguished at each current zero and restrikes, so only the samples in which it "
    "conducts are used",
    "currents_swing": "the currents swing, as they do near a series capacitor, so the location is calculated from the "
    "samples",
    "no_prefault": "recorder {recorder}: there is no waveform from just before this fault, so the load on the line is not "
    "known",
    "closed_onto_fault": "recorder {recorder}: its breaker closed onto the fault, so the load on the line is not known",
    "waves_not_used": "the travelling waves are not used: {because}",
    "indicator_in_loop": "indicator {indicator} is in a loop, where it can't show which side the fault is on, so it is "
    "not used",
}

# Warnings that may change the answer.
CAUTIONS = {
    # The records and their wiring
    "recorder_assumed": "there is no recorders.csv, so the record is taken to be from the source end: bus {bus}, into "
    "line {line}; if it is not, add that table",
    "reporting_recorder_assumed": "there is no recorders.csv, so the current is taken to be measured at the source end: "
    "bus {bus}, into line {line}",
    "lone_current_ignored": "recorder {recorder}: its only current channel may hold I0 or 3 I0, and the model's source "
    "impedance fits neither, so it is ignored; if it holds 3 I0, rename it IN",
    "potential_lost": "recorder {recorder}: the voltage of {phases} is dead before the fault although load flows, which "
    "is a loss of potential, so its voltages are ignored; check the VT fuses",
    "voltages_miswired": "recorder {recorder}: {what}, so it is ignored; check the wiring, {cure}",
    "currents_miswired": "recorder {recorder}: {what}, so its currents are ignored; check the CTs, {cure}",
    "currents_in_secondary_amps": "recorder {recorder}: its currents are secondary amps with no ratio, so they are "
    "ignored; {row}; a 600:5 CT has a RATIO of 120",
    "signal_unusable": "recorder {recorder}: {defect}, so its {signals} are ignored",
    "signal_defect": "recorder {recorder}: {defect}, so the location is less certain",
    "short_window": "recorder {recorder}: only {cycles:.1f} of a cycle of the fault is steady, so its phasors are "
    "approximate",
    "pole_open_in_fault": "recorder {recorder}: a pole was open during the fault, which the model doesn't show, so the "
    "location is less certain",
    "residual_as_fault_current": "recorder {recorder}: the residual current is taken as the fault current, and the load "
    "comes from the model, so the location is less certain",
    "residual_polarity_unchecked": "recorder {recorder} has no phase currents, so the polarity of its residual CT could "
    "not be checked",
    "high_arc_voltage": "the arc takes most of the voltage, so too little current flows to show the line's impedance well",
    # The model
    "model": "{says}",
    "calibration": "{says}",
    "other_frequency": "the records are at {recorded_hz} Hz and the model at {model_hz:g} Hz; its reactances are taken to "
    "be for {recorded_hz} Hz; write frequency_hz in feeder.csv",
    "load_assumed": "the model has no loads beyond recorder {recorder}, so the {load_kw:,.0f} kW before the fault is taken "
    "to be spread along the lines; add the loads, above all for faults through several ohms",
    "load_far_above_model": "recorder {recorder} carries {ratio:.1f} times the model's load; if it measures the substation "
    "transformer's current, name that transformer or the source as its element in recorders.csv",
    "power_does_not_match": "the power before the fault does not match the model's loads; generation may be missing from "
    "the model",
    "load_flow_diverged": "the load flow before the fault did not converge; check the loads",
    "no_source": "the model has no source, so the fault is assumed to be fed only from the reference recorder's end",
    "no_source_voltages": "no recorder gives the voltages at the source end, so the answer depends on the model's source "
    "impedance",
    "source_too_stiff": "the model's source gives {fault_ka:,.0f} kA, which is more than a real substation does, so the "
    "search zone is wider and the fault may be nearer than stated; enter the source's true impedance",
    "grounding_differs": "the model is {grounding}, but this ground fault drew hardly any current; check the model's "
    "grounding",
    # The locating methods
    "published_method_limit": "{says}",
    "wave_arrivals": "{says}",
    "wave_fit": "{says}",
    "wave_reflections": "{says}",
    "wave_may_be_switching": "{says}",
    "waves_not_reproduced": "{says}",
    "poor_fit": "the records fit the model worse than its usual errors would explain, and the search zone allows for "
    "that; no single cause stands out",
    "poor_fit_with_cause": "the records fit the model worse than its usual errors would explain, and the search zone "
    "allows for that; the likeliest cause is that {cause}",
    "wls_without_angles": "no recorder gives angles, so wls may be too sure of a resistive fault; use --method rms",
    "no_angles": "the values have no angles, so the location depends on the model's source impedance; angles would "
    "narrow it",
    "several_fault_types": "the values fit more than one fault type: {types}; the search zone covers them all",
    "current_only": "this location depends on one current, on the model's source impedance, and on an assumed fault "
    "resistance of about {resistance_ohm:g} ohm (the setting fault_resistance_ohm); a fault through much more, such as a "
    "tree or a conductor on the ground, is nearer to the source",
    "between_circuits": "the fault joins two circuits on the same towers, with one phase on each",
    "direction_only": "the search zone is all of {part}, because {because}",
    "directions_contradict": "the directions at recorders {recorders} contradict each other, so the search zone covers the "
    "lines that most of them allow; check the CTs' polarity and the switches, and consider two faults",
    "just_beyond_an_end": "the calculated location is just beyond an end of the line, so that end is given",
    # The other evidence and the other hypotheses
    "conductor_may_be_down": "a broken conductor of {phases} may be down and still live; keep people clear, and patrol at "
    "once",
    "other_hypothesis": "it is {probability} likely that {says}",
    "at_open_point": "the best fit is at the open point on line {line}; if that tie was in fact closed, the fault may be "
    "beyond it, so check its state",
    "switch_states_contradicted": "the switch states contradict {by} the model's own states better; check the switch states",
    "devices_contradicted": "{observed}, which fits none of the devices that protect the likely locations; check their "
    "ratings",
    "operated_device_contradicted": "{device} operated, but the current fits no location that it protects; check the "
    "device's name, the phases and the current",
    "indicators_contradicted": "the fault indicators contradict the waveforms: they point to line {lines}; check that they "
    "were reset, and that the fault current was enough to trip them",
    "indicators_conflict": "the fault indicators contradict each other: at least {count} of {indicators} must be wrong, so "
    "the lines that agree with the most readings are favoured; check these indicators",
    "operated_ignored": "the column 'operated' is ignored: {because}",
    "indicator_on_dead_line": "indicator {indicator} tripped on a line that is switched off; check the switches",
    "no_indicator_tripped": "no fault indicator tripped, although they cover every line, so they are not used",
    "no_usable_indicator": "no fault indicator has a reading that can be used",
}

# Why an event has no location.
REASONS = {
    # No fault
    "switching": "recorder {recorder} shows {shows}",
    "load_step": "recorder {recorder} shows a load step; a persistent fault that draws no more than a load would look the "
    "same",
    "one_phase_lost_load": "recorder {recorder} shows {shows}; {phases} lost load, as it does when a lateral is switched "
    "off; an open conductor with little load beyond it would look the same, so check any reports of an outage",
    "lateral_switched_off": "a single-phase lateral or load was switched off, since {phases} lost as much load as one of "
    "the model's carries",
    "loss_of_potential": "recorder {recorder} shows a loss of potential: a voltage signal fell while the load current "
    "stayed the same; check the VT fuses, because the relay's directional and distance elements depend on them",
    "only_a_meter_changed": "a meter's voltage changed while recorder {recorder} saw no fault; check that meter's VT fuses "
    "and its supply",
    "wave_from_switching": "the wavefronts came from bus {bus} or very near it, and the voltage at recorder {recorder} "
    "recovered, so a capacitor or a load was switched; check the switching log",
    # A fault elsewhere
    "behind_recorder": "the disturbance came from behind recorder {recorder}, not from the lines that it feeds; look "
    "upstream of bus {bus}, or on a neighbouring circuit",
    "ground_fault_behind": "the ground fault is behind {recorders}, whose lines carried only their own charging current; "
    "look on the other feeders of bus {bus}, or upstream of it",
    "through_fault": "a through fault: the line between recorders {recorder} and {other} is healthy; look at the circuits "
    "beyond its ends",
    "beyond_far_bus": "the fault lies beyond bus {bus}; look at the circuits there, or add that end's record to be sure",
    "wave_passed_through": "the wavefront entered the line at bus {bus} and left by the other end; look at that bus, or "
    "beyond it",
    "sag_explains_records": "the loads' response to a voltage sag explains the records by itself; look upstream of the "
    "feeder",
    "on_another_feeder": "the fault is on another feeder of the same bus, because the recorder measures the whole bus's "
    "current, and no place on this feeder fits as well; check the other feeders' relays",
    # Undetermined
    "no_phasors": "no record gives phasors; a record needs one cycle before the fault and more than one during it",
    "currents_excluded": "the voltages alone do not show whether there was a fault",
    "direction_excluded": "a ground fault displaced the neutral by {displacement_pu:.0%} of the phase voltage, but its feeder "
    "is unknown without those signals",
    "no_method_applies": "{because}",
    "method_failed": "{because}",
    "zone_too_wide": "{because}; patrol the whole feeder",
    "probably_not_here": "it is {probability} likely that {says}",
    "only_indicators_locate": "{because}; {indicators}",
    "open_phase": "{phases} lost load with no overcurrent, so it may have an open conductor, which may be on the ground "
    "and live; patrol the line at once",
    "high_impedance_arc": "recorder {recorder} shows an arcing fault of high impedance, which draws too little current to "
    "be located; a live conductor may be on the ground, so patrol the feeder at once",
    "fuse_melted_too_soon": "a current-limiting fuse melted {melting_ms:.1f} ms after the fault began, which leaves too "
    "few samples to locate it; look for a blown fuse on the faulted phase",
    "record_ends_too_soon": "the record of {recorder} ends within a cycle of the start of the disturbance; give a longer "
    "record",
    "record_begins_overloaded": "recorder {recorder} begins with several times the model's load, which may be a fault, "
    "though the voltage shows none; check the CTs' ratio, or give a record that begins earlier",
    "one_end_reversed": "the load before the fault has opposite directions at recorders {other} and {recorder}, so one set "
    "of CTs is reversed; if they are those of {recorder}, {row}",
    "behind_by_residual_ct": "the fault seems to be behind recorder {recorder}, but that depends on its residual CT, whose "
    "sign differs between makers; set ia to ic in recorders.csv",
    "behind_or_series_capacitor": "the fault seems to be behind recorder {recorder}, but it sees less than its own line's "
    "impedance, as a fault ahead does with a series capacitor behind; add the far end's record",
}

# What a hypothesis or a source of evidence says, and the parts of the sentences above.
PHRASES = {
    "one_fault": "there was one fault, on this feeder's primary",
    "behind_transformer": "the fault is on the low-voltage side of transformer {transformers}",
    "other_feeder": "the fault is on another feeder of the same bus, because the recorder measures the whole bus's current",
    "open_conductor": "a conductor of {phases} is open",
    "cross_country_fault": "there were two faults at once, which is a cross-country fault: {first} and {second}",
    "cross_country_fault_in_turn": "there were two faults at once, which is a cross-country fault: {first} first, and then "
    "{second}",
    "two_faults_in_turn": "there were two faults: {first} first, and {apart_s:.2f} s later {second}",
    "conductor_slap": "there were two faults: {first} first, and {apart_s:.2f} s later {second}, probably because the "
    "first fault's current swung the conductors together",
    "fault_near": "the {type} fault near {share:.0%} of line {line}",
    "fault_rates": "the lines have from {low:g} to {high:g} faults per km per year",
    "indicators_point_to": "the fault indicators alone point to line {lines}",
    "nothing_on_indicated_lines": "this method finds no location on the lines that the fault indicators allow",
    "duration_and_i2t": "the fault lasted {duration_ms:.0f} ms, with an I²t of {i2t_a2s:,.0f} A²s",
    "load_interrupted": "{load_kw:,.0f} kW of load was interrupted",
    "no_load_interrupted": "under {load_kw:,.0f} kW of load was interrupted",
    "operated": "{device} operated",
    "operated_shows_no_side": "{device} operated, but it is open in the model or has a supply on both sides, so that does "
    "not show which side the fault is on",
    "stage_used": "the {fault_type} fault from {start_ms:.0f} to {end_ms:.0f} ms",
    "places_look_alike": "the records cannot tell one place from another",
    "type_share": "{fault_type} ({share:.0%})",
    "wrong_voltage": "it reads {read_v:.0f} V to ground at a bus of {base_v:.0f} V (a wrong ratio or bus?)",
    "voltage_dead": "the voltage of {phases} is dead before the fault",
    "two_voltages_swapped": "the voltages of two phases are swapped",
    "currents_swapped": "the currents of {phases} are swapped",
    "signal_reversed": "the {kind} of {phases} is reversed",
    "current_dead": "the current of {phases} is dead",
    "currents_dead": "its current channels are dead",
    "generator_reversed": "its currents are reversed: the generator seems to draw power",
    "or_pick_channels": "or set {first} to ic in recorders.csv",
    "if_confirmed": "and if that is confirmed, {row}",
    "if_these_are_swapped": "and if {phases} are the swapped ones, {row}",
}

SENTENCES = FACTS | CAUTIONS | REASONS | PHRASES
