// Start the viewer. `TEXTS` holds layout.html and viewer.css.

const NEWEST_VERSION = 2; // of the page's data; see content.py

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
  for (const add of [addToolbar, addOverview, addTimeAxis, addRecords, addKey]) add(view);
  for (const add of [addAnalysis, addSequenceOfEvents, addChooser, addExports]) add(view);
  listenToWindow(view);
  view.channelsChanged();
}

start();
