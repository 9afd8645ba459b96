// The first page: the summary, the table of items, the map, alerts, and what was read.

const ROWS_AT_ONCE = 15;
const MOST_DOTS = 400;
const MOST_ALERTS = 12;
const listing = { search: "", sort: "Visitors", direction: -1, rows: ROWS_AT_ONCE };

const withInterval = (name) => (stats) =>
  [percent(stats[name]), html("span", { class: "faint range" }, interval(stats, name)), whisker(stats, name)];

// Heading, the value to sort by, and the cell if it is not that value as a share.
const COLUMNS = [
  ["Item", (stats) => stats.item],
  ["Visitors", (stats) => stats.visitors, (stats) => count(stats.visitors)],
  ["Came again", cameAgain],
  ["One-timers", (stats) => stats.pi, withInterval("pi")],
  ["Loyalty", (stats) => stats.q, withInterval("q")],
  ["Will return", (stats) => stats.expected_return],
  ["Did return", (stats) => stats.observed_return],
];

function nameCell(stats, view) {
  const tag = (text, kind = "") => [" ", html("span", { class: `tag ${kind}` }, text)];
  return [
    itemLink(stats.item, view, "row"),
    alertsOf(view, stats.item).map(({ signal }) => tag(SIGNALS[signal][0], "bad")),
    stats.decided_by_one ? tag("one visitor decides") : null,
    stats.sampling_rate < 1 && tag("sampled"),
  ];
}

function found(view) {
  const words = listing.search.toLowerCase().split(/\s+/).filter(Boolean);
  return itemsOf(view).filter(({ item }) => words.every((word) => item.toLowerCase().includes(word)));
}

// What is unknown stays at the end, in both directions.
function sorted(items) {
  const [, valueOf] = COLUMNS.find(([title]) => title === listing.sort);
  const order = ([a], [b]) => (a == null) - (b == null) || listing.direction * ((a > b) - (a < b));
  return items.map((stats) => [valueOf(stats), stats]).sort(order).map(([, stats]) => stats);
}

function sortingHeading(title) {
  const isSorted = title === listing.sort;
  const click = () => {
    listing.direction = isSorted ? -listing.direction : title === "Item" ? 1 : -1;
    listing.sort = title;
    render();
  };
  return html("th", { scope: "col", "aria-sort": isSorted && (listing.direction > 0 ? "ascending" : "descending") },
    html("button", { click, "data-key": `sort:${title}` }, title));
}

function itemTable(view) {
  const items = found(view);
  const columns = COLUMNS.slice(0, view.site.observed_return == null ? -1 : undefined);
  const rows = sorted(items).slice(0, listing.rows).map((stats) =>
    [nameCell(stats, view), ...columns.slice(1).map(([, valueOf, cell]) => (cell ? cell(stats) : percent(valueOf(stats))))]);
  const showMore = () => {
    listing.rows += 4 * ROWS_AT_ONCE;
    render();
  };
  const leftOut = view.summary.items - itemsOf(view).length;
  return [
    table("Items", columns.map(([title]) => sortingHeading(title)), rows, "items"),
    html("div", { class: "tools" },
      html("p", { class: "faint", role: "status" }, `Showing ${count(rows.length)} of ${plural(items.length, "item")}.`,
        leftOut > 0 && ` Another ${count(leftOut)} with fewer visitors are only in the JSON.`),
      rows.length < items.length && html("button", { class: "more", click: showMore, "data-key": "more" }, "Show more")),
  ];
}

function itemSection(view) {
  // Only the results are replaced while someone types, so the field keeps its caret and its input method.
  const results = html("div", {}, itemTable(view));
  const input = ({ target }) => {
    Object.assign(listing, { search: target.value, rows: ROWS_AT_ONCE });
    results.replaceChildren(html("div", {}, itemTable(view)));
  };
  const search = { type: "search", placeholder: "Search items", "aria-label": "Search items", "data-key": "search" };
  return html("section", {},
    html("div", { class: "tools" }, html("h2", {}, "Items"), html("input", { ...search, value: listing.search, input })),
    results,
    faint(html("b", {}, "One-timers"), " look once and never return; lower is better. ",
      html("b", {}, "Loyalty"), " is the share of the others' visits that come from people who stay; higher is better. ",
      "Both are estimates, shown with their 95% range: where ranges overlap, the items may not differ."));
}

function mapSection(view) {
  const fitted = itemsOf(view).filter((stats) => stats.q != null);
  const shown = fitted.filter((stats, place) => place < MOST_DOTS || alertsOf(view, stats.item).length).slice(0, 2 * MOST_DOTS);
  return section("Loyalty against one-timers",
    faint("Higher is more loyal, so the top left is best. Area shows visitors, and red an alert.",
      shown.length < fitted.length && ` These are the ${count(shown.length)} most visited.`),
    shown.length ? itemMap(shown, view) : paragraph("No item has enough return visits for an estimate yet."));
}

function alertSection(view) {
  const alerts = strongestFirst(view.alerts);
  const entry = (alert) => html("li", {}, alertSentence(alert, view, "alert"));
  return section("Alerts",
    alerts.length ? html("ul", {}, alerts.slice(0, MOST_ALERTS).map(entry)) : paragraph("None in this period."),
    alerts.length > MOST_ALERTS && faint(`And ${count(alerts.length - MOST_ALERTS)} more, marked in the table.`));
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
    unfinishedWarning(view),
    adviceSection(),
    story(view),
    headline(view.site, "Visitors to the site"),
    itemSection(view),
    pair(mapSection(view), html("div", { class: "pair" }, alertSection(view), readSection())),
  ];
}
