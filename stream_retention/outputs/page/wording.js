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
  const clock = end - start < 23 * 3600e3 ? { hour: "2-digit", minute: "2-digit" } : {};
  const parts = { day: "numeric", month: "short", year: withYear ? "numeric" : undefined, ...clock };
  return new Intl.DateTimeFormat("en-GB", { ...parts, timeZone: report.zone }).formatRange(start, end);
}

const periodName = (view) => `${dates(view)}${view.complete ? "" : " (unfinished)"}`;

const SIGNALS = {
  retention_drop: ["fewer returns", (x) => `has ${percent(x)} fewer return visits than a period earlier`],
  one_time_surge: ["one-timer surge", (x) => `has ${(1 + x).toFixed(1)} times the one-time visitors of a period earlier`],
  one_time_outlier: ["many one-timers", (x) => `has a one-time share ${(100 * x).toFixed(0)} points above the typical item's`],
  model_misfit: ["poor fit", () => "is not described well by the model, perhaps through a robot"],
};
const CHANGES = ["retention_drop", "one_time_surge"];
const SILENCES = {
  unfilled: "that takes two full periods",
  gap: "the data has a gap",
};
const WHY_NO_FIT = {
  too_few: "It has too few visits for an estimate.",
  no_repeats: "Nobody came twice, so there is nothing to estimate loyalty from.",
};

function headline(stats, whose = "Visitors") {
  const within = (name) => (stats[name] == null ? "no estimate" : `95% range ${interval(stats, name)}%`);
  return tiles([
    [whose, count(stats.visitors), plural(stats.visits, "visit")],
    ["Came again", percent(cameAgain(stats)), "within this period"],
    ["One-timers (π)", percent(stats.pi), within("pi")],
    ["Loyalty (q)", percent(stats.q), within("q")],
    ["Will return", percent(stats.expected_return),
      stats.observed_return == null ? "in the next period" : `last time ${percent(stats.observed_return)} did`],
  ]);
}

function unfinishedWarning(view) {
  return !view.complete && warning(
    `This period is unfinished: ${percent(view.coverage)} of it was observed. `,
    "Loyalty and return read too low, so do not compare it with full ones.");
}
