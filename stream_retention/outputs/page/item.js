// One item, or the whole site.

const MOST_BARS = 20;

// The last row takes in all that lies beyond it.
function frequencies(stats) {
  const heaviest = Object.keys(stats.histogram).reduce((most, r) => Math.max(most, r), 1);
  const last = Math.min(Math.max(heaviest, 4), MOST_BARS);
  const expected = (q, pi, r) =>
    q == null ? null : stats.visitors * (pi * (r === 1) + ((1 - pi) * q ** r) / (-r * Math.log1p(-Math.min(q, 0.99999))));
  const rows = Array.from({ length: last }, (_, place) => place + 1).map((r) => ({
    visits: String(r),
    observed: stats.histogram[r] ?? 0,
    plain: expected(stats.lsd_q, 0, r),
    full: expected(stats.q, stats.pi, r),
  }));
  const rest = (name) =>
    rows[0][name] == null ? null : Math.max(rows.reduce((left, row) => left - row[name], stats.visitors), 0);
  return [...rows, { visits: `${last + 1}+`, observed: rest("observed"), plain: rest("plain"), full: rest("full") }];
}

function testSentence(stats) {
  if (stats.q == null) return null;
  const fit = stats.p_value == null ? "There are too few repeat visitors to test the model here."
    : stats.p_value < 0.05 ? `The counts differ from the model by more than chance (${pValue(stats.p_value)}).`
    : `The counts agree with the model (${pValue(stats.p_value)}).`;
  const share = stats.pi_p_value < 0.05 ? "One-timers are a group of their own" : "The plain model without one-timers does as well";
  return paragraph(`${fit} ${share} (${pValue(stats.pi_p_value)}).`);
}

function frequencySection(stats) {
  const rows = frequencies(stats);
  const rounded = (value) => (value == null ? UNKNOWN : value.toFixed(1));
  return section("How often people came",
    faint("Visitors by their number of visits, on a logarithmic scale."),
    frequencyChart(rows),
    legend([["wash", "Counted"], ["main", "With one-timers (LSD/OTB)"], ["second", "Without (LSD)"]]),
    testSentence(stats),
    html("details", { "data-key": "frequencies" }, html("summary", { "data-key": "as-table" }, "As a table"),
      table("Frequencies", ["Visits", "Counted", "LSD/OTB", "LSD"],
        rows.map((row) => [row.visits, count(row.observed), rounded(row.full), rounded(row.plain)]))));
}

function usageSection(stats) {
  const rest = (share) => (share == null ? null : 1 - share);
  const hasPrevious = stats.returned_visitors != null;
  return section("Who stays, who is new, who is lost",
    faint("Of the regular visitors, if nothing changes. The model expects as many new as lost."),
    table("Expected use", ["Expected", "Of visitors", "Of visits", "Visits each"], [
      ["Repeat users", percent(stats.repeat_user_share), percent(stats.q), decimal(stats.visits_per_repeat_user)],
      ["New or lost users", percent(rest(stats.repeat_user_share)), percent(rest(stats.q)), decimal(stats.visits_per_new_user)],
    ]),
    stats.expected_return != null && paragraph(
      `With the one-timers, ${percent(stats.expected_return)} of all these visitors are expected in the next period.`,
      stats.observed_return != null && ` Of the previous period's, ${percent(stats.observed_return)} came in this one.`),
    hasPrevious
      ? table("Counted visitors", ["Counted", "Visitors"], [
        ["Returned: in both periods", count(stats.returned_visitors)],
        ["New: only in this one", count(stats.new_visitors)],
        ["Lost: only in the previous one", count(stats.lost_visitors)]])
      : faint("Counting who returned takes a previous period."));
}

function historySections(name) {
  const periods = timeline();
  if (periods.length < 2)
    return section("Over time", paragraph(report.live
      ? "The service notes each window of a day or more as it ends. There are not two yet."
      : "This takes two periods or more. Cut the data into them with --period."));
  const history = periods.map((view) => statsOf(view, name) ?? {});
  // After an unfinished period, too many look new and too few lost.
  const flows = history.map((stats, place) => (periods[place - 1]?.complete ? stats : {}));
  const observed = flows.map((stats) => stats.observed_return);
  const values = (field) => history.map((stats) => stats[field]);
  const estimate = (title, field) => section(title, overPeriods(`${title} by period`, periods,
    [["main", title, values(field), history.map((stats) => [stats[`${field}_low`], stats[`${field}_high`]])]]));
  // A forecast stands at the period that it was made for. The sliding window follows none.
  const forecasts = periods.map((view, place) =>
    report.past.includes(view) && periods[place - 1]?.complete ? history[place - 1].expected_return : null);
  const highest = Math.max(...[...forecasts, ...observed].map((value) => value ?? 0));
  const ranged = (stats, field) => [percent(stats[field]), html("span", { class: "faint range" }, interval(stats, field))];
  const rows = history.map((stats, place) => [
    `${report.past.includes(periods[place]) ? "" : "Latest: "}${periodName(periods[place])}`,
    count(stats.visitors), ranged(stats, "pi"), ranged(stats, "q"), percent(forecasts[place]),
    percent(observed[place]), count(flows[place].new_visitors), count(flows[place].lost_visitors),
  ]);
  return [
    pair(estimate("One-timers (π)", "pi"), estimate("Loyalty (q)", "q")),
    pair(
      section("Return: forecast and observed", overPeriods("Return by period", periods,
        [["main", "Observed", observed], ["second", "Forecast a period earlier", forecasts]],
        Math.min(Math.ceil(highest * 5 + 0.01) / 5, 1))),
      section("Reading these",
        paragraph("Each point is one period, and the pale bar is its 95% range. A move within the bars may be chance. ",
          "A hollow point is an unfinished period, which reads too low."),
        paragraph("Falling loyalty means that regular visitors come less. A rising one-time share with steady loyalty ",
          "means more passers-by, and no loss."),
        paragraph("Where the forecast keeps missing what is observed, believe the observation."))),
    section("Period by period", table("Periods",
      ["Period", "Visitors", "One-timers", "Loyalty", "Forecast return", "Observed return", "New", "Lost"], rows)),
  ];
}

function itemPage(view, name) {
  const stats = statsOf(view, name);
  const back = html("a", { href: addressOf({ page: "overview" }, view), "data-key": "back" }, "All items");
  const title = heading(name === null ? "The whole site" : html("bdi", {}, shortened(name, 400)), faint(back, ` · ${dates(view)}`));
  if (!stats) return [title, warning("This report has no figures for it in this period."), historySections(name)];
  return [
    title,
    unfinishedWarning(view),
    alertsOf(view, name).map(({ signal, effect }) => warning(`It ${SIGNALS[signal][1](effect)}.`)),
    stats.status !== "ok" && warning(WHY_NO_FIT[stats.status]),
    stats.decided_by_one ? warning("One visitor decides these estimates: without that visitor they would be far off. ",
      "Trust the counts, or limit heavy visitors with --censor-above.") : null,
    stats.censored_visitors > 0 && faint(`The fit takes ${plural(stats.censored_visitors, "heavy visitor")} only as being over the limit.`),
    stats.sampling_rate < 1 && faint(`Counts are scaled up from a sample of ${percent(stats.sampling_rate, 1)} of the visitors.`),
    headline(stats),
    pair(frequencySection(stats), usageSection(stats)),
    historySections(name),
  ];
}
