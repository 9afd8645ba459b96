// The first page: the findings, the tables, the map, alerts, and what was read.

const MOST_DOTS = 400;

function mapSection(view) {
  const fitted = rowsOf(view, "item").filter((stats) => estimate(stats, "q") != null && estimate(stats, "pi") != null);
  const shown = fitted.filter((stats, place) => place < MOST_DOTS || alertsOf(view, stats).length).slice(0, 2 * MOST_DOTS);
  return section("Loyalty against one-timers",
    faint("Higher is more loyal, so the top left is best. Area shows visitors, and red an alert.",
      shown.length < fitted.length && ` These are the ${count(shown.length)} most visited.`),
    shown.length ? itemMap(shown, view) : paragraph("No item has enough return visits for an estimate yet."));
}

function readSection() {
  const { read, counted, dropped } = report.events;
  const rows = Object.entries(dropped).sort(([, a], [, b]) => b - a)
    .map(([reason, number]) => [report.reasons[reason], count(number), percent(number / read, 1)]);
  return section("What was read",
    paragraph(`Of ${plural(read, "event")}, ${count(counted)} were counted. `,
      "All of a visitor's clicks on an item in one sitting are one visit."),
    rows.length > 0 && table("Events left out", ["Left out", "Events", "Share"], rows),
    report.robots !== "" && faint(report.robots));
}

function adviceSection() {
  const entry = (text) => html("li", { class: "advice" }, text[0].toUpperCase(), text.slice(1), ".");
  return report.advice.length > 0 && section("These counts may be wrong", html("ul", {}, report.advice.map(entry)));
}

function overviewPage(view) {
  return [
    heading("Which pages keep their visitors?", faint(`${dates(view)} · ${plural(view.summary.items, "item")}`)),
    story(view),
    unfinishedWarning(view),
    adviceSection(),
    headline(view.site, "Visitors to the site"),
    pair(arrivalSection(view, "source", 5), cohortSection(6) || arrivalSection(view, "entry", 5)),
    sectionListing(view),
    itemListing(view),
    pair(html("div", { class: "pair" }, mapSection(view), readSection()), alertSection(view)),
  ];
}
