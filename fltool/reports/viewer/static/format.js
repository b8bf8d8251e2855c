// Build elements and format numbers. Names from records reach the page only as text nodes, never as markup.

const find = (selector) => document.querySelector(selector);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function svg(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// Return a table's row. `heading` lists what its first cell holds.
const tableRow = (heading, ...cells) =>
  element("tr", {}, element("th", {}, ...heading), ...cells.map((cell) => element("td", {}, cell)));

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

const degrees = (angle) => `${fixed((angle * 180) / Math.PI, 1)}\u00b0`;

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
