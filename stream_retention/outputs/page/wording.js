// Numbers, dates and signals as a reader sees them.

const UNKNOWN = "–";
const count = (value) => (value == null ? UNKNOWN : value.toLocaleString("en"));
const percent = (value, digits = 0) => (value == null ? UNKNOWN : `${(100 * value).toFixed(digits)}%`);
const decimal = (value) => (value == null ? UNKNOWN : value.toFixed(2));
const points = (value) => `${(100 * value).toFixed(1)} points`;
const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const pValue = (value) => (value < 0.001 ? "p < 0.001" : `p = ${value.toPrecision(2)}`);
const shortened = (name, most) => (name.length > most ? `${name.slice(0, most - 1)}…` : name);
const listed = (parts) =>
  parts.map((part, place) => [place === 0 ? "" : place === parts.length - 1 ? " and " : ", ", part]);

function interval(stats, name) {
  const [low, high] = [stats[`${name}_low`], stats[`${name}_high`]];
  return low == null ? "" : `${(100 * low).toFixed(0)}–${(100 * high).toFixed(0)}`;
}

function dates(view, withYear = true) {
  const [start, end] = [new Date(view.start), new Date(new Date(view.end) - 1)];
  // The day on which the clocks go forward has 23 hours.
  const clock = new Date(view.end) - start < 23 * 3600e3 ? { hour: "2-digit", minute: "2-digit" } : {};
  const parts = { day: "numeric", month: "short", year: withYear ? "numeric" : undefined, ...clock };
  return new Intl.DateTimeFormat("en-GB", { ...parts, timeZone: report.zone }).formatRange(start, end);
}

const periodName = (view) => `${dates(view)}${view.complete ? "" : " (unfinished)"}`;

const TAGS = {
  retention_drop: "fewer returns",
  audience_turnover: "audience replaced",
  one_time_surge: "one-timer surge",
  one_time_outlier: "many one-timers",
  model_misfit: "poor fit",
  dip: "traffic dipped",
  peak_ended: "a peak ended",
};
const WHY_NO_FIT = {
  too_few: "It has too few visits for an estimate.",
  no_repeats: "Nobody came twice, so there is nothing to estimate loyalty from.",
};

// An estimate that is too wide to mean anything has no number.
const estimate = (stats, name) => (stats[`${name}_needs`] ? null : stats[name]);
const needs = (stats, name) => stats[`${name}_needs`] > 0 && `needs ${count(stats[`${name}_needs`])}× the data`;

function headline(stats, whose = "Visitors") {
  const within = (name) => needs(stats, name) || (stats[name] == null ? "no estimate" : `95% range ${interval(stats, name)}%`);
  const forecast = stats.forecast_basis === "model" ? "by the model, with no history yet" : `95% range ${interval(stats, "forecast")}%`;
  return tiles([
    [whose, count(stats.visitors), plural(stats.visits, "visit")],
    ["Came again", percent(cameAgain(stats)), "within this period"],
    ["One-timers (π)", percent(estimate(stats, "pi")), within("pi")],
    ["Loyalty (q)", percent(estimate(stats, "q")), within("q")],
    ["Will return", percent(stats.forecast_return), stats.forecast_return == null ? "no visitors" : forecast],
  ]);
}

function unfinishedWarning(view) {
  return !view.complete && warning(`This period is unfinished: ${percent(view.coverage)} of it was observed. `, report.words.unfinished);
}
