// The impedance plane: the six loops at a cursor, with the line, the fault and the zones that impedance.py describes.

const PLANE_SIZE = 360;
const PLANE_MARGIN = 0.12; // around what the plane must show, as a share of its span
const TRAIL_CYCLES = 3;
const TRAIL_POINTS_PER_CYCLE = 8;
const LEAST_LOOP_STEPS = 10; // a smaller current, in steps of the stored samples, gives an impedance that is over 5 % off
const LOOP_NAMES = ["AG", "BG", "CG", "AB", "BC", "CA"];
const ZONE_COLOUR = "#6b4fa8"; // unlike any phase's
const ORIGIN = complex(0, 0);

const fromPair = ([re, im]) => complex(re, im);

// Return the record's main voltages and currents, or null unless it has all six. traces.py names their panels.
function loopGroups(record) {
  const groups = ["Voltage", "Current"].map((title) => record.groups.find((group) => group.title === title));
  return groups.every((group) => group && threePhases(group)) ? groups : null;
}

// Return the primary impedance of each loop in LOOP_NAMES, or null for a loop that cannot be measured.
// A ground loop is Va / (Ia + k0 3I0), and a phase loop is (Va - Vb) / (Ia - Ib).
function loopImpedances(record, time_s, k0) {
  const phases = loopGroups(record).map(threePhases);
  const [volts, amps] = phases.map((traces) => traces.map((trace) => phasorAt(trace, time_s)));
  if (![...volts, ...amps].every(Boolean)) return LOOP_NAMES.map(() => null);
  const least_a = LEAST_LOOP_STEPS * Math.max(...phases[1].map((trace) => trace.step));
  const ratio = (voltage, current) => (magnitude(current) > least_a ? over(voltage, current) : null);
  const compensation = times(k0, amps.reduce(plus));
  const next = (phasors, phase) => phasors[(phase + 1) % 3];
  return [
    ...volts.map((voltage, phase) => (record.lacks_zero_sequence ? null : ratio(voltage, plus(amps[phase], compensation)))),
    ...volts.map((voltage, phase) => ratio(minus(voltage, next(volts, phase)), minus(amps[phase], next(amps, phase)))),
  ];
}

// Return the points that bound a zone: a quadrilateral's corners, or two corners of the square around a mho circle.
function zoneBounds({ reach, corners }) {
  if (corners) return corners.map(fromPair);
  const radius = Math.hypot(...reach) / 2;
  return [-radius, radius].map((offset) => complex(reach[0] / 2 + offset, reach[1] / 2 + offset));
}

// A square part of the plane, and the shapes in it. It takes points in primary ohms.
class Plane {
  constructor(points, zoom) {
    const [rs, xs] = [points.map((point) => point.re / zoom), points.map((point) => point.im / zoom)];
    const middle = (values) => (Math.min(...values) + Math.max(...values)) / 2;
    const widest_ohm = Math.max(...[rs, xs].map((values) => Math.max(...values) - Math.min(...values))) || 1 / zoom;
    this.span_ohm = (1 + 2 * PLANE_MARGIN) * widest_ohm;
    this.low = complex(middle(rs) - this.span_ohm / 2, middle(xs) - this.span_ohm / 2);
  }

  pixels({ re, im }) {
    const perOhm = PLANE_SIZE / this.span_ohm;
    return [(re - this.low.re) * perOhm, PLANE_SIZE - (im - this.low.im) * perOhm];
  }

  contains(point) {
    return this.pixels(point).every((pixel) => pixel >= 0 && pixel <= PLANE_SIZE);
  }

  // Draw a line through points. A null among them makes a gap.
  path(points, attributes, ending = "") {
    const moves = points.map((point, k) => (point ? `${points[k - 1] ? "L" : "M"}${this.pixels(point)}` : ""));
    return svg("path", { d: moves.join("") + ending, fill: "none", "stroke-linejoin": "round", ...attributes });
  }

  label(point, text, fill, [right, down]) {
    const [x, y] = this.pixels(point);
    const inside = (pixel) => clamp(pixel, 10, PLANE_SIZE - 10);
    return this.contains(point) ? svg("text", { x: inside(x + right), y: inside(y + down), fill }, text) : "";
  }

  // Draw the grid. Its labels are in ohms times `factor`.
  grid(factor) {
    const rough = (this.span_ohm * factor) / 7;
    const decade = 10 ** Math.floor(Math.log10(rough));
    const step = decade * [1, 2, 5, 10].find((multiple) => multiple * decade >= rough);
    const shapes = [];
    for (const part of ["re", "im"]) {
      const low = this.low[part] * factor;
      for (let k = Math.ceil(low / step); k * step < low + this.span_ohm * factor; k++) {
        const [x, y] = this.pixels({ ...this.low, [part]: (k * step) / factor });
        const d = part === "re" ? `M${x} 0V${PLANE_SIZE}` : `M0 ${y}H${PLANE_SIZE}`;
        shapes.push(svg("path", { d, stroke: k ? "#e6e9ee" : "#98a1ad" }));
        const along = part === "re" ? x : y;
        const at = part === "re" ? { x, y: PLANE_SIZE - 8 } : { x: 15, y };
        if (along > 32 && along < PLANE_SIZE - 44)
          shapes.push(svg("text", { class: `tick ${part}`, ...at }, fixed(k * step, decimalsFor(step))));
      }
    }
    const axisName = (x, y, name) => svg("text", { x, y, fill: "#566070" }, name);
    return [...shapes, axisName(PLANE_SIZE - 15, PLANE_SIZE - 8, "R, \u03a9"), axisName(17, 10, "X, \u03a9")];
  }

  zone({ reach, corners }) {
    const style = { class: "zone", stroke: ZONE_COLOUR, "stroke-width": 0.9, fill: "none" };
    if (corners) return this.path(corners.map(fromPair), { ...style, "stroke-dasharray": "5 3" }, "Z");
    const [cx, cy] = this.pixels(complex(reach[0] / 2, reach[1] / 2));
    return svg("circle", { cx, cy, r: ((Math.hypot(...reach) / 2) * PLANE_SIZE) / this.span_ohm, ...style });
  }

  // Draw a shape around a point. `d` is its outline, in pixels from that point.
  mark(point, d, attributes) {
    return svg("path", { d, transform: `translate(${this.pixels(point)})`, ...attributes });
  }
}

// How each fixed part of the plane is drawn and named. One that has an `outline` is a point, and the rest are lines.
const PLANE_PARTS = {
  relay_line: { name: "Line, as set in the relay", style: { stroke: "#98a1ad", "stroke-width": 4 } },
  model_line: { name: "Line, from the model", style: { stroke: "#1c2430", "stroke-width": 1.8 } },
  relay_location: {
    name: "Fault, as the relay located it",
    outline: "M0 -6L6 0L0 6L-6 0Z",
    style: { stroke: "#1c2430", fill: "#fff", "stroke-width": 1.3 },
  },
  fault: { name: "Located fault (first candidate)", outline: "M-6 -6L6 6M-6 6L6 -6", style: { stroke: "#1c2430", "stroke-width": 2.4 } },
};

class ImpedancePanel {
  constructor(view) {
    this.view = view;
    this.openingTime_s = view.cursors_s[0];
    for (const [selector, factor] of Object.entries({ "#plane-in": 2, "#plane-out": 0.5 })) {
      find(selector).onclick = () => {
        this.zoom *= factor;
        view.redraw();
      };
    }
  }

  // Start on the loops of the record's fault, at a scale that shows everything fixed.
  select(record) {
    Object.assign(this, { record, zoom: 1 });
    const isBetweenPhases = record.fault_type?.replace("G", "").length > 1 || record.lacks_zero_sequence;
    find(isBetweenPhases ? "#phase-loops" : "#ground-loops").checked = true;
  }

  k0(record) {
    if (record.plane.k0) return fromPair(record.plane.k0);
    return polar(find("#k0-size").valueAsNumber || 0, ((find("#k0-angle").valueAsNumber || 0) * Math.PI) / 180);
  }

  // Return the six loops at even steps over the last cycles. The results are kept, since a cursor mostly moves a little.
  trail(record, time_s, k0) {
    const state = [this.view.records.indexOf(record), record.zero_s, k0.re, k0.im].join();
    if (state !== this.trailState) Object.assign(this, { trailState: state, known: new Map() });
    const step_s = record.points.cycle_s / TRAIL_POINTS_PER_CYCLE;
    const count = TRAIL_CYCLES * TRAIL_POINTS_PER_CYCLE;
    return Array.from({ length: count }, (_, k) => {
      const step = Math.floor(time_s / step_s) - count + 1 + k;
      if (!this.known.has(step)) this.known.set(step, loopImpedances(record, step * step_s, k0));
      return this.known.get(step);
    });
  }

  draw(record, time_s) {
    const groups = loopGroups(record);
    find("#plane").hidden = !groups;
    if (!groups) {
      find("#impedance-note").textContent = "The impedance plane needs three voltages and three currents in one record.";
      return;
    }
    if (record !== this.record) this.select(record);
    const k0 = this.k0(record);
    const loops = loopImpedances(record, time_s, k0);
    const isSecondary = this.view.showsSecondary && groups.every((group) => group.hasRatios);
    const [vtRatio, ctRatio] = groups.map((group) => threePhases(group)[0].ratio);
    const factor = isSecondary ? ctRatio / vtRatio : 1;
    const colours = threePhases(groups[1]).map((trace) => trace.colour);
    const plane = this.drawPlane(record, [...this.trail(record, time_s, k0), loops], k0, factor, colours);
    const rows = loops.map((loop, k) => {
      const parts = [loop?.re, loop?.im, magnitude(loop)].map((ohm) => measured(ohm * factor, (plane.span_ohm * factor) / 2000));
      return tableRow([swatch(colours[k % 3]), LOOP_NAMES[k]], ...parts, loop ? degrees(angleOf(loop)) : "");
    });
    const side = isSecondary ? "Secondary" : "Primary";
    find("#impedance table").replaceChildren(
      element("thead", {}, tableRow([`${side} \u03a9`], "R", "X", "Z", "Angle")),
      ...[rows.slice(0, 3), rows.slice(3)].map((three) => element("tbody", {}, ...three)),
    );
    find("#k0").hidden = Boolean(record.plane.k0) || record.lacks_zero_sequence;
    find("#impedance-note").textContent = this.note(record, k0);
  }

  // `history` holds the six loops at each step of the trail, and last at the cursor.
  drawPlane(record, history, k0, factor, colours) {
    const isGround = find("#ground-loops").checked;
    const ofKind = (six) => (isGround ? six.slice(0, 3) : six.slice(3));
    const zones = (record.plane.zones ?? []).filter((zone) => (zone.loops === "ground") === isGround);
    const parts = Object.entries(PLANE_PARTS)
      .filter(([key]) => record.plane[key])
      .map(([key, part]) => ({ key, ...part, points: (part.outline ? [record.plane[key]] : record.plane[key]).map(fromPair) }));
    // The scale must not follow the cursor, so it takes in the smallest loop where the cursor was when the page opened.
    const opening = ofKind(loopImpedances(record, this.openingTime_s, k0)).filter(Boolean);
    const smallest = opening.sort((a, b) => magnitude(a) - magnitude(b)).slice(0, 1);
    const bounds = [ORIGIN, ...smallest, ...parts.flatMap((part) => part.points), ...zones.flatMap(zoneBounds)];
    const plane = new Plane(bounds, this.zoom);

    const zoneLabels = new Map(zones.map((zone) => [zone.number, fromPair(zone.reach)]));
    const loops = ofKind(LOOP_NAMES).flatMap((name, k) => {
      const trail = history.map((six) => ofKind(six)[k]);
      const line = plane.path(trail, { class: "trail", stroke: colours[k], "stroke-width": 1.2, opacity: 0.7 });
      if (!trail.at(-1)) return [line];
      const [cx, cy] = plane.pixels(trail.at(-1));
      const dot = svg("circle", { class: `loop ${name}`, cx, cy, r: 4.5, fill: colours[k], stroke: "#fff" });
      return [line, dot, plane.label(trail.at(-1), name, colours[k], [16, 0])];
    });
    find("#plane > svg").replaceChildren(
      ...plane.grid(factor),
      ...zones.map((zone) => plane.zone(zone)),
      ...[...zoneLabels].map(([number, reach]) =>
        plane.label(reach, `Z${number}`, ZONE_COLOUR, [-14 - 16 * ((number - 1) % 2), reach.im > 0 ? -6 : 7]),
      ),
      ...parts.map(({ key, points, outline, style }) =>
        outline ? plane.mark(points[0], outline, { class: key, ...style }) : plane.path(points, { class: key, ...style }),
      ),
      ...loops,
    );
    const keys = parts.map(({ name, outline = "M-8 0H8", style }) =>
      element("span", {}, svg("svg", { viewBox: "-8 -8 16 16" }, svg("path", { d: outline, ...style })), name),
    );
    find("#plane-key").replaceChildren(...keys);
    return plane;
  }

  note({ plane, lacks_zero_sequence }, k0) {
    const source = plane.k0_source === "relay" ? "the relay's settings" : "the model";
    const ground = lacks_zero_sequence
      ? "The ground loops need voltages to ground, which this record lacks."
      : plane.k0
        ? `The ground loops use a k0 of ${fixed(magnitude(k0), 3)} at ${degrees(angleOf(k0))}, from ${source}.`
        : "The line's k0 is not known. Enter it to compensate the ground loops.";
    return [
      `Each dot is a loop at the cursor, and its trail covers the last ${TRAIL_CYCLES} cycles.`,
      ground,
      plane.fault && "Fault resistance, load and infeed move the faulted loop away from the located fault.",
      plane.zones?.length && "The zones are drawn as set. The relay's polarizing and supervision change where it operates.",
    ]
      .filter(Boolean)
      .join(" ");
  }
}
