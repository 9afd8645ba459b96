// Where newcomers come from, and their cohorts.

const MOST_GROUPS = 50;
const MOST_COHORTS = 60;

const isTelling = (groups) => groups.some(({ name }) => name !== report.words.unknown);

// A share with a range also gets a bar. All bars of a column have one scale.
function arrivalCells(figure, groups) {
  const top = Math.max(...groups.flatMap((group) => intervalIn(figure, group)), 0.01);
  return groups.map((group) => {
    const ends = intervalIn(figure, group);
    return [cellOf(figure, group), ends.length > 0 && whisker(valueIn(figure, group), ends, top)];
  });
}

function arrivalSection(view, dimension, most) {
  const title = `${report.words.newcomers_by} ${dimension.label}`;
  const all = view.arrivals[dimension.name];
  if (all.length === 0) return section(title, paragraph("There are none in this period."));
  if (!isTelling(all))
    return section(title, paragraph("The events do not say.", dimension.needs !== "" && ` That takes ${dimension.needs}.`));

  const groups = all.slice(0, most);
  const figures = columnsOf(view, "arrival");
  const columns = figures.map((figure) => arrivalCells(figure, groups));
  const rows = groups.map((group, place) =>
    [html("bdi", {}, shortened(group.name, 120)), ...columns.map((cells) => cells[place])]);
  const link = { href: addressOf({ page: "newcomers" }, view), "data-key": `all:${dimension.name}` };
  return section(title,
    table(title, ["", ...figures.map((figure) => figure.heading)], rows, "listing arrivals"),
    all.length > most && faint(html("a", link, "All newcomers")));
}

// `top` is the largest share in the table, which gets the darkest shade.
function cohortCell(cohort, later, top) {
  if (later >= cohort.returned.length || !cohort.visitors) return "";
  const share = cohort.returned[later] / cohort.visitors;
  const isUnfinished = cohort.unfinished[later];
  const kind = isUnfinished ? "open" : `shade${Math.ceil((4 * share) / top)}`;
  const attributes = { class: `cell ${kind}`, title: plural(cohort.returned[later], "visitor") };
  return html("span", attributes, percent(share), isUnfinished && "…");
}

function cohortSection(most) {
  const cohorts = report.cohorts.slice(-most);
  if (cohorts.length < 2) return null;
  const words = report.words.cohorts;
  const shares = cohorts.flatMap((cohort) => cohort.returned.map((number) => number / (cohort.visitors || 1)));
  const top = Math.max(...shares, 0.01);
  const laters = [...cohorts[0].returned.keys()];
  const rows = cohorts.map((cohort) => [
    [dates(cohort, false), cohort.early && " †"],
    [count(cohort.visitors), !cohort.complete && "…"],
    ...laters.map((later) => cohortCell(cohort, later, top)),
  ]);
  return section("Cohorts",
    table("Cohorts", [words.start, words.size, ...laters.map((later) => `+${later + 1}`)], rows, "cohorts"),
    faint(words.legend, cohorts[0].early && ` ${words.early}`));
}

function howToGetMoreCohorts() {
  if (report.cohorts.length >= 4) return null;
  if (report.live) return faint("The service forgets a visitor after two windows. --cohorts N lets it follow them for N.");
  return report.past.length ? null : faint("Cohorts take periods. Cut the data into them with --period.");
}

function newcomersPage(view) {
  const sectionOf = (dimension) => arrivalSection(view, dimension, MOST_GROUPS);
  return [
    heading("Where do loyal visitors come from?", faint(dates(view), " · Newcomers are grouped by their first known session. ",
      "Each has had the same time to come back, and the bar is the 95% range.")),
    pair(report.dimensions.filter((dimension) => !dimension.is_item).map(sectionOf)),
    // The names of items are long, so they get the whole width.
    report.dimensions.filter((dimension) => dimension.is_item).map(sectionOf),
    cohortSection(MOST_COHORTS),
    howToGetMoreCohorts(),
  ];
}
