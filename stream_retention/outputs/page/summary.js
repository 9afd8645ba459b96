// The overview's plain sentences.

const LEAST_VISITORS = 20;
const MOST_NAMED = 3;

// Wilson's interval, on the size of the sample. Ranking by its ends keeps lucky small items out.
function cameAgainBounds(stats) {
  const [share, size, z] = [cameAgain(stats), stats.visitors * stats.sampling_rate, 2.5];
  const spread = z * Math.sqrt((share * (1 - share)) / size + (z / (2 * size)) ** 2);
  return [-spread, spread].map((side) => (share + (z * z) / (2 * size) + side) / (1 + (z * z) / size));
}

function keepersAndLosers(view) {
  const items = itemsOf(view).filter((stats) => stats.visitors >= LEAST_VISITORS);
  if (items.length < 2) return paragraph("There are too few well-visited items to compare.");
  const shares = items.map(cameAgain).sort((a, b) => a - b);
  const typical = (shares[shares.length >> 1] + shares[(shares.length - 1) >> 1]) / 2;
  const named = (lead) => listed(items
    .map((stats) => [lead(cameAgainBounds(stats)), stats]).filter(([margin]) => margin > 0)
    .sort(([a], [b]) => b - a).slice(0, MOST_NAMED)
    .map(([, stats]) => [itemLink(stats.item, view, "ranked"), ` (${percent(cameAgain(stats))})`]));
  const [best, worst] = [named(([low]) => low - typical), named(([, high]) => typical - high)];
  return [
    paragraph(`On a typical item, ${percent(typical)} of the visitors came again within this period.`),
    paragraph(html("b", { class: "good" }, "Keeping visitors: "), best.length ? best : "no item is clearly ahead", "."),
    paragraph(html("b", { class: "bad" }, "Losing them: "), worst.length ? worst : "no item is clearly behind", "."),
  ];
}

const alertSentence = (alert, view, context) =>
  [itemLink(alert.item, view, `${context}:${alert.signal}`), ` ${SIGNALS[alert.signal][1](alert.effect)}.`];

const strongestFirst = (alerts) =>
  [...alerts].sort((a, b) => (b.item === null) - (a.item === null) || b.evidence - a.evidence);

function whatChanged(view) {
  // All the data has nothing before it, so its last full period speaks for it.
  const judged = !report.live && view === report.views[0] ? report.past.findLast((each) => each.complete) : view;
  const title = html("b", {}, judged && judged !== view ? `What changed in ${dates(judged)}: ` : "What changed: ");
  if (!judged) return paragraph(title, "that takes two full periods. Cut the data into them with --period.");
  if (judged.silenced.retention_drop)
    return paragraph(title, `it cannot be said, as ${SILENCES[judged.silenced.retention_drop]}.`);
  const changes = strongestFirst(judged.alerts.filter(({ signal }) => CHANGES.includes(signal)));
  if (!judged.watched) return paragraph(title, "this period is not watched for changes.");
  if (!changes.length) return paragraph(title, "no fall in return visits and no surge of one-timers stands out from chance.");
  const more = changes.length - MOST_NAMED;
  return paragraph(title, changes.slice(0, MOST_NAMED).map((alert) => [alertSentence(alert, judged, "changed"), " "]),
    more > 0 && `And ${count(more)} more.`);
}

function story(view) {
  const doubt = modelDoubts(view).length > 0 && paragraph(
    html("b", {}, "Take the estimates with care: "),
    html("a", { href: addressOf({ page: "fit" }, view), "data-key": "doubt" }, "the model does not suit this site well"), ".");
  return html("section", { class: "story", "aria-label": "Summary" }, keepersAndLosers(view), whatChanged(view), doubt);
}
