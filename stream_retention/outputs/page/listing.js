// The tables of items and of sections.

const ROWS_AT_ONCE = { item: 15, section: 6 };
const TREND_PERIODS = 12;
const listings = Object.fromEntries(Object.entries(ROWS_AT_ONCE).map(([scope, rows]) =>
  [scope, { search: "", sort: "Visitors", direction: -1, rows }]));

const range = (stats, name) => html("span", { class: "faint range" }, interval(stats, name));
const withInterval = (name) => (stats) =>
  needs(stats, name) ? html("span", { class: "faint" }, needs(stats, name)) : [percent(stats[name]), range(stats, name)];

function trendCell(stats) {
  const periods = timeline().filter((view) => view.complete).slice(-TREND_PERIODS);
  return sparkline(periods.map((view) => statsOf(view, stats.scope, stats.item)).map((own) => own && cameAgain(own)));
}

// Heading, the value to sort by, the cell if it is not that value as a share, and whether a view has it.
const COLUMNS = [
  ["Visitors", (stats) => stats.visitors, (stats) => count(stats.visitors)],
  ["Came again", cameAgain, (stats) => [percent(cameAgain(stats)), trendCell(stats)]],
  ["One-timers", (stats) => estimate(stats, "pi"), withInterval("pi")],
  ["Loyalty", (stats) => estimate(stats, "q"), withInterval("q")],
  ["Will return", (stats) => stats.forecast_return, (stats) => [percent(stats.forecast_return), range(stats, "forecast")]],
  ["Did return", (stats) => stats.observed_return, null, (view) => view.site.observed_return != null],
  ["Sees a drop of", (stats) => stats.smallest_drop,
    (stats) => (stats.smallest_drop == null ? html("span", { class: "faint" }, "not watched") : percent(stats.smallest_drop)),
    (view) => view.watched],
];
const TITLES = { item: "Item", section: "Section" };

function nameCell(stats, view) {
  const tag = (text, kind = "") => [" ", html("span", { class: `tag ${kind}` }, text)];
  return [
    linkTo(stats.scope, stats.item, view, "row"),
    alertsOf(view, stats).map(({ signal }) => tag(TAGS[signal], "bad")),
    toldOf(view, "changes", stats.scope, stats.item).map(({ kind }) => tag(TAGS[kind])),
    stats.decided_by_one && estimate(stats, "q") != null ? tag("one visitor decides") : null,
    stats.sampling_rate < 1 && tag("sampled"),
  ];
}

// A section that is one page says nothing new.
function tellingSections(view) {
  return rowsOf(view, "section").filter(({ item, visits }) => statsOf(view, "item", item.replace(/\/\*$/, ""))?.visits !== visits);
}

function found(view, scope) {
  const words = listings[scope].search.toLowerCase().split(/\s+/).filter(Boolean);
  const rows = scope === "item" ? rowsOf(view, scope) : tellingSections(view);
  return rows.filter(({ item }) => words.every((word) => item.toLowerCase().includes(word)));
}

// What is unknown stays at the end, in both directions.
function sorted(rows, listing) {
  const valueOf = COLUMNS.find(([title]) => title === listing.sort)?.[1] ?? ((stats) => stats.item);
  const order = ([a], [b]) => (a == null) - (b == null) || listing.direction * ((a > b) - (a < b));
  return rows.map((stats) => [valueOf(stats), stats]).sort(order).map(([, stats]) => stats);
}

function sortingHeading(title, scope) {
  const listing = listings[scope];
  const isSorted = title === listing.sort;
  const click = () => {
    listing.direction = isSorted ? -listing.direction : title === TITLES[scope] ? 1 : -1;
    listing.sort = title;
    render();
  };
  return html("th", { scope: "col", "aria-sort": isSorted && (listing.direction > 0 ? "ascending" : "descending") },
    html("button", { click, "data-key": `sort:${scope}:${title}` }, title));
}

function listingTable(view, scope) {
  const [listing, all] = [listings[scope], found(view, scope)];
  const columns = COLUMNS.filter(([, , , isIn]) => !isIn || isIn(view));
  const rows = sorted(all, listing).slice(0, listing.rows).map((stats) =>
    [nameCell(stats, view), ...columns.map(([, valueOf, cell]) => (cell ? cell(stats) : percent(valueOf(stats))))]);
  const showMore = () => {
    listing.rows += 4 * ROWS_AT_ONCE.item;
    render();
  };
  const leftOut = scope === "item" ? view.summary.items - rowsOf(view, scope).length : 0;
  const headings = [TITLES[scope], ...columns.map(([title]) => title)].map((title) => sortingHeading(title, scope));
  return [
    table(`${TITLES[scope]}s`, headings, rows, `listing ${scope}s`),
    html("div", { class: "tools" },
      html("p", { class: "faint", role: "status" }, `Showing ${count(rows.length)} of ${plural(all.length, scope)}.`,
        leftOut > 0 && ` Another ${count(leftOut)} with fewer visitors are only in the JSON.`),
      rows.length < all.length &&
        html("button", { class: "more", click: showMore, "data-key": `more:${scope}` }, scope === "item" ? "Show more" : "More sections")),
  ];
}

function sectionListing(view) {
  return tellingSections(view).length > 0 && section("Sections", listingTable(view, "section"));
}

function itemListing(view) {
  // Only the results are replaced while someone types, so the field keeps its caret and its input method.
  const results = html("div", {}, listingTable(view, "item"));
  const input = ({ target }) => {
    Object.assign(listings.item, { search: target.value, rows: ROWS_AT_ONCE.item });
    results.replaceChildren(html("div", {}, listingTable(view, "item")));
  };
  const search = { type: "search", placeholder: "Search items", "aria-label": "Search items", "data-key": "search" };
  return html("section", {},
    html("div", { class: "tools" }, html("h2", {}, "Items"), html("input", { ...search, value: listings.item.search, input })),
    results,
    faint(html("b", {}, "One-timers"), ` is ${report.words.pi}. `,
      html("b", {}, "Loyalty"), " is the share of the regulars' visits that come from people who stay. ",
      "Small figures are 95% ranges: where they overlap, the items may not differ. ",
      view.site.forecast_basis === "model" && "With no earlier period to learn from, the forecast is the model's, which is often too high. ",
      timeline().length > 1 && "The small line is the trend over past periods."));
}
