// The report, and where in it the reader is.

const STATUSES = ["ok", "too_few", "no_repeats"];
let report = null;

function adopt(data) {
  const prepared = (view, key) => ({ ...view, key, cache: {} });
  data.views = data.views.map((view) => prepared(view, view.window ?? "all"));
  data.past = data.past.map((view) => prepared(view, view.start));
  report = data;
}

function statsAt(view, place) {
  const stats = {};
  for (const [name, column] of Object.entries(view.columns)) stats[name] = column[place];
  return Object.assign(stats, { item: report.names[stats.item], status: STATUSES[stats.status] });
}

// Rows are made only for the period on show.
const itemsOf = (view) => (view.cache.items ??= view.columns.item.map((_, place) => statsAt(view, place)));

// `name` is null for the whole site.
function statsOf(view, name) {
  if (name === null) return view.site;
  const place = view.columns.item.indexOf(report.names.indexOf(name));
  return place < 0 ? null : statsAt(view, place);
}

function alertsOf(view, name) {
  if (!view.cache.alerts) {
    view.cache.alerts = new Map(view.alerts.map(({ item }) => [item, []]));
    for (const alert of view.alerts) view.cache.alerts.get(alert.item).push(alert);
  }
  return view.cache.alerts.get(name) ?? [];
}

// Periods side by side. A service's sliding window comes last, and overlaps the one before it.
function timeline() {
  const sliding = report.views.find((view) => report.live && view.window === report.past.at(-1)?.window);
  return sliding ? [...report.past, sliding] : report.past;
}

const cameAgain = (stats) => (stats.visitors ? stats.repeat_visitors / stats.visitors : null);

// The place is in the address, so that the browser's back button and bookmarks work.
function place() {
  const parameters = new URLSearchParams(location.hash.slice(1));
  const view = [...report.views, ...report.past].find(({ key }) => key === parameters.get("period"));
  const page = parameters.has("item") ? "item" : parameters.get("page") ?? "overview";
  return { page, item: parameters.get("item"), view: view ?? report.views[0] };
}

function addressOf(target, view) {
  const period = view && view !== report.views[0] ? { period: view.key } : {};
  return `#${new URLSearchParams({ ...target, ...period })}`;
}

function itemLink(name, view, context) {
  const target = name === null ? { page: "site" } : { item: name };
  const attributes = { href: addressOf(target, view), "data-key": `${context}:${name}` };
  return html("a", attributes, html("bdi", {}, name === null ? "The whole site" : shortened(name, 120)));
}
