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

// Return the line of times from inception to the pickup, the trip and the interruption. Each can place cursor 1.
function relayTimes(view, record) {
  const buttons = record.relay_times.map(({ label, channel, time_s, after_s }) => {
    const parts = [`${label} `, element("b", {}, `${fixed(after_s * 1e3, 1)} ms`), channel && ` (${channel})`];
    const onclick = () => view.goTo(0, time_s - record.zero_s, record);
    return element("button", { title: "Put cursor 1 here", onclick }, ...parts);
  });
  return element("p", { className: "relay-times", hidden: !buttons.length }, "From inception:", ...buttons);
}

function relayText({ title, text }) {
  const heading = element("summary", {}, `${title} in the record`);
  return element("details", { className: "relay-text" }, heading, element("pre", {}, text));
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
      relayTimes(view, record),
      ...own.map((strip) => strip.node),
      ...record.texts.map(relayText),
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
  const openStrips = () => strips.filter(({ node }) => !node.hidden && node.closest("details").open);
  view.on("picture", () => openStrips().forEach((strip) => strip.draw()));
  view.on("frame", () => {
    const open = openStrips();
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
