// Numbers, dates and signals as a reader sees them.

const UNKNOWN = "–";
const count = (value) => (value == null ? UNKNOWN : value.toLocaleString("en"));
const decimal = (value) => (value == null ? UNKNOWN : value.toFixed(2));
const points = (value) => `${(100 * value).toFixed(1)} points`;
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const pValue = (value) => (value < 0.001 ? "p < 0.001" : `p = ${value.toPrecision(2)}`);
const shortened = (name, most) => (name.length > most ? `${name.slice(0, most - 1)}…` : name);

// A half goes to the even number, as it does in the table.
function wholePercent(share) {
  const nearest = Math.round(100 * share);
  const isHalf = nearest - 100 * share === 0.5;
  return isHalf && nearest % 2 !== 0 ? nearest - 1 : nearest;
}

function percent(share, digits = 0) {
  if (share == null) return UNKNOWN;
  return `${digits ? (100 * share).toFixed(digits) : wholePercent(share)}%`;
}

function dates(view, withYear = true) {
  const [start, end] = [new Date(view.start), new Date(new Date(view.end) - 1)];
  // The day on which the clocks go forward has 23 hours.
  const clock = new Date(view.end) - start < 23 * 3600e3 ? { hour: "2-digit", minute: "2-digit" } : {};
  const parts = { day: "numeric", month: "short", year: withYear ? "numeric" : undefined, ...clock };
  return new Intl.DateTimeFormat("en-GB", { ...parts, timeZone: report.zone }).formatRange(start, end);
}

// A `date` is like "2026-03-07". It is a day of the report's zone already.
const dayName = (date, parts) =>
  new Date(date).toLocaleDateString("en-GB", { day: "numeric", month: "short", ...parts, timeZone: "UTC" });

// A moment's date and hour in the report's zone.
function localParts(time) {
  const fields = { year: "numeric", month: "2-digit", day: "2-digit", hour: "2-digit", hourCycle: "h23" };
  const parts = new Intl.DateTimeFormat("en-GB", { ...fields, timeZone: report.zone }).formatToParts(new Date(time));
  const { year, month, day, hour } = Object.fromEntries(parts.map(({ type, value }) => [type, value]));
  return { date: `${year}-${month}-${day}`, hour: Number(hour) };
}

// Its day, and its time too unless that is midnight.
function moment(time) {
  const { date, hour } = localParts(time);
  const clock = new Date(time).toLocaleTimeString("en-GB", { timeStyle: "short", timeZone: report.zone });
  return dayName(date, { year: "numeric" }) + (hour ? `, ${clock}` : "");
}

// For an alert or an everyday change. Only an incident's start is known to the hour.
function sinceWhen({ signal, scope, item, since }) {
  if (!since) return null;
  const isIncident = report.incidents.some((each) => isOf(scope, item)(each) && each.signal === signal && each.since === since);
  return isIncident ? `since ${moment(since)}` : `since about ${dayName(localParts(since).date, { year: "numeric" })}`;
}

const periodName = (view) => `${dates(view)}${view.complete ? "" : " (unfinished)"}`;

const noteOf = (kind) => report.words.notes[kind];
const WHY_NO_FIT = {
  too_few: "It has too few visits for an estimate.",
  no_repeats: "Nobody came twice, so there is nothing to estimate loyalty from.",
};

function unfinishedWarning(view) {
  return !view.complete && warning(`This period is unfinished: ${percent(view.coverage)} of it was observed. `, report.words.unfinished);
}
