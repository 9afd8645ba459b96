// One item or section, or the whole site.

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
      `With the one-timers, the model expects ${percent(stats.expected_return)} of all these visitors in the next period.`,
      stats.observed_return != null && ` Of the previous period's, ${percent(stats.observed_return)} came in this one.`),
    hasPrevious
      ? table("Counted visitors", ["Counted", "Visitors"], [
        ["Returned: in both periods", count(stats.returned_visitors)],
        ["New: only in this one", count(stats.new_visitors)],
        ["Lost: only in the previous one", count(stats.lost_visitors)]])
      : faint("Counting who returned takes a previous period."));
}

function historySections(scope, name) {
  const periods = timeline();
  if (periods.length < 2)
    return section("Over time", paragraph(report.live
      ? "The service notes each window of a day or more as it ends. There are not two yet."
      : "This takes two periods or more. Cut the data into them with --period."));
  const history = periods.map((view) => statsOf(view, scope, name) ?? {});
  // After an unfinished period, too many look new and too few lost.
  const flows = history.map((stats, place) => (periods[place - 1]?.complete ? stats : {}));
  const observed = flows.map((stats) => stats.observed_return);
  const ends = (field) => (stats) => (stats[`${field}_needs`] ? [] : [stats[`${field}_low`], stats[`${field}_high`]]);
  const chart = (title, field) => section(title, overPeriods(`${title} by period`, periods,
    [["main", title, history.map((stats) => estimate(stats, field)), history.map(ends(field))]]));
  // A forecast stands at the period that it was made for. The sliding window follows none.
  const before = periods.map((view, place) => (report.past.includes(view) && periods[place - 1]?.complete ? history[place - 1] : {}));
  const forecasts = before.map((stats) => stats.forecast_return);
  const rows = history.map((stats, place) => [
    `${report.past.includes(periods[place]) ? "" : "Latest: "}${periodName(periods[place])}`,
    count(stats.visitors), withInterval("pi")(stats), withInterval("q")(stats), percent(forecasts[place]),
    percent(observed[place]), count(flows[place].new_visitors), count(flows[place].lost_visitors),
  ]);
  return [
    pair(chart("One-timers (π)", "pi"), chart("Loyalty (q)", "q")),
    pair(
      section("Return: forecast and observed", overPeriods("Return by period", periods,
        [["second", "Forecast a period earlier", forecasts, before.map(ends("forecast"))], ["main", "Observed", observed]])),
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

function lossSection(alert) {
  const part = (title, rows) => rows.some(({ name }) => name !== "unknown") &&
    table(`Loss by ${title.toLowerCase()}`, [title, "Before", "Now", "Change"], rows.map(({ name, now, before }) =>
      [name, count(before), count(now), before >= FEWEST_COMPARED ? `${now > before ? "+" : ""}${percent(now / before - 1)}` : UNKNOWN]));
  const parts = [part("Source", alert.by_source), part("Device", alert.by_device)].filter(Boolean);
  return parts.length > 0 && section("Where the loss lies",
    paragraph(alert.lies_with ?? "No source or device stands out."),
    faint("Return visits, by how their visitors first came."), pair(parts));
}

function watchSentence(view, stats) {
  if (!view.watched) return view.watch;
  return stats.smallest_drop == null ? "It is not watched for a drop: it is new, or has too few return visits."
    : `It is watched. A drop of ${percent(stats.smallest_drop)} in its return visits would be seen.`;
}

function itemPage(view, scope, name) {
  const [stats, alerts] = [statsOf(view, scope, name), toldOf(view, "alerts", scope, name)];
  const back = html("a", { href: addressOf({ page: "overview" }, view), "data-key": "back" }, "All items");
  const title = heading(name === null ? "The whole site" : html("bdi", {}, shortened(name, 400)), faint(back, ` · ${dates(view)}`));
  if (!stats) return [title, warning("This report has no figures for it in this period."), historySections(scope, name)];
  return [
    title,
    unfinishedWarning(view),
    alerts.map(({ signal, summary }) => warning(html("b", {}, `Alert, ${TAGS[signal]}: `), summary)),
    toldOf(view, "changes", scope, name).map(({ summary }) => paragraph(summary)),
    stats.status !== "ok" && warning(WHY_NO_FIT[stats.status]),
    stats.decided_by_one ? warning("One visitor decides these estimates: without that visitor they would be far off. ",
      "Trust the counts, or limit heavy visitors with --censor-above.") : null,
    stats.censored_visitors > 0 && faint(`The fit takes ${plural(stats.censored_visitors, "heavy visitor")} only as being over the limit.`),
    stats.sampling_rate < 1 && faint(`Counts are scaled up from a sample of ${percent(stats.sampling_rate, 1)} of the visitors.`),
    headline(stats),
    faint(watchSentence(view, stats)),
    alerts.filter((alert) => alert.by_source).map(lossSection),
    pair(frequencySection(stats), usageSection(stats)),
    historySections(scope, name),
  ];
}
