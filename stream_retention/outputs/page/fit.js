// Does the model fit this site?

const LEAST_TESTED = 10;
// A right model passes 95%. In its paper it passed 93%, and the plain one 65%.
const LEAST_PASSING = 0.8;
const MOST_BIAS = 0.25;

function overallBacktest() {
  const items = report.backtest.reduce((sum, row) => sum + row.items, 0);
  const mean = (name) => report.backtest.reduce((sum, row) => sum + row[name] * row.items, 0) / items;
  const names = ["observed", "forecast", "baseline", "forecast_error", "baseline_error"];
  return items ? { items, ...Object.fromEntries(names.map((name) => [name, mean(name)])) } : null;
}

function modelDoubts(view) {
  const { tested, not_rejected: passed } = view.summary.chi_square["lsd-otb"];
  const overall = overallBacktest();
  const isTried = overall?.items >= LEAST_TESTED;
  return [
    tested >= LEAST_TESTED && passed + 1 < LEAST_PASSING * tested &&
      `The model describes only ${percent(passed / tested)} of the items that can be tested. Look for robots, or for items that mix unlike pages.`,
    isTried && overall.forecast_error > overall.baseline_error &&
      `Its own forecasts were worse than the plain share of repeat visitors. “${labelOf("forecast_return")}” learns from the site's past instead.`,
    isTried && Math.abs(overall.forecast - overall.observed) > MOST_BIAS * overall.observed &&
      `It forecast that ${percent(overall.forecast)} would return, and ${percent(overall.observed)} did. ` +
      (overall.forecast > overall.observed
        ? "Visitors here may come in bursts and then leave, or be hard to recognise again."
        : "The site may be growing, or people come at regular intervals."),
  ].filter(Boolean);
}

function goodnessSection({ summary }) {
  const { ok, no_repeats: unrepeated, too_few: rare } = summary.status;
  const row = (title, model) => {
    const { tested, not_rejected: passed } = summary.chi_square[model];
    const counts = [ok + unrepeated, unrepeated, ok - tested, tested, passed, tested - passed];
    return [title, ...counts.map(count), html("b", {}, percent(tested ? passed / tested : null, 1))];
  };
  return section("Does it describe how often people came?",
    faint("Each item's counts against the model, by a χ² test at 5%. A right model fits about 95% of the items. ",
      `Left out are ${plural(rare, "item")} with too few visits.`),
    table("Goodness of fit", ["Model", "Items", "Nobody came twice", "Too small to test", "Tested", "Fit", "Do not fit", "Share that fit"],
      [row("Without one-timers (LSD)", "lsd"), row("With one-timers (LSD/OTB)", "lsd-otb")]));
}

function backtestSection() {
  const title = "Did the model's own forecasts come true?";
  const overall = overallBacktest();
  if (!overall)
    return section(title, paragraph("That takes two full periods in a row. ",
      report.live ? "The service notes each window of a day or more as it ends." : "Cut the data into them with --period."));
  const cells = (row) => [count(row.items), ...[row.observed, row.forecast, row.baseline].map((share) => percent(share, 1)),
    points(row.forecast_error), points(row.baseline_error)];
  return section(title,
    faint("The share of an item's visitors who came back in the next period, as a mean over the items. ",
      "The baseline needs no model: it is the share who came twice or more."),
    paragraph(`For an item, the model was off by ${points(overall.forecast_error)} on average, and the baseline by ${points(overall.baseline_error)}.`),
    table("Backtest", ["Forecast for", "Items", "Observed", "Model", "Baseline", "Model's error", "Baseline's error"], [
      ...report.backtest.map((row) => [dates(row), ...cells(row)]),
      ["All periods", ...cells(overall)].map((cell) => html("b", {}, cell)),
    ]));
}

function learnedSection() {
  const all = report.weighted;
  const error = (title, name) => [title, points(all[name])];
  return all && section(`Did “${labelOf("forecast_return")}” come true?`,
    paragraph(`Its ranges held what then happened for ${percent(all.range_coverage)} of ${plural(all.items, "forecast")}. They aim at 95%.`),
    table("Errors", ["Forecast", "Mean error"], [
      error(html("b", {}, labelOf("forecast_return")), "forecast_error"), error("The model alone", "model_error"),
      error("The share who came twice", "repeat_share_error"), error("The last observed return", "last_return_error")]),
    faint("For fitted items with ten visitors or more, weighted by their visitors. Each forecast knew only earlier periods."));
}

function fitPage(view) {
  const doubts = modelDoubts(view);
  const { tested, not_rejected: passed } = view.summary.chi_square["lsd-otb"];
  const verdict = tested < LEAST_TESTED
    ? paragraph(html("b", {}, "Too early to say. "), `Only ${plural(tested, "item")} can be tested.`)
    : paragraph(html("b", { class: "good" }, "Yes. "), `It describes ${count(passed)} of the ${count(tested)} items that can be tested`,
      overallBacktest()?.items >= LEAST_TESTED ? ", and forecasts return better than a plain count does." : ". Its forecasts are not tried yet.");
  return [
    heading("Does the model fit this site?", faint(dates(view))),
    html("section", { class: "story", "aria-label": "Verdict" },
      doubts.length ? [paragraph(html("b", { class: "bad" }, "Not well.")), doubts.map((text) => paragraph(text))] : verdict),
    goodnessSection(view),
    learnedSection(),
    backtestSection(),
  ];
}
