// The table of intervals: searched, sorted, and shown a page at a time.

import { byId, count, html, rounded, svg } from "./dom.js";

const PAGE = 12;
const DOUBTS = {
  chains: "chains disagree", drift: "drift", stuck: "stuck", start: "unsettled start",
  sorted: "sorted rows", dependence: "dependent rows", "few rows": "few rows",
};
export const HIGH_RHAT = 1.05;

// Each gives a parameter's key. The smallest comes first, and an unknown one last.
const ORDERS = {
  "Model order": () => 0,
  "Holding back the stop": ({ name }, blocking) => blocking.get(name),
  Name: ({ name }) => name,
  "Largest estimate": ({ estimate }) => (estimate === null ? null : -Math.abs(estimate)),
  "Widest interval": ({ half_width }) => (half_width === null ? -Infinity : -half_width),
  "Smallest p-value": ({ p_value }) => p_value,
  "Highest R-hat": ({ rhat }) => rhat && -rhat,
};
const byName = new Intl.Collator(undefined, { numeric: true });
byId("sort").append(...Object.keys(ORDERS).map((order) => new Option(order)));

function compare(one, other) {
  if (one == null || other == null) return (one == null) - (other == null);
  return typeof one === "string" ? byName.compare(one, other) : (one > other) - (one < other);
}

function listed({ parameters, stop }) {
  const [wanted, key] = [byId("search").value.trim().toLowerCase(), ORDERS[byId("sort").value]];
  const blocking = new Map(stop.blocking.map((name, place) => [name, place]));
  return parameters
    .filter(({ name }) => name.toLowerCase().includes(wanted))
    .sort((one, other) => compare(key(one, blocking), key(other, blocking)));
}

export function doubtsOn(name, { doubts }) {
  return Object.keys(doubts).filter((cause) => doubts[cause].includes(name)).map((cause) => DOUBTS[cause] ?? cause);
}

function interval(parameter) {
  const plot = svg("svg", { "aria-hidden": "true" }, svg("line", { class: "zero", x1: "50%", x2: "50%", y1: 0, y2: "100%" }));
  if (parameter.lower === null) return plot;
  const reach = Math.max(-parameter.lower, parameter.upper);
  const at = (value) => `${50 + (48 * value) / reach}%`;
  plot.append(
    svg("line", { class: "interval", x1: at(parameter.lower), x2: at(parameter.upper), y1: "50%", y2: "50%" }),
    svg("circle", { class: "dot", cx: at(parameter.estimate), cy: "50%", r: 4 }),
  );
  return plot;
}

function tags({ name, rhat }, update) {
  const tag = (text, isBad) => html("span", { class: isBad ? "tag doubt" : "tag" }, text);
  return [
    ...(rhat === null ? [] : [tag(`R-hat ${rhat.toFixed(2)}`, rhat > HIGH_RHAT)]),
    ...doubtsOn(name, update).map((doubt) => tag(doubt, true)),
    ...(update.stop.contradicted.includes(name) ? [tag("contradicts the stop", true)] : []),
  ];
}

function drawPager(found, all, first) {
  const range = found > PAGE ? `${count(first + 1)}–${count(Math.min(first + PAGE, found))} of ` : "";
  const total = `${count(all)} parameter${all === 1 ? "" : "s"}`;
  byId("shown").textContent = found === all ? range + total : `${range}${count(found)} found among ${total}`;
  byId("earlier").hidden = byId("later").hidden = found <= PAGE;
  byId("earlier").disabled = first === 0;
  byId("later").disabled = first + PAGE >= found;
  byId("finder").hidden = all <= PAGE / 2 && !byId("search").value;
}

// Returns the page that it drew. With none given, that is the chosen parameter's.
export function drawForest(update, chosen, page) {
  const [found, container] = [listed(update), byId("forest")];
  page ??= Math.floor(found.findIndex(({ name }) => name === chosen) / PAGE);
  page = Math.max(Math.min(page, Math.ceil(found.length / PAGE) - 1), 0);
  const parameters = found.slice(page * PAGE, (page + 1) * PAGE);
  drawPager(found.length, update.parameters.length, page * PAGE);
  // Rows are kept and refilled, so that an update does not take away the focus or swallow a click.
  if (container.children.length !== parameters.length) {
    container.replaceChildren(...parameters.map(() => html("button", { class: "row" })));
  }
  parameters.forEach((parameter, k) => {
    const row = container.children[k];
    const [estimate, lower, upper] = ["estimate", "lower", "upper"].map((end) => rounded(parameter[end], parameter.half_width));
    row.dataset.name = parameter.name;
    row.setAttribute("aria-pressed", parameter.name === chosen);
    row.replaceChildren(
      html("span", { class: "label" }, html("span", { class: "name" }, parameter.name), ...tags(parameter, update)),
      interval(parameter),
      html("span", {}, estimate),
      html("span", { class: "bounds" }, parameter.status === "ok" ? `${lower} to ${upper}` : parameter.status.replace("_", " ")),
    );
  });
  return page;
}
