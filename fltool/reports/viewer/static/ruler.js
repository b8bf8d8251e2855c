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
  const hasRatios = view.records.some((record) => record.groups.some((group) => group.hasRatios));
  find("#secondary").disabled = !hasRatios;
  find("#no-ratios").hidden = hasRatios;
  find("#secondary").onchange = ({ target }) => {
    view.showsSecondary = target.checked;
    view.channelsChanged();
  };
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
  const unit = element("span", { className: "time-unit" });
  Object.assign(ruler, { className: "plot", style: "height: 22px" }).append(unit, frame);
  const plot = new Plot(frame, { hasTimeAxis: true });
  plot.setLine("nothing", "#fff", [], []);
  listenToPlot(view, frame, view.reference, { dragPans: true });
  view.on("frame", () => {
    unit.textContent = timeUnit(view)[0];
    plot.show(view, 0, 1);
    // A cursor that is out of sight waits at the edge, from where it can be dragged back.
    handles.forEach((handle, cursor) => {
      const share = view.share(view.cursors_s[cursor]);
      handle.style.left = `clamp(9px, ${percent(share)}, 100% - 9px)`;
      handle.style.opacity = share < 0 || share > 1 ? 0.45 : 1;
    });
  });
}
