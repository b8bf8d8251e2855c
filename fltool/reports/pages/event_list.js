// Sort, search and filter the archive's table of events. Only one page of rows is in the document at a time.
// The choices are kept in the address, so the Back button and bookmarks restore them.

const ROWS_IN_A_PAGE = 100;
const FILTERS = ["search", "feeder", "from", "to", "status", "type", "confirmed"];
const NEWEST_FIRST = "-Time";

const form = document.querySelector("#filters");
const fields = form.elements;
const table = document.querySelector(".event-list");
const pager = document.querySelector("#pages");
const collator = new Intl.Collator("en", { numeric: true });

function eventOf(row) {
  const text = (name) => row.querySelector(`.${name}`)?.textContent ?? "";
  const event = {
    row,
    date: text("time").slice(0, 10),
    feeder: text("feeder"),
    status: text("status"),
    type: text("type"),
  };
  row.hidden = false;
  return { ...event, confirmed: row.dataset.confirmed ?? "no" };
}

function isWanted(event, wanted, words) {
  if (event.status === "dismissed" && wanted.status !== "dismissed") return false;
  if (["feeder", "status", "type", "confirmed"].some((name) => wanted[name] && wanted[name] !== event[name]))
    return false;
  if (
    (wanted.from || wanted.to) &&
    !(/^\d/.test(event.date) && event.date >= wanted.from && event.date <= (wanted.to || "9"))
  ) {
    return false;
  }
  if (words.length)
    event.text ??= Array.from(event.row.cells, (cell) => cell.textContent)
      .join(" ")
      .toLowerCase();
  return words.every((word) => event.text.includes(word));
}

// Sort by an order such as "Current", or "-Current" for the largest first. Blank cells come last in both directions.
function sorted(events, order, headings) {
  if (order === NEWEST_FIRST) return events;
  if (order === "Time") return [...events].reverse();
  const heading = headings.find((each) => each.textContent === order.replace(/^-/, ""));
  const sign = order.startsWith("-") ? -1 : 1;
  const isNumber = heading.dataset.sort === "number";
  const column = heading.cellIndex;
  const keyed = events.map((event) => {
    const cell = event.row.cells[column];
    return { event, key: (isNumber ? cell.dataset.key : cell.textContent) ?? "" };
  });
  const compare = isNumber ? (a, b) => a - b : collator.compare;
  keyed.sort((a, b) => (a.key && b.key ? sign * compare(a.key, b.key) : !a.key - !b.key));
  return keyed.map(({ event }) => event);
}

function start() {
  const events = Array.from(document.querySelectorAll(".event-list tbody tr"), eventOf);
  const headings = [...table.querySelectorAll("th[data-sort]")];
  const [previous, next] = pager.querySelectorAll("button");
  const dismissed = events.filter((event) => event.status === "dismissed").length;
  let listed = [];
  let page = 1;

  function showPage(number) {
    const pages = Math.max(Math.ceil(listed.length / ROWS_IN_A_PAGE), 1);
    page = Math.min(Math.max(Math.floor(number) || 1, 1), pages);
    table.tBodies[0].replaceChildren(
      ...listed.slice((page - 1) * ROWS_IN_A_PAGE, page * ROWS_IN_A_PAGE).map(({ row }) => row),
    );
    pager.hidden = pages === 1;
    pager.querySelector("output").value = `Page ${page} of ${pages}`;
    [previous.disabled, next.disabled] = [page === 1, page === pages];
  }

  function showList(number = 1) {
    const wanted = Object.fromEntries(FILTERS.map((name) => [name, fields[name].value]));
    const order = fields.order.value;
    const words = wanted.search.toLowerCase().split(/\s+/).filter(Boolean);
    const isFiltered = Object.values(wanted).some(Boolean);
    listed = sorted(
      events.filter((event) => isWanted(event, wanted, words)),
      order,
      headings,
    );
    for (const heading of headings) {
      heading.ariaSort =
        order === heading.textContent ? "ascending" : order === `-${heading.textContent}` ? "descending" : null;
    }
    const count = `${listed.length.toLocaleString("en-US")} event${listed.length === 1 ? "" : "s"}`;
    const hint = dismissed && wanted.status !== "dismissed" ? " To see dismissed events, choose that status." : "";
    form.querySelector("output").value =
      (isFiltered ? `${count} match${listed.length === 1 ? "es" : ""}.` : `${count}.`) + hint;
    form.querySelector("[type=reset]").hidden = !isFiltered;
    showPage(number);
  }

  function remember() {
    const choices = FILTERS.map((name) => [name, fields[name].value]).filter(([, value]) => value);
    if (fields.order.value !== NEWEST_FIRST) choices.push(["order", fields.order.value]);
    if (page > 1) choices.push(["page", page]);
    history.replaceState(null, "", `#${new URLSearchParams(choices)}`);
  }

  function restore() {
    const choices = new URLSearchParams(location.hash.slice(1));
    for (const name of [...FILTERS, "order"]) {
      fields[name].value = choices.get(name) ?? "";
      if (fields[name].selectedIndex < 0) fields[name].selectedIndex = 0;
    }
    showList(Number(choices.get("page")));
  }

  for (const name of ["feeder", "status", "type"]) {
    const values = [...new Set(events.map((event) => event[name]))].filter(Boolean).sort(collator.compare);
    fields[name].append(...values.map((value) => new Option(value, value)));
  }
  for (const heading of headings) {
    const name = heading.textContent;
    const button = document.createElement("button");
    const [up, down] =
      name === "Time"
        ? ["oldest first", "newest first"]
        : heading.dataset.sort === "number"
          ? ["smallest first", "largest first"]
          : ["A to Z", "Z to A"];
    const options = [new Option(`${name}, ${up}`, name), new Option(`${name}, ${down}`, `-${name}`)];
    if (up !== "A to Z") options.reverse();
    fields.order.append(...options);
    button.append(name);
    button.onclick = () => {
      fields.order.value = options[Number(fields.order.value === options[0].value)].value;
      form.oninput();
    };
    heading.replaceChildren(button);
  }
  form.oninput = () => {
    showList();
    remember();
  };
  form.onchange = ({ target }) => target.matches("select") && form.oninput();
  form.onsubmit = (event) => event.preventDefault();
  form.onreset = (event) => {
    event.preventDefault();
    for (const name of FILTERS) fields[name].value = "";
    form.oninput();
  };
  for (const [button, step] of [
    [previous, -1],
    [next, 1],
  ]) {
    button.onclick = () => {
      showPage(page + step);
      remember();
      form.scrollIntoView();
    };
  }
  // A link to a section of the page also changes the address, and must not clear the filters.
  addEventListener("hashchange", () => document.getElementById(location.hash.slice(1)) ?? restore());
  // On a phone the filters are folded, so that the list starts on the first screen.
  const phone = matchMedia("(max-width: 640px)");
  phone.onchange = () => (form.querySelector("details").open = !phone.matches);
  phone.onchange();
  for (const part of document.querySelectorAll("#events .older")) part.remove();
  form.hidden = false;
  restore();
}

if (table) start();
