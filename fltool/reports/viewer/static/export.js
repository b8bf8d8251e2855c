// Save what is in view as a table or as a picture.

const PICTURE_SCALE = 2; // picture pixels for each pixel of the page
const LONGEST_PICTURE_PIXELS = 16000; // browsers refuse a larger canvas
const NOT_IN_PICTURE = "#toolbar > :not(#cursors), header a, .more, .shift, .relay-text, .notes, #help, #sequence, dialog";

function save(blob, suffix) {
  const name = find("h1").textContent.replace(/[^\p{L}\p{N}-]+/gu, "_").slice(0, 80);
  const link = element("a", { href: URL.createObjectURL(blob), download: `${name}.${suffix}` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// Quote a heading. The apostrophe stops a spreadsheet from running a channel's name as a formula.
const csvText = (text) => `"${text.replace(/^(?=\s*[=+\-@])/, "'").replaceAll('"', '""')}"`;

// Return a record's columns. Each has a heading, and a function that gives its cell at a point.
function csvColumns(view, record) {
  const { points } = record;
  const columns = record.groups.flatMap((group) => {
    const { side, ratio } = view.scaleOf(group);
    const details = [group.unit, side, view.showsRms && "RMS"].filter(Boolean).join(", ");
    return group.traces
      .filter((trace) => trace.is_shown)
      .map((trace) => {
        const values = view.showsRms ? points.rms(trace.number) : points.trace(trace.number).mean;
        const decimals = decimalsFor(trace.step / ratio(trace));
        const cell = (point) => (Number.isNaN(values[point]) ? "" : (values[point] / ratio(trace)).toFixed(decimals));
        return { heading: details ? `${trace.name} (${details})` : trace.name, cell };
      });
  });
  for (const bit of record.bits.filter((each) => each.is_shown))
    columns.push({ heading: bit.name, cell: (point) => Number(isOn(bit, points.times_s[point])) });
  if (record.samples.block_samples > 1)
    columns.push({ heading: "is a block's mean", cell: (point) => Number(points.isBlock(point)) });
  return columns;
}

// Return the drawn channels over the visible time. Records share a row only where their samples coincide.
function csvOfView(view) {
  const headings = ["time (ms)"];
  const rows = new Map();
  const decimals = decimalsFor(view.step_s * 1e3) + 3;
  for (const record of view.records) {
    const { points, zero_s } = record;
    const columns = csvColumns(view, record);
    const [first, stop] = [view.start_s - 1e-9, view.end_s + 1e-9].map((time_s) => countUpTo(points.times_s, time_s + zero_s));
    for (let point = first; point < stop; point++) {
      const time_ms = Number(((points.times_s[point] - zero_s) * 1e3).toFixed(decimals));
      if (!rows.has(time_ms)) rows.set(time_ms, [time_ms.toFixed(decimals)]);
      const row = rows.get(time_ms);
      columns.forEach(({ cell }, k) => (row[headings.length + k] = cell(point)));
    }
    headings.push(...columns.map(({ heading }) => (view.records.length > 1 ? `${record.name}: ${heading}` : heading)));
  }
  const lines = [...rows].sort(([a], [b]) => a - b).map(([, row]) => Object.assign(row, { length: headings.length }));
  // Without the byte-order mark, Excel reads UTF-8 in the local code page.
  return `\ufeff${[headings.map(csvText), ...lines].join("\r\n")}\r\n`;
}

// Return an SVG drawing as an image. The page's style does not reach into an image, so each text takes its own along.
async function imageOf(drawing) {
  const copy = drawing.cloneNode(true);
  const originals = drawing.querySelectorAll("text");
  copy.querySelectorAll("text").forEach((text, k) => {
    const style = getComputedStyle(originals[k]);
    for (const name of ["font-family", "font-size", "font-weight", "fill", "text-anchor", "dominant-baseline"])
      text.style.setProperty(name, style.getPropertyValue(name));
  });
  const image = element("img", { src: `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(copy))}` });
  await image.decode();
  return image;
}

function paintText(context, text, { x, y, height }, style) {
  Object.assign(context, { font: `${style.fontWeight} ${style.fontSize} ${style.fontFamily}`, fillStyle: style.color });
  context.fillText(text, x, y + height / 2 + 1);
}

// Paint an element and its contents where the browser has laid them out. A browser offers no picture of its own page.
function paint(context, node, images) {
  if (node.matches(NOT_IN_PICTURE) || !node.checkVisibility({ opacityProperty: true })) return;
  const style = getComputedStyle(node);
  const box = node.getBoundingClientRect();
  const area = [box.x, box.y, box.width, box.height];
  context.save();
  context.globalAlpha *= style.opacity;
  context.fillStyle = style.backgroundColor;
  context.fillRect(...area);
  if (node.matches(".cursor")) {
    context.fillStyle = style.getPropertyValue("--cursor");
    context.fillRect(box.x + box.width / 2 - 0.75, box.y, 1.5, box.height);
  } else if (node.matches(".trigger")) {
    context.fillStyle = style.borderBottomColor;
    context.fill(new Path2D(`M${box.left} ${box.bottom}H${box.right}l${-box.width / 2} -7z`));
  } else if (parseFloat(style.borderRightWidth)) {
    context.strokeStyle = style.borderRightColor;
    context.strokeRect(...area);
  }
  if (style.overflow === "hidden") context.clip(new Path2D(`M${box.x} ${box.y}H${box.right}V${box.bottom}H${box.x}z`));
  if (node.matches("canvas, svg")) {
    if (box.width && box.height) context.drawImage(images.get(node) ?? node, ...area);
  } else if (node.matches("input, select")) {
    paintText(context, node.selectedOptions?.[0]?.text ?? node.value, { x: box.x + 6, y: box.y, height: box.height }, style);
  } else {
    for (const child of (node.shadowRoot ?? node).childNodes) {
      if (child.nodeType === Node.ELEMENT_NODE) paint(context, child, images);
      if (child.nodeType !== Node.TEXT_NODE) continue;
      // Each word is placed by itself, since a text can run over several lines.
      for (const { 0: word, index } of child.data.matchAll(/\S+/g)) {
        const range = new Range();
        range.setStart(child, index);
        range.setEnd(child, index + word.length);
        paintText(context, word, range.getClientRects()[0] ?? box, style);
      }
    }
  }
  context.restore();
}

// Return a picture of the plots and of the panel beside them, including the plots that are scrolled out of sight.
async function pictureOfView(view) {
  view.announce("picture");
  await plotsAreDrawn();
  const drawings = [...document.querySelectorAll("#analysis svg")];
  const images = new Map(await Promise.all(drawings.map(async (drawing) => [drawing, await imageOf(drawing)])));
  // The time axis and the side panel stick to the window, so they are in their places only at the top of the page.
  const scrolled = [document.scrollingElement, find("aside")].map((node) => [node, node.scrollTop]);
  for (const [node] of scrolled) node.scrollTop = 0;
  const height = Math.max(...["#key", "#analysis"].map((part) => find(part).getBoundingClientRect().bottom)) + 8;
  const width = document.body.offsetWidth;
  const scale = Math.min(PICTURE_SCALE, LONGEST_PICTURE_PIXELS / height);
  const canvas = element("canvas", { width: width * scale, height: height * scale });
  const context = Object.assign(canvas.getContext("2d"), { textBaseline: "middle", fillStyle: "#fff" });
  context.scale(scale, scale);
  context.fillRect(0, 0, width, height);
  paint(context, document.body, images);
  for (const [node, top] of scrolled) node.scrollTop = top;
  return new Promise((done) => canvas.toBlob(done));
}

function addExports(view) {
  find("#save-csv").onclick = () => save(new Blob([csvOfView(view)], { type: "text/csv" }), "csv");
  find("#save-png").onclick = async () => save(await pictureOfView(view), "png");
}
