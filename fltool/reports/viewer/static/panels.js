// The plots of one record: its timeline, a panel for each group of analog traces, and its digital channels.

const BIT_HEIGHT = 18; // as in viewer.css
const BIT_COLOURS = {
  element: "#a9c8ea",
  teleprotection: "#cdc0ea",
  trip: "#f2a9a2",
  breaker: "#a9d3b8",
  other: "#c9d3df",
};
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

class AnalogPanel extends Strip {
  constructor(view, record, group, height) {
    super(view, record);
    this.group = group;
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
    this.unit = this.plotNode.appendChild(element("span", { className: "unit" }));
    this.plotNode.style.height = `${height}px`;
    this.shadeTimeline();
  }

  showChannels() {
    this.scale = this.view.scaleOf(this.group);
    this.unit.textContent = this.scale.unit;
    // The readouts have room for their longest text, so that the legend does not jump while a cursor moves.
    const decimals = Math.max(...this.group.traces.map((trace) => decimalsFor(trace.step * this.scale.factor(trace))));
    const hasBlocks = this.record.samples.block_samples > 1;
    this.node.style.setProperty("--readout", `${Math.max(decimals + 2.5, 6) + (hasBlocks ? 1.3 : 0)}ch`);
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
      const factor = this.scale.factor(trace);
      view.cursors_s.forEach((time_s, cursor) => {
        const point = points.nearest(time_s + zero_s);
        const isMean = point >= 0 && points.isBlock(point) && !view.showsRms;
        outputs[cursor].value = (isMean ? "~" : "") + measured(values[point] * factor, trace.step * factor);
      });
    }
    const shown = this.group.traces.map((trace) => trace.is_shown);
    if (this.needsDrawing(view.showsRms, view.showsSecondary, ...shown)) this.drawLines();
  }

  drawLines() {
    const {
      view,
      record: { points, zero_s },
    } = this;
    const perSecond = timeUnit(view)[1];
    this.plot ??= new Plot(this.frame, { hasValueAxis: true });
    this.title.textContent = [this.group.title, this.scale.side, view.showsRms && "RMS"].filter(Boolean).join(", ");
    let [least, most, step] = [Infinity, -Infinity, 0];
    // The residual is drawn first. In a ground fault it would otherwise hide the faulted phase.
    for (const trace of [...this.group.traces].reverse()) {
      const factor = this.scale.factor(trace);
      let line = { times_s: [], values: [] };
      if (trace.is_shown) {
        const rms = view.showsRms && points.rms(trace.number);
        const { low, high } = rms ? { low: rms, high: rms } : points.trace(trace.number);
        line = points.line(low, high, view.start_s + zero_s, view.end_s + zero_s, this.frame.clientWidth);
        step = Math.max(step, trace.step * factor);
      }
      const values = Float64Array.from(line.values, (value) => value * factor);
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
      ...this.bits.map((bit) => element("div", { className: bit.purpose === "trip" ? "bit key" : "bit" }, label(bit))),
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
