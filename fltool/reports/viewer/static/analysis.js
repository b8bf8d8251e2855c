// The panel beside the plots, which shows the phasors, the impedance plane or the harmonics at a cursor.

const checkedIndex = (name) => [...document.getElementsByName(name)].findIndex((choice) => choice.checked);

function addAnalysis(view) {
  const records = view.records.filter(
    (record) => record.hasCycles && record.traces.some((trace) => trace.unit in QUANTITY_LETTERS),
  );
  find("#analysis").hidden = !records.length;
  if (!records.length) return;
  find("#analysis-record").append(...records.map((record) => new Option(record.name)));
  find("#analysis-record").hidden = records.length < 2;
  const tabs = [
    [find("#phasors"), new PhasorPanel(view, records)],
    [find("#impedance"), new ImpedancePanel(view)],
    [find("#harmonics"), new HarmonicsPanel(view)],
  ];
  // The tabs differ in width, so they change before the plots are drawn.
  find("#analysis").onchange = () => {
    tabs.forEach(([node], k) => (node.hidden = k !== checkedIndex("analysis")));
    view.redraw();
  };
  view.on("frame", () => {
    const [, panel] = tabs.find(([node]) => !node.hidden);
    panel.draw(records[find("#analysis-record").selectedIndex], view.cursors_s[checkedIndex("analysis-cursor")]);
  });
}
