// Draw axes and lines with Bokeh. Bokeh gets only numbers, because it would read some names as formulas.
// It does not promise a stable JavaScript interface, so every call to it is in this file.

Bokeh.logger.set_level("warn");

// Every figure has this much room for its value axis, of which the page shows only a part (see viewer.css).
// So a long label cannot push one plot out of line with the others.
const AXIS_ROOM = 150;

// Return the unit of the time axis, and how many of them make a second.
const timeUnit = (view) => (view.span_s > 3 ? ["s", 1] : ["ms", 1e3]);

// Wait until every figure is drawn. Bokeh builds a figure, lays it out and paints it in separate frames.
async function plotsAreDrawn() {
  const twoFrames = () => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
  do await twoFrames();
  while (!Bokeh.documents.every((each) => each.is_idle));
  await twoFrames();
}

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
