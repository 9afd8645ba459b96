// The report, and where in it the reader is.

const STATUSES = ["ok", "too_few", "no_repeats"];
let report = null;

function adopt(data) {
  const prepared = (view, key) => ({ ...view, key, cache: {} });
  data.views = data.views.map((view) => prepared(view, view.window ?? "all"));
  data.past = data.past.map((view) => prepared(view, view.start));
  report = data;
}

// A scope is "item", "section" or "site". The site's name is null.
function statsAt(view, scope, place) {
  const stats = { scope };
  for (const [name, column] of Object.entries(view.columns[scope])) stats[name] = column[place];
  const basis = ["model", "history"][stats.forecast_basis];
  return Object.assign(stats, { item: report.names[stats.item], status: STATUSES[stats.status], forecast_basis: basis });
}

// Rows are made only for the period on show.
const rowsOf = (view, scope) => (view.cache[scope] ??= view.columns[scope].item.map((_, place) => statsAt(view, scope, place)));

function statsOf(view, scope, name) {
  if (scope === "site") return view.site;
  const places = (view.cache[`${scope} places`] ??= new Map(view.columns[scope].item.map((number, place) => [report.names[number], place])));
  return places.has(name) ? statsAt(view, scope, places.get(name)) : null;
}

// `list` is "alerts" or "changes".
function toldOf(view, list, scope, name) {
  view.cache[list] ??= view[list].reduce((map, told) =>
    map.set(`${told.scope} ${told.item}`, [...map.get(`${told.scope} ${told.item}`) ?? [], told]), new Map());
  return view.cache[list].get(`${scope} ${name}`) ?? [];
}

const alertsOf = (view, stats) => toldOf(view, "alerts", stats.scope, stats.item);

// All the data has nothing before it, so its last judged period speaks for it.
const judgedView = (view) =>
  (view.watched || !report.views.includes(view) ? view : (report.live ? report.views : report.past).findLast((each) => each.watched)) ?? view;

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
  const scope = ["item", "section"].find((each) => parameters.has(each));
  return { page: scope ?? parameters.get("page") ?? "overview", item: parameters.get(scope), view: view ?? report.views[0] };
}

function addressOf(target, view) {
  const period = view && view !== report.views[0] ? { period: view.key } : {};
  return `#${new URLSearchParams({ ...target, ...period })}`;
}

function linkTo(scope, name, view, context) {
  const target = scope === "site" ? { page: "site" } : { [scope]: name };
  const attributes = { href: addressOf(target, view), "data-key": `${context}:${scope}:${name}` };
  return html("a", attributes, html("bdi", {}, name === null ? "The whole site" : shortened(name, 120)));
}
