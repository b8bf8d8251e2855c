// What the user is looking at: the records, the visible time range, and the two cursors.
// Times here are on the shared axis. A record's `zero_s` is the zero of that axis on the record's own.

const VERSION_1_SHOWN_BITS = 10;
const QUANTITY_LETTERS = { V: "V", A: "I" };
const CYCLES_AROUND_FAULT = 3;
const LONGEST_FIRST_VIEW_CYCLES = 30;
const FEWEST_SAMPLES_IN_VIEW = 4;
const MOST_SECONDARY_V = 2000; // a higher peak means a wrong ratio, as when a file gives the primary rating in kV

const peakOf = (trace) => Math.abs(trace.record.samples.offsets[trace.number]) + 32767 * trace.step;
const hasUsableRatio = (trace) => trace.ratio && (trace.unit !== "V" || peakOf(trace) / trace.ratio < MOST_SECONDARY_V);

function prepareRecord(record) {
  // A page of version 1 lacks these fields, the ratios, and the choice of digital channels.
  record = { relay_times: [], texts: [], plane: {}, ...record };
  record.points = new Samples(record);
  const { cycle_s, first_s, last_s } = record.points;
  record.hasCycles = record.rate_hz * cycle_s * LONGEST_STEP_CYCLES >= 1 && last_s - first_s >= cycle_s;
  record.shift_s = 0; // set by the user
  record.traces.forEach((trace, number) =>
    Object.assign(trace, { record, number, step: record.samples.steps[number] }),
  );
  const { changed, on, off } = record.digital;
  changed.forEach((bit, rank) => (bit.is_shown ??= rank < VERSION_1_SHOWN_BITS));
  const steady = (names, starts_on) => names.map((name) => ({ name, starts_on, changes_s: [], is_shown: false }));
  record.bits = [...changed, ...steady(on, true), ...steady(off, false)];
  const groups = new Map();
  for (const trace of record.traces) {
    const key = JSON.stringify([trace.panel, trace.unit]);
    if (!groups.has(key)) groups.set(key, { title: trace.panel, unit: trace.unit, traces: [] });
    groups.get(key).traces.push(trace);
  }
  record.groups = [...groups.values()];
  for (const group of record.groups) group.hasRatios = group.traces.every(hasUsableRatio);
  return record;
}

const isOn = (bit, own_s) => bit.starts_on !== (countUpTo(bit.changes_s, own_s + 1e-9) % 2 === 1);

class View {
  constructor(records) {
    this.records = records.map(prepareRecord);
    this.reference = this.records[0];
    this.cycle_s = this.reference.points.cycle_s || 0.02;
    this.step_s = 1 / Math.max(...records.map((record) => record.rate_hz), 1);
    this.showsRms = false;
    this.showsSecondary = false;
    this.activeCursor = 0;
    this.earlierRanges = [];
    this.listeners = { channels: [], frame: [], picture: [] };
    this.align("automatic");
    this.zoomToFault();
    // Cursor 1 starts on the fault, at the end of a cycle that was measured. Cursor 2 starts at the inception.
    const measured_s = this.reference.used_s.at(-1)?.[1] - this.reference.zero_s;
    this.cursors_s = [0, 0];
    this.placeCursor(1, 0);
    this.placeCursor(0, Math.min(measured_s || 2 * this.cycle_s, this.start_s + 0.8 * this.span_s));
  }

  // Call `listener` on each "frame" in which anything changed, whenever the "channels" or their alignment change, or
  // before a "picture" is taken.
  on(change, listener) {
    this.listeners[change].push(listener);
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.announce("frame");
    });
  }

  announce(change) {
    for (const listener of this.listeners[change]) listener();
  }

  channelsChanged() {
    this.announce("channels");
    this.redraw();
  }

  // Return how a group's values are shown: their unit, and `factor(trace)`, which converts a stored value to it.
  // The unit suits the whole record, so zooming does not change it. `side` is "" unless secondary values are asked for.
  scaleOf(group) {
    const isSecondary = this.showsSecondary && group.hasRatios;
    const ratio = (trace) => (isSecondary ? trace.ratio : 1);
    const [unit, toUnit] = scaledUnit(group.unit, Math.max(...group.traces.map((trace) => peakOf(trace) / ratio(trace))));
    const side = isSecondary ? "secondary" : this.showsSecondary && group.unit in QUANTITY_LETTERS ? "primary" : "";
    return { unit, side, ratio, factor: (trace) => toUnit / ratio(trace) };
  }

  align(method = this.alignment) {
    this.alignment = method;
    for (const record of this.records) {
      record.isByClock = method === "clock" || (method === "automatic" && record.clocks_agree);
      record.zero_s = (record.isByClock ? record.zero_by_clock_s : record.zero_by_fault_s) - record.shift_s;
    }
    this.first_s = Math.min(...this.records.map((record) => record.points.first_s - record.zero_s));
    const ends_s = this.records.map((record) => record.points.last_s - record.zero_s);
    this.last_s = Math.max(...ends_s, this.first_s + this.step_s);
    if (this.span_s) this.setRange(this.start_s, this.end_s);
  }

  get span_s() {
    return this.end_s - this.start_s;
  }

  // Return where a time is across the plots, from 0 at the left edge to 1 at the right.
  share(time_s) {
    return (time_s - this.start_s) / this.span_s;
  }

  // Format a time in milliseconds, finely enough to tell two samples apart.
  milliseconds(time_s) {
    return fixed(time_s * 1e3, Math.max(decimalsFor(this.step_s * 1e3), 2));
  }

  setRange(start_s, end_s) {
    const whole_s = this.last_s - this.first_s;
    const span_s = Math.min(Math.max(end_s - start_s, FEWEST_SAMPLES_IN_VIEW * this.step_s), whole_s);
    this.start_s = clamp((start_s + end_s - span_s) / 2, this.first_s, this.last_s - span_s);
    this.end_s = this.start_s + span_s;
    this.redraw();
  }

  // Show a range, and remember the present one for `zoomBack`.
  zoomTo(start_s, end_s) {
    if (this.span_s) this.earlierRanges.push([this.start_s, this.end_s]);
    this.setRange(start_s, end_s);
  }

  zoomBack() {
    this.setRange(...(this.earlierRanges.pop() ?? [this.first_s, this.last_s]));
  }

  // Multiply the visible span by `factor`. The time `fixed_s` stays in place: by default the cursor, if it is visible.
  zoomBy(factor, fixed_s = this.cursors_s[this.activeCursor]) {
    if (fixed_s < this.start_s || fixed_s > this.end_s) fixed_s = this.start_s + this.span_s / 2;
    factor = Math.max(factor, (FEWEST_SAMPLES_IN_VIEW * this.step_s) / this.span_s);
    this.setRange(fixed_s + (this.start_s - fixed_s) * factor, fixed_s + (this.end_s - fixed_s) * factor);
  }

  zoomToFault() {
    const { timeline, used_s, zero_s, zero_is } = this.reference;
    if (zero_is !== "inception") return this.zoomTo(this.first_s, this.last_s);
    const measured_s = used_s.at(-1)?.[1] ?? zero_s;
    const fault = timeline.find(
      (interval) => interval.end_s >= measured_s - this.cycle_s / 2 && interval.end_s > zero_s,
    );
    const end_s = Math.min(Math.max(fault?.end_s ?? 0, measured_s) - zero_s, LONGEST_FIRST_VIEW_CYCLES * this.cycle_s);
    const margin_s = CYCLES_AROUND_FAULT * this.cycle_s;
    this.zoomTo(Math.max(-margin_s, this.first_s), Math.min(end_s + margin_s, this.last_s));
  }

  panBy(time_s) {
    this.setRange(this.start_s + time_s, this.end_s + time_s);
  }

  // Put a cursor on the sample of `record` that is nearest to a time.
  placeCursor(cursor, time_s, record = this.reference) {
    const point = record.points.nearest(time_s + record.zero_s);
    const snapped_s = point < 0 || record.points.isBlock(point) ? time_s : record.points.times_s[point] - record.zero_s;
    this.cursors_s[cursor] = clamp(snapped_s, this.first_s, this.last_s);
    this.activeCursor = cursor;
    this.cursorRecord = record;
    this.redraw();
  }

  // Place a cursor, and pan if that takes it out of sight.
  goTo(cursor, time_s, record = this.cursorRecord) {
    this.placeCursor(cursor, time_s, record);
    const share = this.share(this.cursors_s[cursor]);
    if (share < 0 || share > 1) this.panBy((share - 0.5) * this.span_s);
  }

  stepCursor(samples) {
    const { points, zero_s } = this.cursorRecord;
    const time_s = this.cursors_s[this.activeCursor];
    const point = points.nearest(time_s + zero_s);
    const next_s = point < 0 ? NaN : points.times_s[point + samples] - zero_s;
    this.goTo(this.activeCursor, Number.isNaN(next_s) ? time_s + samples * this.step_s : next_s);
  }
}
