// The table of harmonics at a cursor.

const HIGHEST_HARMONIC = 15;
const MOST_HARMONIC_COLUMNS = 4;

class HarmonicsPanel {
  constructor(view) {
    this.view = view;
  }

  draw(record, time_s) {
    const groups = shownGroups(record);
    const choice = find("#harmonics-group");
    const titles = groups.map((group) => group.title);
    if (titles.join() !== this.listed) choice.replaceChildren(...titles.map((title) => new Option(title)));
    this.listed = titles.join();
    const group = groups[choice.selectedIndex];
    const traces = group?.traces.filter((trace) => trace.is_shown).slice(0, MOST_HARMONIC_COLUMNS) ?? [];
    const fits = traces.map((trace) => record.points.harmonics(trace.number, time_s + record.zero_s, HIGHEST_HARMONIC));
    const highest = Math.max(0, ...fits.map((fit) => (fit ? fit.length - 1 : 0)));
    const problem = record.is_filtered
      ? "The relay filtered these waveforms, which removed their harmonics. Use its unfiltered report."
      : highest < 2
        ? "There are no harmonics here. They need every sample of the cycle before the cursor, and at least five."
        : null;
    find("#harmonics table").replaceChildren(...(problem ? [] : this.rows(group, traces, fits, highest)));
    find("#harmonics .note").textContent =
      problem ??
      `Each harmonic is in per cent of the fundamental, over the cycle that ends at the cursor. THD counts orders 2 to ${highest}. ` +
        "A change within that cycle, or a decaying offset, also appears as harmonics.";
  }

  rows(group, traces, fits, highest) {
    const { unit, factor } = this.view.scaleOf(group);
    const fundamentals = fits.map((fit) => magnitude(fit?.[1]));
    const shareRow = (heading, sizeIn) => {
      const percents = traces.map((trace, k) =>
        fundamentals[k] > LEAST_STEPS * trace.step ? (100 * sizeIn(fits[k])) / fundamentals[k] : NaN,
      );
      const cells = percents.map((percent, k) => {
        const bar = element("i", { className: "bar" });
        Object.assign(bar.style, { width: `${clamp(Math.abs(percent) || 0, 0, 100)}%`, background: traces[k].colour });
        return element("div", {}, bar, fixed(percent, 1));
      });
      return tableRow([heading], ...cells);
    };
    const sizes = traces.map((trace, k) => measured(fundamentals[k] * factor(trace), trace.step * factor(trace)));
    const orders = Array.from({ length: highest - 1 }, (_, k) => k + 2);
    return [
      element("thead", {}, tableRow(["Order"], ...traces.map((trace) => trace.name))),
      element(
        "tbody",
        {},
        tableRow([`1, in ${unit}`], ...sizes),
        shareRow("THD", (fit) => Math.hypot(...fit.slice(2).map(magnitude))),
        shareRow("DC", (fit) => fit[0]),
      ),
      element("tbody", {}, ...orders.map((order) => shareRow(String(order), (fit) => magnitude(fit[order])))),
    ];
  }
}
