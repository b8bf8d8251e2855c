(() => {
"use strict";
const TEXTS = {"layout.html": "\u003cmain\u003e\n\u003cdiv id=\"top\"\u003e\n\u003cdiv id=\"toolbar\"\u003e\n\u003cspan class=\"choice\" role=\"radiogroup\" aria-label=\"Values\"\u003e\n\u003clabel\u003e\u003cinput type=\"radio\" name=\"values\" id=\"instantaneous\" checked\u003eInstantaneous\u003c/label\u003e\n\u003clabel\u003e\u003cinput type=\"radio\" name=\"values\" id=\"rms\"\u003eRMS\u003c/label\u003e\n\u003c/span\u003e\n\u003cspan class=\"buttons\"\u003e\n\u003cbutton id=\"zoom-in\" aria-label=\"Zoom in\" title=\"Zoom in (+)\"\u003e+\u003c/button\u003e\n\u003cbutton id=\"zoom-out\" aria-label=\"Zoom out\" title=\"Zoom out (-)\"\u003e\u0026minus;\u003c/button\u003e\n\u003cbutton id=\"zoom-cursors\" title=\"Zoom to the time between the cursors\"\u003e1 to 2\u003c/button\u003e\n\u003cbutton id=\"zoom-fault\" title=\"Zoom to the disturbance\"\u003eFault\u003c/button\u003e\n\u003cbutton id=\"zoom-all\" title=\"Show the whole of every record (Home)\"\u003eAll\u003c/button\u003e\n\u003c/span\u003e\n\u003cbutton id=\"choose\"\u003eChannels\u003c/button\u003e\n\u003cselect id=\"alignment\" aria-label=\"How the records are aligned\"\u003e\n\u003coption value=\"automatic\"\u003eAlign automatically\u003c/option\u003e\n\u003coption value=\"fault\"\u003eAlign by fault inception\u003c/option\u003e\n\u003coption value=\"clock\"\u003eAlign by clocks\u003c/option\u003e\n\u003c/select\u003e\n\u003cspan id=\"cursors\"\u003e\n\u003clabel class=\"cursor-1\"\u003e\u003cb\u003e1\u003c/b\u003e\u003cinput id=\"cursor-1\" inputmode=\"decimal\" aria-label=\"Time of cursor 1 in ms\"\u003ems\u003c/label\u003e\n\u003clabel class=\"cursor-2\"\u003e\u003cb\u003e2\u003c/b\u003e\u003cinput id=\"cursor-2\" inputmode=\"decimal\" aria-label=\"Time of cursor 2 in ms\"\u003ems\u003c/label\u003e\n\u003coutput id=\"between\" title=\"The time from cursor 1 to cursor 2\"\u003e\u003c/output\u003e\n\u003c/span\u003e\n\u003c/div\u003e\n\u003cdiv id=\"overview\" title=\"The whole record. Drag to move the view.\"\u003e\u003cdiv class=\"bands\"\u003e\u003c/div\u003e\u003cdiv id=\"window\"\u003e\u003c/div\u003e\u003c/div\u003e\n\u003cdiv id=\"ruler\"\u003e\u003c/div\u003e\n\u003c/div\u003e\n\u003cdiv id=\"records\"\u003e\u003c/div\u003e\n\u003cp id=\"key\" class=\"note\"\u003e\u003c/p\u003e\n\u003cdetails id=\"help\"\u003e\n\u003csummary\u003eMouse, touch and keys\u003c/summary\u003e\n\u003ctable\u003e\n\u003ctr\u003e\u003cth\u003eZoom\u003c/th\u003e\u003ctd\u003eDrag across a plot, turn the wheel, pinch, or press + and \u0026minus;. Double-click to go back.\u003c/td\u003e\u003c/tr\u003e\n\u003ctr\u003e\u003cth\u003ePan\u003c/th\u003e\u003ctd\u003eDrag the time axis or the strip above it, or drag a plot with Shift held. On a touch screen, swipe sideways.\u003c/td\u003e\u003c/tr\u003e\n\u003ctr\u003e\u003cth\u003eCursors\u003c/th\u003e\u003ctd\u003eClick to place cursor 1, and right-click to place cursor 2. Drag either one, or type its time. The arrow keys move the cursor that was moved last by one sample, or by one cycle with Shift held.\u003c/td\u003e\u003c/tr\u003e\n\u003ctr\u003e\u003cth\u003eChannels\u003c/th\u003e\u003ctd\u003eClick a name above a plot to hide or show that trace. The Channels button lists them all.\u003c/td\u003e\u003c/tr\u003e\n\u003c/table\u003e\n\u003c/details\u003e\n\u003c/main\u003e\n\u003caside\u003e\n\u003csection id=\"phasors\"\u003e\n\u003ch2\u003ePhasors at cursor\n\u003cspan class=\"choice\" role=\"radiogroup\" aria-label=\"Cursor for the phasors\"\u003e\n\u003clabel\u003e\u003cinput type=\"radio\" name=\"phasor-cursor\" checked\u003e1\u003c/label\u003e\n\u003clabel\u003e\u003cinput type=\"radio\" name=\"phasor-cursor\"\u003e2\u003c/label\u003e\n\u003c/span\u003e\n\u003c/h2\u003e\n\u003cselect id=\"phasor-record\" aria-label=\"Record for the phasors\"\u003e\u003c/select\u003e\n\u003csvg viewBox=\"-125 -112 250 224\" role=\"img\" aria-label=\"Phasor diagram\"\u003e\u003c/svg\u003e\n\u003ctable id=\"phasor-values\"\u003e\u003c/table\u003e\n\u003cp class=\"note\" id=\"phasor-note\"\u003e\u003c/p\u003e\n\u003clabel class=\"setting\"\u003eAngles from \u003cselect id=\"reference\"\u003e\u003c/select\u003e\u003c/label\u003e\n\u003clabel class=\"setting\"\u003ePhase rotation \u003cselect id=\"rotation\"\u003e\u003coption\u003eA-B-C\u003c/option\u003e\u003coption\u003eA-C-B\u003c/option\u003e\u003c/select\u003e\u003c/label\u003e\n\u003c/section\u003e\n\u003csection id=\"sequence\"\u003e\n\u003ch2\u003eSequence of events\u003c/h2\u003e\n\u003col\u003e\u003c/ol\u003e\n\u003cp class=\"note\"\u003e\u003c/p\u003e\n\u003c/section\u003e\n\u003c/aside\u003e\n\u003cdialog id=\"chooser\" aria-label=\"Channels\"\u003e\n\u003cform method=\"dialog\"\u003e\u003cinput type=\"search\" placeholder=\"Find a channel\" aria-label=\"Find a channel\"\u003e\u003cbutton\u003eDone\u003c/button\u003e\u003c/form\u003e\n\u003cdiv\u003e\u003c/div\u003e\n\u003c/dialog\u003e\n", "viewer.css": ":root { color-scheme: light; --ink: #1c2430; --soft: #566070; --rule: #d5dae1; --link: #0b62a8; --axis: 48px; }\n* { box-sizing: border-box; print-color-adjust: exact; -webkit-print-color-adjust: exact; }\n[hidden] { display: none !important; }\nbody { display: grid; grid-template-columns: minmax(0, 1fr) 290px; gap: 0 18px; margin: 0; padding: 0 14px; background: #fff; color: var(--ink); font: 13px/1.35 system-ui, sans-serif; font-variant-numeric: tabular-nums; overflow-wrap: anywhere; }\nbody:not(:has(aside \u003e :not([hidden]))) { display: block; }\nheader { grid-column: 1 / -1; display: flex; flex-wrap: wrap; align-items: baseline; gap: 2px 18px; padding-top: 8px; }\nh1 { margin: 0 auto 0 0; font-size: 17px; }\nh2 { margin: 0; font-size: 14px; }\na { color: var(--link); }\n.note { margin: 3px 0; color: var(--soft); font-size: 12px; font-weight: 400; }\nbutton, select, input { max-width: 100%; color: inherit; font: inherit; }\nbutton, summary, label { cursor: pointer; }\n#toolbar button, select, .choice label, dialog form \u003e * { height: 28px; padding: 0 9px; border: 1px solid #b9c0ca; border-radius: 4px; background: #fff; white-space: nowrap; }\n#toolbar button:hover { background: #eef2f6; }\n.choice, .buttons { display: inline-flex; font-weight: 400; }\n.choice label { display: flex; position: relative; align-items: center; }\n.choice input { position: absolute; inset: 0; width: 100%; height: 100%; margin: 0; opacity: 0; cursor: pointer; }\n.choice label:has(:checked) { border-color: var(--ink); background: var(--ink); color: #fff; }\n.choice label:has(:focus-visible) { outline: 2px solid var(--link); outline-offset: 1px; }\n.choice \u003e :not(:first-child), #toolbar .buttons \u003e :not(:first-child) { margin-left: -1px; border-start-start-radius: 0; border-end-start-radius: 0; }\n.choice \u003e :not(:last-child), #toolbar .buttons \u003e :not(:last-child) { border-start-end-radius: 0; border-end-end-radius: 0; }\n.cursor-1 { --cursor: #a3195b; }\n.cursor-2 { --cursor: #00707a; }\n\n#top { position: sticky; top: 0; z-index: 5; padding-top: 6px; background: #fff; }\n#toolbar, #cursors { display: flex; flex-wrap: wrap; align-items: center; gap: 5px 8px; }\n#cursors { margin-left: auto; white-space: nowrap; }\n#cursors input { width: 5.2em; height: 28px; margin: 0 3px; border: 1px solid #b9c0ca; border-radius: 4px; color: var(--cursor); text-align: right; }\n#cursors b, .handle { display: inline-block; width: 18px; border-radius: 3px; background: var(--cursor); color: #fff; font-weight: 700; line-height: 18px; text-align: center; }\n#between { min-width: 13.5em; font-weight: 600; }\n#overview { position: relative; height: 14px; margin: 7px 0 2px var(--axis); border: 1px solid var(--rule); background: #f6f8fa; cursor: grab; touch-action: pan-y; }\n#overview .band { opacity: 0.8; }\n#window { position: absolute; inset-block: -2px; min-width: 4px; border: 2px solid var(--ink); border-radius: 3px; }\n#ruler .frame { cursor: grab; }\n#ruler::before { content: attr(data-unit); position: absolute; bottom: 5px; color: var(--soft); }\n.handle { position: absolute; bottom: 0; margin-left: -9px; cursor: ew-resize; touch-action: none; }\n\n.record { padding-bottom: 8px; }\n.record \u003e summary { padding: 6px 0 2px; }\n.record \u003e summary h2 { display: inline; margin-right: 8px; }\n.shift { float: right; margin: -2px 0 0 8px; }\n.shift input { width: 5em; border: 1px solid var(--rule); border-radius: 4px; }\n.panel { clear: both; break-inside: avoid; }\n.record + .record { border-top: 1px solid var(--rule); }\n.notes { margin: 2px 0 4px var(--axis); color: #8a4b00; font-size: 12px; }\n.notes p { margin: 3px 0; }\n.legend { display: flex; flex-wrap: wrap; margin: 5px 0 1px var(--axis); }\n.legend button { display: flex; align-items: center; gap: 5px; min-width: 0; padding: 2px 22px 2px 0; border: 0; background: none; white-space: nowrap; }\n.legend button[aria-pressed=\"false\"] { opacity: 0.5; }\n.legend button[aria-pressed=\"false\"] output { display: none; }\n.swatch { display: inline-block; flex: none; width: 13px; height: 4px; vertical-align: middle; }\n.legend .name { overflow: hidden; font-weight: 600; text-overflow: ellipsis; }\n.legend output { flex: none; min-width: var(--readout); color: var(--cursor); text-align: right; }\n.plot { position: relative; }\n.figure { position: absolute; inset: 0; overflow: hidden; }\n.plot \u003e .bands, .frame { position: absolute; inset: 0 0 0 var(--axis); overflow: hidden; }\n.frame { z-index: 2; cursor: crosshair; touch-action: pan-y; user-select: none; -webkit-user-select: none; }\n.record .frame { border: 1px solid var(--rule); }\n.unit { position: absolute; top: -19px; left: 0; width: calc(var(--axis) - 7px); overflow: hidden; color: var(--soft); text-align: right; white-space: nowrap; }\n.title { position: absolute; top: 1px; right: 4px; color: var(--soft); font-size: 11px; }\n.band { position: absolute; inset-block: 0; min-width: 1px; opacity: 0.2; }\n.cursor { position: absolute; inset-block: 0; width: 11px; margin-left: -6.5px; background: linear-gradient(var(--cursor) 0 0) center / 1.5px 100% no-repeat; cursor: ew-resize; }\n.selection { position: absolute; inset-block: 0; background: #0b62a826; }\n.timeline { height: 25px; }\n.timeline.bare { height: 9px; }\n.timeline .band { height: 19px; overflow: hidden; opacity: 1; border-left: 1px solid #fff; font-size: 12px; line-height: 19px; text-align: center; white-space: nowrap; }\n.timeline .frame { border: 0; }\n.used { position: absolute; bottom: 0; height: 4px; min-width: 2px; background: var(--link); }\n.trigger { position: absolute; bottom: 0; margin-left: -5px; border: 5px solid transparent; border-bottom: 7px solid var(--ink); }\n#key span { display: inline-block; margin-right: 14px; }\n#key .used, #key .trigger { display: inline-block; position: static; margin: 0 4px 0 0; }\n#key .used { width: 16px; vertical-align: middle; }\n.digital { margin-top: 6px; }\n.bit { position: relative; height: 18px; margin-right: 4px; padding-left: 4px; font-size: 11.5px; line-height: 17px; white-space: nowrap; }\n.bit.key { font-weight: 700; }\n.states { position: absolute; inset: 0 auto 0 0; width: calc(var(--axis) - 5px); font-size: 11.5px; line-height: 18px; text-align: right; }\n.states output { display: inline-block; width: 15px; color: var(--cursor); }\n.more { margin: 3px 0 0 var(--axis); padding: 2px 0; border: 0; background: none; color: var(--link); text-decoration: underline; }\n#help { margin: 8px 0 16px; }\n#help th { padding-right: 12px; text-align: left; vertical-align: top; white-space: nowrap; }\n\naside { position: sticky; top: 0; align-self: start; max-height: 100vh; padding: 6px 6px 6px 0; overflow-y: auto; scrollbar-width: thin; }\naside h2 { display: flex; align-items: center; gap: 8px; margin-bottom: 5px; }\naside section { margin-bottom: 14px; break-inside: avoid; }\n#phasor-record { width: 100%; }\n#phasors svg { display: block; width: 100%; max-width: 270px; margin: auto; }\n#phasors svg text { font-size: 10px; font-weight: 600; text-anchor: middle; dominant-baseline: central; paint-order: stroke; stroke: #fff; stroke-width: 2.5; }\n#phasor-values { width: 100%; border-collapse: collapse; }\n#phasor-values td { padding: 0 0 0 6px; text-align: right; white-space: nowrap; }\n#phasor-values th { font-weight: 400; text-align: left; }\n#phasor-values .swatch { margin-right: 5px; }\n#phasor-values tbody { border-top: 1px solid var(--rule); }\n#phasor-values tbody \u003e :first-child \u003e * { padding-top: 3px; }\n#phasor-values tbody \u003e :last-child \u003e * { padding-bottom: 3px; }\n.setting { display: flex; align-items: center; justify-content: space-between; margin: 4px 0; color: var(--soft); }\n.setting select { width: 60%; color: var(--ink); }\n#sequence ol { margin: 0; padding: 0; list-style: none; }\n#sequence button { display: flex; gap: 8px; width: 100%; padding: 2px 0; border: 0; background: none; text-align: left; }\n#sequence button:hover { background: #eef2f6; }\n#sequence time { flex: none; min-width: 5.6em; color: var(--soft); text-align: right; white-space: nowrap; }\n\ndialog { width: min(900px, 94vw); height: 84vh; padding: 0 14px 14px; border: 1px solid var(--rule); border-radius: 8px; }\ndialog::backdrop { background: #1c243055; }\ndialog form { display: flex; position: sticky; top: 0; gap: 8px; padding: 12px 0 6px; background: #fff; }\ndialog form input { flex: 1; min-width: 0; }\ndialog h2 { margin-top: 12px; }\nfieldset { display: grid; grid-template-columns: repeat(auto-fill, minmax(150px, 1fr)); gap: 3px 10px; min-width: 0; margin: 6px 0; border: 1px solid var(--rule); border-radius: 4px; }\nlegend { font-weight: 600; }\n\n@media (max-width: 860px), print {\nbody { display: block; }\naside { position: static; max-height: none; }\n#cursors { margin-left: 0; }\n}\n@media screen and (max-width: 520px) {\n/* Only the time axis stays at the top of a phone. */\n#top { display: contents; }\n#ruler { position: sticky; top: 0; z-index: 5; background: #fff; }\n#toolbar { padding-top: 6px; }\nbody { padding: 0 8px; }\nh1 { width: 100%; font-size: 15px; }\n#toolbar, #cursors { gap: 4px; }\n#toolbar button, .choice label { padding: 0 6px; }\n#zoom-cursors { display: none; }\n#cursors { display: contents; }\n#cursors label { white-space: nowrap; }\n#between { min-width: 0; }\n.legend { gap: 0 14px; margin-left: 0; font-size: 12px; }\n.legend button { flex: 0 1 auto; gap: 3px; min-width: calc(50% - 7px); padding: 4px 0; }\n.legend output:first-of-type { margin-left: auto; }\n.unit { top: 0; text-align: left; width: auto; max-width: var(--axis); z-index: 1; background: #fff; font-size: 11px; }\n.notes { margin-left: 0; }\n}\n@media (max-height: 500px), print { #top { position: static; } }\n@media print {\n#toolbar \u003e :not(#cursors), #help, #sequence \u003e .note, .more, header a { display: none; }\n/* The plots are not drawn again for paper, so they keep their width and are scaled. */\nmain { width: var(--drawn-width); zoom: var(--print-zoom); }\naside { display: grid; grid-template-columns: 1fr 1fr; gap: 24px; }\n}\n"};
// Build elements and format numbers. Names from records reach the page only as text nodes, never as markup.

const find = (selector) => document.querySelector(selector);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function swatch(colour) {
  const made = element("span", { className: "swatch" });
  made.style.background = colour;
  return made;
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const formats = [];

function fixed(value, decimals) {
  if (!Number.isFinite(value)) return "\u2013";
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  formats[decimals] ??= new Intl.NumberFormat("en-US", digits);
  return formats[decimals].format(value).replace(/^-(?=[0.]*$)/, "");
}

// Return the number of decimals that shows steps of `resolution`.
const decimalsFor = (resolution) => clamp(Math.ceil(-Math.log10(resolution) - 1e-9), 0, 8);

// Format a value to four digits, but no finer than the step in which it was stored.
const measured = (value, step) => fixed(value, decimalsFor(Math.max(step, Math.abs(value) / 1000 || 0)));

// Return the unit in which to show a quantity that reaches `peak`, and the factor that converts to it.
function scaledUnit(unit, peak) {
  const limit = { V: 2000, A: 10000 }[unit];
  return peak >= limit ? [`k${unit}`, 1e-3] : [unit, 1];
}

// Return a time on a record's own axis as the recorder's date and time of day, to the microsecond.
function clockTime(record, time_s) {
  const start_ms = Date.parse(`${record.start}Z`);
  const micros = Math.round((record.start_extra_s + time_s) * 1e6);
  const whole_ms = Math.floor(micros / 1000);
  const date = new Date(start_ms + whole_ms);
  if (Number.isNaN(date.getTime())) return "an unknown time";
  return date
    .toISOString()
    .replace("T", " ")
    .replace("Z", String(micros - 1000 * whole_ms).padStart(3, "0"));
}

// Give a message a capital and a full stop. A file's name at its start is left as it is.
const sentence = (text) => text.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase()).replace(/\.?$/, ".");

// Unpack a record's samples (see packing.py), and calculate RMS values and phasors from them.
// Times here are on the record's own axis.

const MISSING = -32768;
const LONGEST_STEP_CYCLES = 0.3; // samples that are further apart than this do not describe a waveform

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes.buffer;
}

// Return the number of sorted values that are at most `limit`.
function countUpTo(sorted, limit) {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

function covariance(a, b, weights) {
  let [total, sumA, sumB, sumProducts] = [0, 0, 0, 0];
  for (let i = 0; i < weights.length; i++) {
    total += weights[i];
    sumA += weights[i] * a[i];
    sumB += weights[i] * b[i];
    sumProducts += weights[i] * a[i] * b[i];
  }
  return (sumProducts - (sumA * sumB) / total) / total;
}

// The points of one record. A point is a single sample, or a block of samples in a long record.
class Samples {
  constructor(record) {
    const packed = record.samples;
    const edges = packed.edges_s;
    this.packed = packed;
    this.count = packed.count;
    this.counts = new Int16Array(bytesOf(packed.counts));
    this.cycle_s = record.frequency_hz > 0 ? 1 / record.frequency_hz : NaN;
    // Point i lasts from edges_s[i] to edges_s[i + 1].
    this.edges_s = Array.isArray(edges)
      ? Float64Array.from({ length: this.count + 1 }, (_, i) => edges[0] + i * edges[1])
      : new Float64Array(bytesOf(edges));
    const toMiddle = (1 - 1 / packed.block_samples) / 2;
    this.times_s = this.edges_s
      .slice(0, -1)
      .map((start_s, i) => start_s + (this.isBlock(i) ? toMiddle * this.width_s(i) : 0));
    this.first_s = this.edges_s[0];
    this.last_s = this.times_s[this.count - 1];
    this.unpacked = [];
  }

  isBlock(point) {
    return point < this.packed.detail[0] || point >= this.packed.detail[1];
  }

  width_s(point) {
    return this.edges_s[point + 1] - this.edges_s[point];
  }

  // Return the point nearest to a time, or -1 if the time is outside the record.
  nearest(time_s) {
    if (time_s < this.first_s - this.width_s(0) / 2 || time_s > this.edges_s[this.count]) return -1;
    const after = clamp(countUpTo(this.times_s, time_s), 0, this.count - 1);
    const before = Math.max(after - 1, 0);
    return time_s - this.times_s[before] < this.times_s[after] - time_s ? before : after;
  }

  // Return a trace's mean, lowest value, highest value and standard deviation at each point.
  trace(number) {
    if (this.unpacked[number]) return this.unpacked[number];
    const [first, stop] = this.packed.detail;
    const blocks = this.count - (stop - first);
    const step = this.packed.steps[number];
    const offset = this.packed.offsets[number];
    const read = (at, length, zero) => {
      const start = number * (this.count + 3 * blocks) + at;
      const values = new Float32Array(length);
      for (let i = 0; i < length; i++) {
        const count = this.counts[start + i];
        values[i] = count === MISSING ? NaN : count * step + zero;
      }
      return values;
    };
    const mean = read(0, this.count, offset);
    const withBlocks = (ofSamples, part, zero) => {
      if (!blocks) return ofSamples;
      const values = ofSamples.slice();
      const ofBlocks = read(this.count + part * blocks, blocks, zero);
      values.set(ofBlocks.subarray(0, first));
      values.set(ofBlocks.subarray(first), stop);
      return values;
    };
    const deviation = withBlocks(new Float32Array(this.count), 2, 0);
    return (this.unpacked[number] = {
      mean,
      low: withBlocks(mean, 0, offset),
      high: withBlocks(mean, 1, offset),
      deviation,
    });
  }

  // Return a trace's true RMS value over the cycle that ends with each point, or over the block if that is longer.
  rms(number) {
    const trace = this.trace(number);
    if (trace.rms) return trace.rms;
    const edges_s = this.edges_s;
    const integral = new Float64Array(this.count + 1);
    const slack_s = 1e-6 * this.cycle_s;
    const squares = (i) => trace.mean[i] ** 2 + trace.deviation[i] ** 2;
    trace.rms = new Float32Array(this.count).fill(NaN);
    for (let i = 0, oldest = 0, known = 0; i < this.count; i++) {
      const width_s = this.width_s(i);
      if (Number.isNaN(trace.mean[i]) || (!this.isBlock(i) && width_s > LONGEST_STEP_CYCLES * this.cycle_s)) {
        oldest = known = i + 1;
        continue;
      }
      integral[i + 1] = integral[i] + squares(i) * width_s;
      const window_s = Math.max(this.cycle_s, width_s);
      const start_s = edges_s[i + 1] - window_s;
      if (!(start_s >= edges_s[known] - slack_s)) continue;
      while (oldest < i && edges_s[oldest + 1] <= start_s) oldest++;
      const inWindow = integral[i + 1] - integral[oldest] - squares(oldest) * (start_s - edges_s[oldest]);
      trace.rms[i] = Math.sqrt(Math.max(inWindow, 0) / window_s);
    }
    return trace.rms;
  }

  // Return the RMS phasor of the fundamental in the cycle that ends at `time_s`, or null if that cycle is incomplete.
  // A sine and a constant are fitted by least squares. With a whole number of samples in a cycle, that equals a DFT.
  phasor(number, time_s, skew_s) {
    const last = this.nearest(time_s);
    if (last < 0 || !(this.cycle_s > 0)) return null;
    const start_s = this.edges_s[last + 1] - this.cycle_s + this.width_s(last) / 2;
    if (start_s < this.first_s) return null;
    const values = this.trace(number).mean;
    const omega = (2 * Math.PI) / this.cycle_s;
    const first = countUpTo(this.edges_s, start_s) - 1;
    const [weights, cos, sin] = [0, 1, 2].map(() => new Float64Array(last + 1 - first));
    for (let i = first; i <= last; i++) {
      const width_s = this.width_s(i);
      if (Number.isNaN(values[i]) || width_s > LONGEST_STEP_CYCLES * this.cycle_s) return null;
      // Averaging over a block shrinks a sine by this factor.
      const gain = this.isBlock(i) ? Math.sin((omega * width_s) / 2) / ((omega * width_s) / 2) : 1;
      const angle = omega * (this.times_s[i] + skew_s - time_s);
      weights[i - first] = width_s;
      cos[i - first] = gain * Math.cos(angle);
      sin[i - first] = gain * Math.sin(angle);
    }
    // Covariances leave the constant out of the normal equations.
    const cycle = Float64Array.from(values.subarray(first, last + 1));
    const [cc, ss, cs] = [covariance(cos, cos, weights), covariance(sin, sin, weights), covariance(cos, sin, weights)];
    const [cv, sv] = [covariance(cos, cycle, weights), covariance(sin, cycle, weights)];
    const divisor = Math.SQRT2 * (cc * ss - cs * cs);
    return divisor > 0 ? { re: (cv * ss - sv * cs) / divisor, im: -(sv * cc - cv * cs) / divisor } : null;
  }

  // Return the line to draw from `start_s` to `end_s`. Where points crowd, each pixel keeps its extremes.
  line(low, high, start_s, end_s, pixels) {
    const first = Math.max(countUpTo(this.times_s, start_s) - 1, 0);
    const stop = Math.min(countUpTo(this.times_s, end_s) + 1, this.count);
    const pixel_s = (end_s - start_s) / pixels;
    const times_s = [];
    const values = [];
    for (let i = first; i < stop;) {
      const until_s = this.times_s[i] + pixel_s;
      const opening = i;
      let lowest = i;
      let highest = i;
      for (i++; i < stop && this.times_s[i] < until_s; i++) {
        if (low[i] < low[lowest] || Number.isNaN(low[lowest])) lowest = i;
        if (high[i] > high[highest] || Number.isNaN(high[highest])) highest = i;
      }
      const extremes = [
        [lowest, low[lowest]],
        [highest, high[highest]],
      ];
      const isFalling = lowest === highest ? low[opening] < low[opening - 1] : lowest > highest;
      if (low[lowest] === high[highest]) extremes.pop();
      else if (isFalling) extremes.reverse();
      for (const [point, value] of extremes) {
        times_s.push(this.times_s[point]);
        values.push(value);
      }
    }
    return { times_s, values };
  }
}

// What the user is looking at: the records, the visible time range, and the two cursors.
// Times here are on the shared axis. A record's `zero_s` is the zero of that axis on the record's own.

const SHOWN_BITS = 10; // the digital channels that are drawn at first, if the trips and breaker contacts are fewer
const MOST_SHOWN_BITS = 20;
const CYCLES_AROUND_FAULT = 3;
const LONGEST_FIRST_VIEW_CYCLES = 30;
const FEWEST_SAMPLES_IN_VIEW = 4;

function prepareRecord(record) {
  record.points = new Samples(record);
  const { cycle_s, first_s, last_s } = record.points;
  record.hasCycles = record.rate_hz * cycle_s * LONGEST_STEP_CYCLES >= 1 && last_s - first_s >= cycle_s;
  record.shift_s = 0; // set by the user
  record.traces.forEach((trace, number) =>
    Object.assign(trace, { record, number, step: record.samples.steps[number] }),
  );
  const { changed, on, off } = record.digital;
  changed.forEach((bit, rank) => (bit.is_shown = rank < (bit.purpose ? MOST_SHOWN_BITS : SHOWN_BITS)));
  const steady = (names, starts_on) => names.map((name) => ({ name, starts_on, changes_s: [], is_shown: false }));
  record.bits = [...changed, ...steady(on, true), ...steady(off, false)];
  const groups = new Map();
  for (const trace of record.traces) {
    const key = JSON.stringify([trace.panel, trace.unit]);
    if (!groups.has(key)) groups.set(key, { title: trace.panel, unit: trace.unit, traces: [] });
    groups.get(key).traces.push(trace);
  }
  record.groups = [...groups.values()];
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
    this.activeCursor = 0;
    this.earlierRanges = [];
    this.listeners = { channels: [], frame: [] };
    this.align("automatic");
    this.zoomToFault();
    // Cursor 1 starts on the fault, at the end of a cycle that was measured. Cursor 2 starts at the inception.
    const measured_s = this.reference.used_s.at(-1)?.[1] - this.reference.zero_s;
    this.cursors_s = [0, 0];
    this.placeCursor(1, 0);
    this.placeCursor(0, Math.min(measured_s || 2 * this.cycle_s, this.start_s + 0.8 * this.span_s));
  }

  // Call `listener` on each "frame" in which anything changed, or whenever the "channels" or their alignment change.
  on(change, listener) {
    this.listeners[change].push(listener);
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      for (const listener of this.listeners.frame) listener();
    });
  }

  channelsChanged() {
    for (const listener of this.listeners.channels) listener();
    this.redraw();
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

// Draw axes and lines with Bokeh. Bokeh gets only numbers, because it would read some names as formulas.

Bokeh.logger.set_level("warn");

// Every figure has this much room for its value axis, of which the page shows only a part (see viewer.css).
// So a long label cannot push one plot out of line with the others.
const AXIS_ROOM = 150;

// Return the unit of the time axis, and how many of them make a second.
const timeUnit = (view) => (view.span_s > 3 ? ["s", 1] : ["ms", 1e3]);

// One Bokeh figure, whose plotting area lies exactly behind `frame`.
class Plot {
  constructor(frame, { hasTimeAxis = false, hasValueAxis = false }) {
    this.frame = frame;
    this.figure = Bokeh.Plotting.figure({
      x_range: new Bokeh.Range1d({ start: 0, end: 1 }),
      y_range: new Bokeh.Range1d({ start: 0, end: 1 }),
      x_axis_location: "above",
      tools: [],
      toolbar_location: null,
      min_border: 0,
      min_border_left: AXIS_ROOM,
      background_fill_color: null,
      border_fill_color: null,
      outline_line_color: null,
    });
    const style = { major_label_text_font_size: "11px", major_label_text_color: "#566070", major_label_standoff: 2 };
    Object.assign(style, {
      axis_line_color: null,
      major_tick_line_color: "#98a1ad",
      major_tick_in: 0,
      major_tick_out: 3,
    });
    const [timeAxis, valueAxis] = [this.figure.above[0], this.figure.left[0]];
    timeAxis.setv({ ...style, visible: hasTimeAxis, minor_tick_line_color: null });
    valueAxis.setv({ ...style, visible: hasValueAxis, minor_tick_line_color: null });
    timeAxis.formatter.use_scientific = false;
    valueAxis.formatter.setv({ power_limit_high: 6, power_limit_low: -4, precision: "auto" });
    valueAxis.ticker.desired_num_ticks = 4;
    this.timeTicker = timeAxis.ticker;
    for (const grid of this.figure.center) {
      grid.setv({ grid_line_color: "#1c2430", grid_line_alpha: 0.08, visible: grid.dimension === 0 || hasValueAxis });
    }
    this.sources = new Map();
    this.holder = element("div", { style: `margin-left: calc(var(--axis) - ${AXIS_ROOM}px)` });
    frame.before(element("div", { className: "figure" }, this.holder));
  }

  // Set the data of the glyph that belongs to `key`. `addGlyph(source)` creates the glyph the first time.
  setData(key, data, addGlyph) {
    if (this.sources.has(key)) return void (this.sources.get(key).data = data);
    this.sources.set(key, new Bokeh.ColumnDataSource({ data }));
    addGlyph(this.sources.get(key));
  }

  setLine(key, colour, x, y) {
    const line = { x: { field: "x" }, y: { field: "y" }, line_color: colour, line_width: 1.3, line_join: "bevel" };
    this.setData(key, { x, y }, (source) => this.figure.line({ ...line, source }));
  }

  // `bars` has the columns left, right, top, bottom and colour.
  setBars(bars) {
    const edges = Object.fromEntries(["left", "right", "top", "bottom"].map((field) => [field, { field }]));
    const colours = { fill_color: { field: "colour" }, line_color: { field: "colour" } };
    this.setData("bars", bars, (source) => this.figure.quad({ ...edges, ...colours, source }));
  }

  // Show the view's time range, and the values from `low` to `high`.
  show(view, low, high) {
    const { offsetWidth: width, offsetHeight: height } = this.frame;
    const perSecond = timeUnit(view)[1];
    this.figure.setv({ width: width + AXIS_ROOM, height });
    this.timeTicker.desired_num_ticks = clamp(Math.round(width / 100), 4, 12);
    this.figure.x_range.setv({ start: view.start_s * perSecond, end: view.end_s * perSecond });
    this.figure.y_range.setv({ start: low, end: high });
    this.shown ??= Bokeh.Plotting.show(this.figure, this.holder);
  }
}

// The plots of one record: its timeline, a panel for each group of analog traces, and its digital channels.

const BIT_HEIGHT = 18; // as in viewer.css
const BIT_COLOURS = { trip: "#f2a9a2", breaker: "#a9d3b8", other: "#c9d3df" };
const LEGEND_SIZE = 4; // a larger group lists only the traces that are drawn

const percent = (share) => `${100 * clamp(share, -1, 2)}%`;

function placeSpan(node, from, to) {
  const [left, right] = [clamp(from, 0, 1), clamp(to, 0, 1)];
  node.hidden = to < 0 || from > 1;
  Object.assign(node.style, { left: percent(left), width: percent(right - left) });
}

// A strip on the shared time axis, with the record's timeline behind it and the cursors in front.
class Strip {
  constructor(view, record) {
    Object.assign(this, { view, record });
    this.cursors = [1, 2].map((number) => element("div", { className: `cursor cursor-${number}` }));
    this.frame = element("div", { className: "frame" }, ...this.cursors);
    this.bands = element("div", { className: "bands" });
    this.plotNode = element("div", { className: "plot" }, this.bands, this.frame);
    this.node = element("div", { className: "panel" }, this.plotNode);
    this.spans = [];
    listenToPlot(view, this.frame, record);
  }

  addSpan(node, start_s, end_s) {
    this.bands.append(node);
    this.spans.push([node, start_s, end_s]);
    return node;
  }

  shadeTimeline() {
    for (const { colour, start_s, end_s } of this.record.timeline) {
      if (colour) this.addSpan(element("div", { className: "band" }), start_s, end_s).style.background = colour;
    }
  }

  // Return whether the range, the width or anything in `others` has changed since the last call.
  needsDrawing(...others) {
    const state = [this.view.start_s, this.view.end_s, this.record.zero_s, this.plotNode.clientWidth, ...others].join();
    const hasChanged = state !== this.drawnState;
    this.drawnState = state;
    return hasChanged;
  }

  draw() {
    const share = (own_s) => this.view.share(own_s - this.record.zero_s);
    for (const [node, start_s, end_s] of this.spans) placeSpan(node, share(start_s), share(end_s));
    this.cursors.forEach((node, cursor) => (node.style.left = percent(this.view.share(this.view.cursors_s[cursor]))));
  }
}

class TimelineStrip extends Strip {
  constructor(view, record) {
    super(view, record);
    this.plotNode.classList.add("timeline");
    this.plotNode.classList.toggle("bare", !record.timeline.length);
    for (const { label, colour, start_s, end_s } of record.timeline) {
      const band = this.addSpan(element("div", { className: "band" }, label), start_s, end_s);
      band.style.background = colour ? `${colour}66` : "#eef2f6";
    }
    for (const interval_s of record.used_s) this.addSpan(element("div", { className: "used" }), ...interval_s);
    this.addSpan(element("div", { className: "trigger" }), record.trigger_s, record.trigger_s);
  }

  draw() {
    super.draw();
    // Half a label could be misread, so a band that is too narrow has none.
    const bands = [...this.bands.querySelectorAll(".band")];
    const isCut = bands.map((band) => band.scrollWidth > band.clientWidth);
    bands.forEach((band, k) => (band.style.color = isCut[k] ? "transparent" : ""));
  }
}

const cursorOutputs = () => [1, 2].map((number) => element("output", { className: `cursor-${number}` }));

// Return a group's unit and the factor that converts to it. They suit the whole record, so zooming does not change them.
function unitOf(group) {
  const { steps, offsets } = group.traces[0].record.samples;
  return scaledUnit(
    group.unit,
    Math.max(...group.traces.map(({ number }) => Math.abs(offsets[number]) + 32767 * steps[number])),
  );
}

class AnalogPanel extends Strip {
  constructor(view, record, group, height) {
    super(view, record);
    this.group = group;
    [this.unit, this.factor] = unitOf(group);
    // The readouts have room for their longest text, so that the legend does not jump while a cursor moves.
    const decimals = Math.max(...group.traces.map((trace) => decimalsFor(trace.step * this.factor)));
    this.node.style.setProperty(
      "--readout",
      `${Math.max(decimals + 2.5, 6) + (record.samples.block_samples > 1 ? 1.3 : 0)}ch`,
    );
    this.entries = group.traces.map((trace) => {
      const outputs = cursorOutputs();
      const name = element("span", { className: "name" }, trace.name);
      const button = element("button", { title: "Hide or show this trace" }, swatch(trace.colour), name, ...outputs);
      button.onclick = () => {
        trace.is_shown = !trace.is_shown;
        view.channelsChanged();
      };
      return { trace, button, outputs };
    });
    this.node.prepend(element("div", { className: "legend" }, ...this.entries.map((entry) => entry.button)));
    this.title = element("span", { className: "title" });
    this.frame.prepend(this.title);
    this.plotNode.append(element("span", { className: "unit" }, this.unit));
    this.plotNode.style.height = `${height}px`;
    this.shadeTimeline();
  }

  showChannels() {
    this.node.hidden = !this.group.traces.some((trace) => trace.is_shown);
    for (const { trace, button } of this.entries) {
      button.setAttribute("aria-pressed", trace.is_shown);
      button.hidden = !trace.is_shown && this.entries.length > LEGEND_SIZE;
    }
  }

  draw() {
    super.draw();
    const {
      view,
      record: { points, zero_s },
    } = this;
    for (const { trace, outputs } of this.entries.filter((entry) => entry.trace.is_shown)) {
      const values = view.showsRms ? points.rms(trace.number) : points.trace(trace.number).mean;
      view.cursors_s.forEach((time_s, cursor) => {
        const point = points.nearest(time_s + zero_s);
        const isMean = point >= 0 && points.isBlock(point) && !view.showsRms;
        outputs[cursor].value = (isMean ? "~" : "") + measured(values[point] * this.factor, trace.step * this.factor);
      });
    }
    if (this.needsDrawing(view.showsRms, ...this.group.traces.map((trace) => trace.is_shown))) this.drawLines();
  }

  drawLines() {
    const {
      view,
      record: { points, zero_s },
    } = this;
    const perSecond = timeUnit(view)[1];
    this.plot ??= new Plot(this.frame, { hasValueAxis: true });
    this.title.textContent = this.group.title + (view.showsRms ? ", RMS" : "");
    let [least, most, step] = [Infinity, -Infinity, 0];
    // The residual is drawn first. In a ground fault it would otherwise hide the faulted phase.
    for (const trace of [...this.group.traces].reverse()) {
      let line = { times_s: [], values: [] };
      if (trace.is_shown) {
        const rms = view.showsRms && points.rms(trace.number);
        const { low, high } = rms ? { low: rms, high: rms } : points.trace(trace.number);
        line = points.line(low, high, view.start_s + zero_s, view.end_s + zero_s, this.frame.clientWidth);
        step = Math.max(step, trace.step * this.factor);
      }
      const values = Float64Array.from(line.values, (value) => value * this.factor);
      for (const value of values) {
        if (value < least) least = value;
        if (value > most) most = value;
      }
      const times = Float64Array.from(line.times_s, (own_s) => (own_s - zero_s) * perSecond);
      this.plot.setLine(trace, trace.colour, times, values);
    }
    if (least > most) [least, most] = [-1, 1];
    if (view.showsRms) least = 0;
    const margin = Math.max(0.09 * (most - least), 4 * step, 1e-4 * Math.abs(most));
    this.plot.show(view, least - margin, most + margin);
  }
}

class DigitalPanel extends Strip {
  constructor(view, record) {
    super(view, record);
    this.node.classList.add("digital");
    this.names = element("div");
    this.states = element("div", { className: "states" });
    this.more = element("button", { className: "more", onclick: () => this.showAllChanged() });
    this.frame.prepend(this.names);
    this.plotNode.append(this.states);
    this.node.append(this.more);
    this.shadeTimeline();
  }

  showAllChanged() {
    for (const bit of this.record.digital.changed) bit.is_shown = true;
    this.view.channelsChanged();
  }

  showChannels() {
    this.bits = this.record.bits.filter((bit) => bit.is_shown);
    this.node.hidden = !this.bits.length;
    this.plotNode.style.height = `${BIT_HEIGHT * this.bits.length + 2}px`;
    const label = (bit) => bit.name + (bit.is_merged ? " (close pulses are joined)" : "");
    this.names.replaceChildren(
      ...this.bits.map((bit) => element("div", { className: bit.purpose ? "bit key" : "bit" }, label(bit))),
    );
    this.states.replaceChildren(...this.bits.map(() => element("div", {}, ...cursorOutputs())));
    const others = this.record.digital.changed.filter((bit) => !bit.is_shown).length;
    Object.assign(this.more, { hidden: !others, textContent: `Show ${others} more that changed` });
    this.drawnState = null;
  }

  draw() {
    super.draw();
    const {
      view,
      record: { points, zero_s },
    } = this;
    view.cursors_s.forEach((time_s, cursor) => {
      const isInside = points.nearest(time_s + zero_s) >= 0;
      this.bits.forEach((bit, row) => {
        this.states.children[row].children[cursor].value = isInside ? Number(isOn(bit, time_s + zero_s)) : "\u2013";
      });
    });
    if (this.needsDrawing()) this.drawBars();
  }

  // Draw a thick bar where a channel is on, over a thin line for the whole record.
  drawBars() {
    const {
      view,
      record: { points, zero_s },
    } = this;
    const perSecond = timeUnit(view)[1];
    const bars = { left: [], right: [], top: [], bottom: [], colour: [] };
    const onAxis = (own_s) => clamp(own_s - zero_s, view.start_s - view.span_s, view.end_s + view.span_s) * perSecond;
    this.bits.forEach((bit, row) => {
      const add = (start_s, end_s, height) => {
        bars.left.push(onAxis(start_s));
        bars.right.push(onAxis(end_s));
        bars.bottom.push(-row - 0.88);
        bars.top.push(-row - 0.88 + height);
        bars.colour.push(BIT_COLOURS[bit.purpose ?? "other"]);
      };
      const edges_s = [points.first_s, ...bit.changes_s, points.edges_s[points.count]];
      add(edges_s[0], edges_s.at(-1), 0.01);
      for (let k = bit.starts_on ? 0 : 1; k + 1 < edges_s.length; k += 2) add(edges_s[k], edges_s[k + 1], 0.74);
    });
    this.plot ??= new Plot(this.frame, {});
    this.plot.setBars(bars);
    this.plot.show(view, -this.bits.length, 0);
  }
}

// The section of each record: its heading, its notes and its panels.

const LATER_PAUSE_MS = 300;
const LATER_STEP_MS = 30;
const PAPER_PIXELS = 700; // the printable width of A4 and of US Letter

function recordFacts(view, record) {
  const facts = [record.station, record.file].filter((fact) => fact && fact !== record.name);
  facts.push(`${fixed(record.rate_hz, 0)} samples/s`);
  if (record.frequency_hz > 0) facts.push(`${fixed(record.frequency_hz, 2)} Hz`);
  facts.push(`time 0 is ${clockTime(record, record.zero_s)}`);
  if (record !== view.reference) facts.push(`aligned by its ${record.isByClock ? "clock" : record.zero_is}`);
  return facts.join(" \u00b7 ");
}

function recordNotes(view, record) {
  const { detail, block_samples } = record.samples;
  const notes = record.notes.map(sentence);
  if (block_samples > 1) {
    const [from, to] = detail.map((point) => view.milliseconds(record.points.edges_s[point] - record.zero_s));
    notes.push(
      `Every sample is shown from ${from} to ${to} ms. Elsewhere the plot shows the highest and lowest of each ` +
        `${fixed(block_samples, 0)} samples, and a value marked ~ is their mean.`,
    );
  }
  return notes;
}

// Return the field in which the user moves a record along the time axis, if the automatic alignment is wrong.
function shiftField(view, record) {
  const field = element("input", { type: "number", step: "any", value: 0 });
  field.onchange = () => {
    record.shift_s = (field.valueAsNumber || 0) / 1e3;
    view.align();
    view.channelsChanged();
  };
  return element("label", { className: "shift note" }, "Shift by ", field, " ms");
}

// Add a section for each record to the page.
function addRecords(view) {
  const strips = [];
  const height = view.records.length === 1 ? 190 : view.records.length === 2 ? 140 : 115;
  for (const record of view.records) {
    const panels = [
      ...record.groups.map((group) => new AnalogPanel(view, record, group, height)),
      new DigitalPanel(view, record),
    ];
    const own = [new TimelineStrip(view, record), ...panels];
    const facts = element("span", { className: "note" });
    const notes = element("details", { className: "notes" });
    const summary = element("summary", {}, element("h2", {}, record.name), facts);
    const section = element(
      "details",
      { className: "record", open: true },
      summary,
      notes,
      ...own.map((strip) => strip.node),
    );
    if (record !== view.reference) summary.prepend(shiftField(view, record));
    section.ontoggle = () => view.redraw();
    find("#records").append(section);
    strips.push(...own);
    view.on("channels", () => {
      facts.textContent = recordFacts(view, record);
      const texts = recordNotes(view, record);
      const heading = `${texts.length} note${texts.length > 1 ? "s" : ""} on this record`;
      notes.replaceChildren(element("summary", {}, heading), ...texts.map((text) => element("p", {}, text)));
      notes.hidden = !texts.length;
      for (const panel of panels) panel.showChannels();
    });
  }
  drawOnEachFrame(view, strips);
}

// Draw the strips that are in sight at once. The others follow one by one after a pause, so that the page prints whole.
function drawOnEachFrame(view, strips) {
  let timer;
  const drawLater = ([strip, ...others], delay_ms) => {
    if (strip)
      timer = setTimeout(() => {
        strip.draw();
        drawLater(others, LATER_STEP_MS);
      }, delay_ms);
  };
  view.on("frame", () => {
    const open = strips.filter(({ node }) => !node.hidden && node.closest("details").open);
    const inSight = open.filter(({ node }) => {
      const { top, bottom } = node.getBoundingClientRect();
      return bottom > 0 && top < innerHeight;
    });
    const width = find("main").clientWidth;
    for (const strip of inSight) strip.draw();
    find("main").style.cssText = `--drawn-width: ${width}px; --print-zoom: ${Math.min(PAPER_PIXELS / width, 1)}`;
    clearTimeout(timer);
    drawLater(
      open.filter((strip) => !inSight.includes(strip)),
      LATER_PAUSE_MS,
    );
  });
}

// The controls above the plots: the toolbar, the overview of the whole record, and the time axis with the cursors.

function addToolbar(view) {
  const actions = {
    "#zoom-in": () => view.zoomBy(0.5),
    "#zoom-out": () => view.zoomBy(2),
    "#zoom-all": () => view.zoomTo(view.first_s, view.last_s),
    "#zoom-fault": () => view.zoomToFault(),
    "#zoom-cursors": () => {
      const [start_s, end_s] = [...view.cursors_s].sort((a, b) => a - b);
      const margin_s = 0.05 * (end_s - start_s);
      view.zoomTo(start_s - margin_s, end_s + margin_s);
    },
  };
  for (const [selector, action] of Object.entries(actions)) find(selector).onclick = action;
  find("#zoom-fault").hidden = view.reference.zero_is !== "inception";
  find("#rms").closest(".choice").hidden = !view.records.some((record) => record.hasCycles);
  for (const choice of document.getElementsByName("values")) {
    choice.onchange = () => {
      view.showsRms = find("#rms").checked;
      view.redraw();
    };
  }
  find("#alignment").hidden = view.records.length < 2;
  find("#alignment").onchange = ({ target }) => {
    view.align(target.value);
    view.channelsChanged();
  };

  const fields = [find("#cursor-1"), find("#cursor-2")];
  fields.forEach((field, cursor) => {
    field.onchange = () => {
      const time_ms = parseFloat(field.value.replace(",", "."));
      if (Number.isFinite(time_ms)) view.goTo(cursor, time_ms / 1e3);
      field.blur();
      view.redraw();
    };
  });
  view.on("frame", () => {
    fields.forEach((field, cursor) => {
      const text = view.milliseconds(view.cursors_s[cursor]).replaceAll(",", "");
      if (field !== document.activeElement) field.value = text;
      field.style.width = `${Math.max(text.length, 6) + 1.5}ch`;
      field.title = clockTime(view.reference, view.cursors_s[cursor] + view.reference.zero_s);
    });
    const between_s = Math.abs(view.cursors_s[1] - view.cursors_s[0]);
    const cycles = between_s / view.reference.points.cycle_s;
    find("#between").value =
      `\u0394 ${view.milliseconds(between_s)} ms${cycles >= 0 ? `, ${fixed(cycles, 2)} cycles` : ""}`;
  });
}

function addOverview(view) {
  const overview = find("#overview");
  const shaded = view.reference.timeline.filter((interval) => interval.colour);
  const bands = shaded.map(({ colour }) => element("div", { className: "band", style: `background: ${colour}` }));
  overview.querySelector(".bands").append(...bands);
  const share = (time_s) => (time_s - view.first_s) / (view.last_s - view.first_s);
  view.on("frame", () => {
    const zero_s = view.reference.zero_s;
    shaded.forEach(({ start_s, end_s }, k) => placeSpan(bands[k], share(start_s - zero_s), share(end_s - zero_s)));
    placeSpan(find("#window"), share(view.start_s), share(view.end_s));
  });
  listenToOverview(view, overview);
}

function addTimeAxis(view) {
  const ruler = find("#ruler");
  const handles = [1, 2].map((number) => element("div", { className: `handle cursor-${number}` }, number));
  const frame = element("div", { className: "frame" }, ...handles);
  Object.assign(ruler, { className: "plot", style: "height: 22px" }).append(frame);
  const plot = new Plot(frame, { hasTimeAxis: true });
  plot.setLine("nothing", "#fff", [], []);
  listenToPlot(view, frame, view.reference, { dragPans: true });
  view.on("frame", () => {
    ruler.dataset.unit = timeUnit(view)[0];
    plot.show(view, 0, 1);
    // A cursor that is out of sight waits at the edge, from where it can be dragged back.
    handles.forEach((handle, cursor) => {
      const share = view.share(view.cursors_s[cursor]);
      handle.style.left = `clamp(9px, ${percent(share)}, 100% - 9px)`;
      handle.style.opacity = share < 0 || share > 1 ? 0.45 : 1;
    });
  });
}

// Turn the mouse, fingers and keys into zooming, panning and moves of the cursors.

const DRAG_PIXELS = 4; // a shorter movement is a click
const WHEEL_PIXELS_TO_DOUBLE = 300;
const WHEEL_LINE_PIXELS = 30;
const SCROLL_PAUSE_MS = 300; // the wheel keeps scrolling the page until it has paused for this long

let lastScroll_ms = -Infinity;

// Return where a pointer is across an element, from 0 to 1.
function shareAcross(node, clientX) {
  const { left, width } = node.getBoundingClientRect();
  return (clientX - left) / width;
}

function listenToPlot(view, frame, record, { dragPans = false } = {}) {
  const timeAt = (clientX) => view.start_s + shareAcross(frame, clientX) * view.span_s;
  const pointers = new Map(); // the latest position of each finger, or of the mouse
  let drag = null;

  frame.onpointerdown = (event) => {
    frame.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, event.clientX);
    const held = [0, 1].find((cursor) => event.target.classList.contains(`cursor-${cursor + 1}`));
    const isTouch = event.pointerType === "touch";
    drag = {
      fromX: event.clientX,
      cursor: event.button === 2 ? 1 : held,
      pans: dragPans || isTouch || event.shiftKey || event.button === 1,
      hasMoved: pointers.size > 1,
      clickedCursor: held ?? (isTouch ? view.activeCursor : Number(event.button === 2 || event.shiftKey)),
    };
  };

  frame.onpointermove = ({ pointerId, clientX }) => {
    if (!pointers.has(pointerId)) return;
    drag.hasMoved ||= Math.abs(clientX - drag.fromX) > DRAG_PIXELS;
    if (!drag.hasMoved) return;
    const lastX = pointers.get(pointerId);
    const otherX = [...pointers].find(([id]) => id !== pointerId)?.[1];
    pointers.set(pointerId, clientX);
    if (otherX !== undefined) {
      const apart = (x) => Math.max(Math.abs(x - otherX), 5 * DRAG_PIXELS);
      view.zoomBy(apart(lastX) / apart(clientX), timeAt(otherX));
    } else if (drag.cursor !== undefined) {
      view.placeCursor(drag.cursor, clamp(timeAt(clientX), view.start_s, view.end_s), record);
    } else if (drag.pans) {
      view.panBy(timeAt(lastX) - timeAt(clientX));
    } else {
      drag.selection ??= frame.appendChild(element("div", { className: "selection" }));
      placeSpan(drag.selection, ...[drag.fromX, clientX].sort((a, b) => a - b).map((x) => shareAcross(frame, x)));
    }
  };

  frame.onpointerup = frame.onpointercancel = ({ pointerId, clientX, type }) => {
    if (!pointers.delete(pointerId)) return;
    drag.selection?.remove();
    if (type === "pointercancel") return;
    if (drag.selection) {
      const ends_s = [drag.fromX, clientX].map((x) => clamp(timeAt(x), view.start_s, view.end_s));
      view.zoomTo(Math.min(...ends_s), Math.max(...ends_s));
    } else if (!drag.hasMoved) {
      view.placeCursor(drag.clickedCursor, timeAt(clientX), record);
    }
  };

  frame.ondblclick = () => view.zoomBack();
  frame.oncontextmenu = (event) => event.preventDefault();
  const onWheel = (event) => {
    if (performance.now() - lastScroll_ms < SCROLL_PAUSE_MS && !event.ctrlKey) return;
    event.preventDefault();
    const [across, down] = [event.deltaX, event.deltaY].map((delta) =>
      event.deltaMode ? delta * WHEEL_LINE_PIXELS : delta,
    );
    if (event.shiftKey || Math.abs(across) > Math.abs(down))
      view.panBy(((across || down) / frame.clientWidth) * view.span_s);
    else view.zoomBy(2 ** (down / WHEEL_PIXELS_TO_DOUBLE), timeAt(event.clientX));
  };
  frame.addEventListener("wheel", onWheel, { passive: false });
}

function listenToOverview(view, overview) {
  const timeAt = (clientX) => view.first_s + shareAcross(overview, clientX) * (view.last_s - view.first_s);
  let grip_s = 0; // how far the pointer is from the start of the view
  overview.onpointermove = ({ pointerId, clientX }) => {
    if (overview.hasPointerCapture(pointerId)) view.panBy(timeAt(clientX) - grip_s - view.start_s);
  };
  overview.onpointerdown = (event) => {
    overview.setPointerCapture(event.pointerId);
    grip_s = event.target.id === "window" ? timeAt(event.clientX) - view.start_s : view.span_s / 2;
    overview.onpointermove(event);
  };
}

function listenToWindow(view) {
  addEventListener("resize", () => view.redraw());
  addEventListener("scroll", () => {
    lastScroll_ms = performance.now();
    view.redraw();
  });
  addEventListener("keydown", (event) => {
    const isTyping = event.target.matches("input:not([type=radio]), select, dialog *");
    if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
    const move = (direction) =>
      event.shiftKey
        ? view.goTo(view.activeCursor, view.cursors_s[view.activeCursor] + direction * view.cycle_s)
        : view.stepCursor(direction);
    const action = {
      ArrowLeft: () => move(-1),
      ArrowRight: () => move(1),
      "+": () => view.zoomBy(0.5),
      "=": () => view.zoomBy(0.5),
      "-": () => view.zoomBy(2),
      Home: () => view.zoomTo(view.first_s, view.last_s),
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  });
}

// The phasor diagram, and the table of phasors and sequence components at a cursor.

const RADIUS = 92;
const LEAST_STEPS = 3; // a phasor smaller than this many steps of the stored samples has no meaningful angle
const LEAST_LABELLED = 0.2; // a shorter arrow, as a share of the radius, has no room for a label
const QUANTITY_LETTERS = { V: "V", A: "I" };

const magnitude = (phasor) => (phasor ? Math.hypot(phasor.re, phasor.im) : NaN);

function rotated({ re, im }, angle) {
  return { re: re * Math.cos(angle) - im * Math.sin(angle), im: re * Math.sin(angle) + im * Math.cos(angle) };
}

// Return the zero, positive and negative sequence components of three phasors, referred to phase A.
function sequenceComponents(phases, turnsAcb) {
  const third = ((turnsAcb ? -2 : 2) * Math.PI) / 3;
  return [0, 1, 2].map((order) => {
    const terms = phases.map((phasor, phase) => rotated(phasor, order * phase * third));
    return { re: (terms[0].re + terms[1].re + terms[2].re) / 3, im: (terms[0].im + terms[1].im + terms[2].im) / 3 };
  });
}

function svg(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// Draw one phasor. A voltage is a thin line with an open head, and a current is a thick line with a solid head.
function arrow(trace, phasor, fullScale) {
  const length = (RADIUS * magnitude(phasor)) / fullScale;
  const angle = Math.atan2(phasor.im, phasor.re);
  const isVoltage = trace.unit === "V";
  const head = Math.min(9, length);
  const neck = length - head;
  const shape = svg("path", {
    d: `M0 0H${neck}m0 ${head / 3}L${length} 0L${neck} ${-head / 3}z`,
    transform: `rotate(${(-angle * 180) / Math.PI})`,
    stroke: trace.colour,
    "stroke-width": isVoltage ? 1.1 : 2.2,
    "stroke-linejoin": "round",
    fill: isVoltage ? "#fff" : trace.colour,
  });
  if (length < LEAST_LABELLED * RADIUS) return [shape];
  // The label of a current is beside its tip, so that it does not cover a voltage that is in phase with it.
  const at = rotated(isVoltage ? { re: length + 12, im: 0 } : { re: length - 6, im: -13 }, angle);
  const label = QUANTITY_LETTERS[trace.unit] + "ABC"[trace.phase];
  return [shape, svg("text", { x: at.re, y: -at.im, fill: trace.colour }, label)];
}

function polarGrid() {
  const style = { fill: "none", stroke: "#d5dae1", "stroke-width": 0.7 };
  const spokes = [0, 30, 60, 90, 120, 150].map((degrees) =>
    svg("path", { d: `M${-RADIUS} 0H${RADIUS}`, transform: `rotate(${degrees})`, ...style }),
  );
  return [...spokes, ...[RADIUS / 2, RADIUS].map((r) => svg("circle", { r, ...style }))];
}

class PhasorPanel {
  constructor(view) {
    this.view = view;
    this.records = view.records.filter(
      (record) => record.hasCycles && record.traces.some((trace) => trace.unit in QUANTITY_LETTERS),
    );
    this.references = this.records.flatMap((record) => record.traces.filter((trace) => trace.phase !== null));
    const nameOf = (trace) => (this.records.length > 1 ? `${trace.record.name}: ${trace.name}` : trace.name);
    find("#phasor-record").append(...this.records.map((record) => new Option(record.name)));
    find("#phasor-record").hidden = this.records.length < 2;
    find("#reference").append(
      new Option("The first voltage"),
      ...this.references.map((trace) => new Option(nameOf(trace))),
    );
    find("#rotation").selectedIndex = Number(view.reference.turns_acb);
    find("#phasors").hidden = !this.records.length;
    find("#phasors").onchange = () => view.redraw();
    if (this.records.length) view.on("frame", () => this.draw());
  }

  // Return the angle from which all the others are measured, and the name of its trace.
  referenceAngle(record, phasorOf) {
    const chosen = this.references[find("#reference").selectedIndex - 1];
    const own = ["V", "A"].flatMap((unit) => record.traces.filter((trace) => trace.unit === unit && trace.is_shown));
    const trace = (chosen ? [chosen, ...own] : own).find((each) => magnitude(phasorOf(each)) > LEAST_STEPS * each.step);
    return trace ? [Math.atan2(phasorOf(trace).im, phasorOf(trace).re), trace.name] : [0, null];
  }

  draw() {
    const cursor = [...document.getElementsByName("phasor-cursor")].findIndex((choice) => choice.checked);
    const record = this.records[find("#phasor-record").selectedIndex];
    const time_s = this.view.cursors_s[cursor];
    const groups = record.groups.filter(
      (group) => group.unit in QUANTITY_LETTERS && group.traces.some((trace) => trace.is_shown),
    );
    const unturned = (trace) => trace.record.points.phasor(trace.number, time_s + trace.record.zero_s, trace.skew_s);
    const [angle, referenceName] = this.referenceAngle(record, unturned);
    const phasors = new Map();
    for (const trace of groups.flatMap((group) => group.traces)) {
      const phasor = trace.is_shown || trace.phase !== null ? unturned(trace) : null;
      phasors.set(trace, phasor && rotated(phasor, -angle));
    }
    const arrows = Object.keys(QUANTITY_LETTERS).flatMap((unit) => {
      const drawn = [...phasors].filter(
        ([trace, phasor]) =>
          trace.unit === unit && trace.is_shown && trace.phase !== null && magnitude(phasor) > LEAST_STEPS * trace.step,
      );
      const fullScale = Math.max(...drawn.map(([, phasor]) => magnitude(phasor)));
      return drawn.flatMap(([trace, phasor]) => arrow(trace, phasor, fullScale));
    });
    find("#phasors svg").replaceChildren(...polarGrid(), ...arrows);
    find("#phasor-values").replaceChildren(...groups.flatMap((group) => this.tables(record, group, phasors)));
    find("#phasor-note").textContent = [...phasors.values()].some(Boolean)
      ? "These are RMS values of the fundamental, over the cycle that ends at the cursor. " +
        "The longest voltage and current reach the circle." +
        (referenceName ? ` ${referenceName} is at 0\u00b0.` : "")
      : "There are no phasors here, because they need a whole cycle of waveform before the cursor.";
  }

  // Return the rows of a group's phasors, and those of its sequence components if it has three phases.
  tables(record, group, phasors) {
    const [unit, factor] = unitOf(group);
    const letter = QUANTITY_LETTERS[group.unit];
    const row = (heading, ...cells) =>
      element("tr", {}, element("th", {}, ...heading), ...cells.map((cell) => element("td", {}, cell)));
    const phasorRow = (heading, phasor, step) => {
      const degrees =
        magnitude(phasor) > LEAST_STEPS * step
          ? `${fixed((Math.atan2(phasor.im, phasor.re) * 180) / Math.PI, 1)}\u00b0`
          : "";
      return row(heading, `${measured(magnitude(phasor) * factor, step * factor)} ${unit}`, degrees);
    };
    const shown = group.traces.filter((trace) => trace.is_shown);
    const rows = shown.map((trace) => phasorRow([swatch(trace.colour), trace.name], phasors.get(trace), trace.step));
    const phases = group.traces.filter((trace) => trace.phase !== null).sort((a, b) => a.phase - b.phase);
    if (phases.map((trace) => trace.phase).join() !== "0,1,2" || !phases.every((trace) => phasors.get(trace))) {
      return [element("tbody", {}, ...rows)];
    }
    const step = Math.max(...phases.map((trace) => trace.step));
    const [zero, positive, negative] = sequenceComponents(
      phases.map((trace) => phasors.get(trace)),
      find("#rotation").selectedIndex === 1,
    );
    const isZeroKnown = !(record.lacks_zero_sequence && group.title === "Voltage");
    const unbalance =
      magnitude(positive) > LEAST_STEPS * step ? (100 * magnitude(negative)) / magnitude(positive) : NaN;
    const sequenceRows = [
      phasorRow([`${letter}1 positive`], positive, step),
      phasorRow([`${letter}2 negative`], negative, step),
      isZeroKnown ? phasorRow([`${letter}0 zero`], zero, step) : row([`${letter}0 zero`], "not measured", ""),
      row([`${letter}2 / ${letter}1`], `${fixed(unbalance, 1)} %`, ""),
    ];
    return [element("tbody", {}, ...rows), element("tbody", {}, ...sequenceRows)];
  }
}

// The sequence of events: the timeline's intervals and the changes of the drawn digital channels, in order of time.

const MOST_EVENTS_LISTED = 200;

function addSequenceOfEvents(view) {
  view.on("channels", () => {
    const events = view.records.flatMap((record) => {
      const bits = record.bits.filter((bit) => bit.is_shown);
      // A meter's timeline would only repeat the reference record's.
      const intervals = record === view.reference || bits.length ? record.timeline.slice(1) : [];
      const own = [
        ...intervals.map(({ start_s, label }) => [start_s, element("b", {}, label)]),
        ...bits.flatMap((bit) =>
          bit.changes_s
            .slice(0, MOST_EVENTS_LISTED + 1)
            .map((time_s) => [time_s, `${bit.name} ${isOn(bit, time_s) ? "on" : "off"}`]),
        ),
      ];
      return own.map(([own_s, text]) => ({ record, text, time_s: own_s - record.zero_s }));
    });
    events.sort((a, b) => a.time_s - b.time_s);
    const hasSeveralRecords = new Set(events.map((event) => event.record)).size > 1;
    const items = events.slice(0, MOST_EVENTS_LISTED).map(({ record, text, time_s }) => {
      const what = element(
        "span",
        {},
        text,
        hasSeveralRecords ? element("span", { className: "note" }, ` ${record.name}`) : "",
      );
      const button = element("button", {}, element("time", {}, `${view.milliseconds(time_s)} ms`), what);
      button.onclick = (event) => view.goTo(Number(event.shiftKey), time_s, record);
      button.oncontextmenu = (event) => {
        event.preventDefault();
        view.goTo(1, time_s, record);
      };
      return element("li", {}, button);
    });
    find("#sequence").hidden = !items.length;
    find("#sequence ol").replaceChildren(...items);
    find("#sequence > .note").textContent =
      (events.length > items.length ? `Only the first ${items.length} are listed. ` : "") +
      "Click one to put cursor 1 there, or right-click for cursor 2.";
  });
}

// The dialog in which the user chooses the channels to draw.

function channelChoices(view, title, channels) {
  const boxes = channels.map((channel) => element("input", { type: "checkbox", checked: channel.is_shown }));
  const labels = channels.map((channel, k) => element("label", {}, boxes[k], " ", channel.name));
  const all = element("input", { type: "checkbox" });
  const showAll = () => {
    all.checked = boxes.every((box) => box.checked);
    all.indeterminate = !all.checked && boxes.some((box) => box.checked);
  };
  const choices = element("fieldset", {}, element("legend", {}, element("label", {}, all, " ", title)), ...labels);
  choices.onchange = ({ target }) => {
    // The box in the heading sets every channel that the search has left in the list.
    if (target === all) boxes.forEach((box, k) => (box.checked = labels[k].hidden ? box.checked : all.checked));
    channels.forEach((channel, k) => (channel.is_shown = boxes[k].checked));
    showAll();
    view.channelsChanged();
  };
  showAll();
  return choices;
}

function addChooser(view) {
  const dialog = find("#chooser");
  const search = dialog.querySelector("input");
  const list = dialog.querySelector("div");
  search.oninput = () => {
    const wanted = search.value.trim().toLowerCase();
    for (const label of list.querySelectorAll("fieldset > label"))
      label.hidden = !label.textContent.toLowerCase().includes(wanted);
    for (const choices of list.querySelectorAll("fieldset"))
      choices.hidden = !choices.querySelector(":scope > label:not([hidden])");
  };
  find("#choose").onclick = () => {
    list.replaceChildren();
    for (const record of view.records) {
      const steady = record.bits.filter((bit) => !bit.changes_s.length);
      const sets = [
        ...record.groups.map(({ title, unit, traces }) => [unit ? `${title} (${unit})` : title, traces]),
        ["Digital channels that changed", record.digital.changed],
        ["Digital channels that stayed on", steady.filter((bit) => bit.starts_on)],
        ["Digital channels that stayed off", steady.filter((bit) => !bit.starts_on)],
      ];
      list.append(element("h2", {}, record.name));
      for (const [title, channels] of sets) if (channels.length) list.append(channelChoices(view, title, channels));
    }
    search.value = "";
    dialog.showModal();
  };
}

// Start the viewer. `TEXTS` holds layout.html and viewer.css.

const NEWEST_VERSION = 1; // of the page's data; see content.py

function addKey(view) {
  const { name, zero_is } = view.reference;
  const mark = (className) => element("i", { className });
  const zero = `Time 0 is the ${zero_is}${view.records.length > 1 ? ` of ${name}` : ""}.`;
  const parts = [[zero], [mark("trigger"), "Trigger"]];
  if (view.records.some((record) => record.used_s.length)) parts.push([mark("used"), "Samples used for locating"]);
  find("#key").append(...parts.map((part) => element("span", {}, ...part)));
}

function start() {
  const content = JSON.parse(find("#content").textContent);
  if (content.version > NEWEST_VERSION) {
    find("#not-started").textContent = "A later fltool wrote this page. Upgrade fltool, and run fltool batch again.";
    return;
  }
  find("#not-started").remove();
  document.head.append(element("style", {}, TEXTS["viewer.css"]));
  document.body.insertAdjacentHTML("beforeend", TEXTS["layout.html"]);
  const view = new View(content.records);
  for (const add of [addToolbar, addOverview, addTimeAxis, addRecords, addKey, addSequenceOfEvents, addChooser])
    add(view);
  new PhasorPanel(view);
  listenToWindow(view);
  view.channelsChanged();
}

start();

})();