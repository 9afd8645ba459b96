// The overview's plain sentences.

const MOST_ALERTS = 8;

function findingEntry(finding, view) {
  const { scope, name, kind } = finding;
  const target = scope === "site" ? { page: "site" } : ["item", "section"].includes(scope) ? { [scope]: name } : { page: "newcomers" };
  const mood = kind === "better" ? "up" : ["worse", "retention_drop", "audience_turnover"].includes(kind) ? "down" : "";
  const link = { href: addressOf(target, target.page === "newcomers" ? view : judgedView(view)), "data-key": `finding:${scope}:${kind}:${name}` };
  return html("li", { class: mood }, html("b", {}, finding.sentence), " ", finding.look_at, " ", html("a", link, "Details"));
}

function story(view) {
  const findings = view === report.views[0] ? report.findings : view.findings;
  const doubt = modelDoubts(view).length > 0 && faint("Take one-timers and loyalty with care: ",
    html("a", { href: addressOf({ page: "fit" }, view), "data-key": "doubt" }, "the model does not suit this site well"), ".");
  return html("section", { class: "story", "aria-label": "Findings" },
    findings.length ? html("ul", { class: "findings" }, findings.map((each) => findingEntry(each, view))) : paragraph(report.words.nothing),
    !judgedView(view).watched && faint(judgedView(view).watch),
    doubt);
}

function toldList(list, view, context) {
  const strongestFirst = [...list].sort((a, b) => (b.item === null) - (a.item === null) || b.evidence - a.evidence);
  const entry = (told) => html("li", {}, linkTo(told.scope, told.item, view, `${context}:${told.signal}`), " ",
    html("span", { class: told.signal ? "tag bad" : "tag" }, TAGS[told.signal ?? told.kind]), html("br", {}), told.summary);
  return [
    html("ul", {}, strongestFirst.slice(0, MOST_ALERTS).map(entry)),
    list.length > MOST_ALERTS && faint(`And ${count(list.length - MOST_ALERTS)} more, marked in the tables.`),
  ];
}

function alertSection(shown) {
  const view = judgedView(shown);
  return section(view === shown ? "Alerts" : `Alerts of ${dates(view)}`,
    view.alerts.length ? toldList(view.alerts, view, "alert") : view.watched && paragraph("None for what is watched."),
    view.watched ? faint(view.watch) : paragraph(view.watch, !report.live && !report.past.length && " Cut the data into them with --period."),
    view.changes.length > 0 && [html("h2", {}, "Falls that are no loss"), toldList(view.changes, view, "change")]);
}
