// Where newcomers come from, and their cohorts.

const DIMENSIONS = { entry: "entry page", source: "source", device: "device" };
const FEWEST_COMPARED = 10;

function arrivalSection(view, dimension, most) {
  const title = `Newcomers by ${DIMENSIONS[dimension]}`;
  const all = view.arrivals[dimension];
  if (all.every(({ name }) => name === "unknown"))
    return section(title, paragraph(all.length
      ? `The events do not say. That takes ${dimension === "source" ? "the referrer or a utm_source" : "the user agent"}.`
      : "There are none in this period."));
  const groups = all.slice(0, most);
  const isTelling = (group) => group.compared_visitors >= FEWEST_COMPARED;
  const top = Math.max(...groups.filter(isTelling).map((group) => group.came_back_high), 0.01);
  const hasNext = most > 5 && groups[0].returned_visitors != null;
  const row = (group) => [
    html("bdi", {}, shortened(group.name, 120)),
    count(group.visitors),
    isTelling(group) ? [percent(group.came_back), range(group, "came_back"), whisker(group, "came_back", top)]
      : html("span", { class: "faint" }, `needs ${FEWEST_COMPARED - group.compared_visitors} more`),
    ...(hasNext ? [percent(group.visitors ? group.returned_visitors / group.visitors : null)] : []),
  ];
  return section(title,
    table(title, ["", "Visitors", `Came back within ${view.wait}`, ...(hasNext ? ["Came in the next period"] : [])], groups.map(row), "listing"),
    all.length > most && most <= 5 && faint(html("a", { href: addressOf({ page: "newcomers" }, view), "data-key": `all:${dimension}` }, "All newcomers")));
}

function cohortSection(most) {
  const cohorts = report.cohorts.slice(-most);
  if (cohorts.length < 2) return false;
  const shares = cohorts.flatMap((cohort) => cohort.returned.map((number) => number / (cohort.visitors || 1)));
  const top = Math.max(...shares, 0.01);
  const cell = (cohort, later) => {
    if (later >= cohort.returned.length || !cohort.visitors) return "";
    const share = cohort.returned[later] / cohort.visitors;
    const kind = cohort.unfinished[later] ? "open" : `shade${Math.ceil((4 * share) / top)}`;
    return html("span", { class: `cell ${kind}`, title: plural(cohort.returned[later], "visitor") }, percent(share), cohort.unfinished[later] && "…");
  };
  const laters = cohorts[0].returned.map((_, later) => later);
  const rows = cohorts.map((cohort) =>
    [[dates(cohort, false), cohort.early && " †"], [count(cohort.visitors), !cohort.complete && "…"], ...laters.map((later) => cell(cohort, later))]);
  return section("Cohorts",
    table("Cohorts", ["First came", "Visitors", ...laters.map((later) => `+${later + 1}`)], rows, "cohorts"),
    faint("The share with a session so many periods later. “…” marks what is unfinished.",
      cohorts[0].early && " † So soon after the data begins, regulars look new."));
}

function newcomersPage(view) {
  const fewCohorts = report.cohorts.length < 4 && (report.live
    ? "The service forgets a visitor after two windows. --cohorts N lets it follow them for N."
    : !report.past.length && "Cohorts take periods. Cut the data into them with --period.");
  return [
    heading("Where do loyal visitors come from?", faint(dates(view), " · Newcomers are grouped by their first known session. ",
      "Each has had the same time to come back, and the bar is the 95% range.")),
    pair(arrivalSection(view, "source", 50), arrivalSection(view, "device", 50)),
    arrivalSection(view, "entry", 50),
    cohortSection(60),
    fewCohorts && faint(fewCohorts),
  ];
}
