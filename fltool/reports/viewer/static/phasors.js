// The phasor diagram, and the table of phasors and sequence components at a cursor.

const RADIUS = 92;
const LEAST_STEPS = 3; // a phasor smaller than this many steps of the stored samples has no meaningful angle
const LEAST_LABELLED = 0.2; // a shorter arrow, as a share of the radius, has no room for a label

// Return the zero, positive and negative sequence components of three phasors, referred to phase A.
function sequenceComponents(phases, turnsAcb) {
  const third = ((turnsAcb ? -2 : 2) * Math.PI) / 3;
  return [0, 1, 2].map((order) => {
    const terms = phases.map((phasor, phase) => rotated(phasor, order * phase * third));
    return { re: (terms[0].re + terms[1].re + terms[2].re) / 3, im: (terms[0].im + terms[1].im + terms[2].im) / 3 };
  });
}

// Draw one phasor. A voltage is a thin line with an open head, and a current is a thick line with a solid head.
function arrow(trace, phasor, fullScale) {
  const length = (RADIUS * magnitude(phasor)) / fullScale;
  const angle = angleOf(phasor);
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

const phasorAt = (trace, time_s) => trace.record.points.phasor(trace.number, time_s + trace.record.zero_s, trace.skew_s);

// Return the groups of voltages and currents that have a trace in the plots.
const shownGroups = (record) =>
  record.groups.filter((group) => group.unit in QUANTITY_LETTERS && group.traces.some((trace) => trace.is_shown));

// Return a group's three phases in order, or null if it does not have exactly those.
function threePhases(group) {
  const phases = group.traces.filter((trace) => trace.phase !== null).sort((a, b) => a.phase - b.phase);
  return phases.map((trace) => trace.phase).join() === "0,1,2" ? phases : null;
}

class PhasorPanel {
  constructor(view, records) {
    this.view = view;
    this.references = records.flatMap((record) => record.traces.filter((trace) => trace.phase !== null));
    const nameOf = (trace) => (records.length > 1 ? `${trace.record.name}: ${trace.name}` : trace.name);
    find("#reference").append(
      new Option("The first voltage"),
      ...this.references.map((trace) => new Option(nameOf(trace))),
    );
    find("#rotation").selectedIndex = Number(view.reference.turns_acb);
  }

  // Return the angle from which all the others are measured, and the name of its trace.
  referenceAngle(record, phasorOf) {
    const chosen = this.references[find("#reference").selectedIndex - 1];
    const own = ["V", "A"].flatMap((unit) => record.traces.filter((trace) => trace.unit === unit && trace.is_shown));
    const trace = (chosen ? [chosen, ...own] : own).find((each) => magnitude(phasorOf(each)) > LEAST_STEPS * each.step);
    return trace ? [angleOf(phasorOf(trace)), trace.name] : [0, null];
  }

  draw(record, time_s) {
    const groups = shownGroups(record);
    const unturned = (trace) => phasorAt(trace, time_s);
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
    const { unit, factor } = this.view.scaleOf(group);
    const letter = QUANTITY_LETTERS[group.unit];
    // `like` is the trace whose ratio and stored step apply.
    const phasorRow = (heading, phasor, like) => {
      const hasAngle = magnitude(phasor) > LEAST_STEPS * like.step;
      const size = measured(magnitude(phasor) * factor(like), like.step * factor(like));
      return tableRow(heading, `${size} ${unit}`, hasAngle ? degrees(angleOf(phasor)) : "");
    };
    const shown = group.traces.filter((trace) => trace.is_shown);
    const rows = shown.map((trace) => phasorRow([swatch(trace.colour), trace.name], phasors.get(trace), trace));
    const phases = threePhases(group);
    if (!phases?.every((trace) => phasors.get(trace))) return [element("tbody", {}, ...rows)];
    const coarsest = phases.reduce((a, b) => (b.step > a.step ? b : a));
    const [zero, positive, negative] = sequenceComponents(
      phases.map((trace) => phasors.get(trace)),
      find("#rotation").selectedIndex === 1,
    );
    const isZeroKnown = !(record.lacks_zero_sequence && group.title === "Voltage");
    const unbalance =
      magnitude(positive) > LEAST_STEPS * coarsest.step ? (100 * magnitude(negative)) / magnitude(positive) : NaN;
    const sequenceRows = [
      phasorRow([`${letter}1 positive`], positive, coarsest),
      phasorRow([`${letter}2 negative`], negative, coarsest),
      isZeroKnown ? phasorRow([`${letter}0 zero`], zero, coarsest) : tableRow([`${letter}0 zero`], "not measured", ""),
      tableRow([`${letter}2 / ${letter}1`], `${fixed(unbalance, 1)} %`, ""),
    ];
    return [element("tbody", {}, ...rows), element("tbody", {}, ...sequenceRows)];
  }
}
