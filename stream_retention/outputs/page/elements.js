// Everything on the page is made here. A string always becomes text, and never markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value != null && value !== false) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const paragraph = (...children) => html("p", {}, children);
const faint = (...children) => html("p", { class: "faint" }, children);
const warning = (...children) => html("p", { class: "warning" }, children);
const pair = (...children) => html("div", { class: "pair" }, children);
const section = (title, ...children) => html("section", {}, html("h2", {}, title), children);
const heading = (title, ...below) =>
  html("div", {}, html("h1", { tabindex: -1, "data-key": "heading" }, title), below);

// `data-key` lets a refresh give the focus and the scroll position back to the same thing.
function table(label, headings, rows, kind) {
  const head = headings.map((each) => (each instanceof Node ? each : html("th", { scope: "col" }, each)));
  const body = rows.map(([first, ...rest]) =>
    html("tr", {}, html("th", { scope: "row" }, first), rest.map((cell) => html("td", {}, cell))));
  const frame = { class: "scroller", role: "region", "aria-label": label, tabindex: 0, "data-key": label };
  return html("div", frame,
    html("table", { class: kind }, html("thead", {}, html("tr", {}, head)), html("tbody", {}, body)));
}

function tiles(entries) {
  const tile = ([label, value, note]) =>
    html("div", { class: "tile" }, html("span", {}, label), html("b", {}, value), html("span", {}, note));
  return html("div", { class: "tiles" }, entries.map(tile));
}
