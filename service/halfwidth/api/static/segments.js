// One parameter's segments side by side on one scale, with their comparisons and their places in a race.

import { byId, count, html, rounded, svg } from "./dom.js";
import { doubtsOn } from "./forest.js";

const MOST = 20;

const nameOf = (parameter, by, label) => `${parameter}[${by}=${label}]`;

// The parameters that every segment has, by their plain names.
function plainNames({ parameters, segments }, by) {
  const ending = nameOf("", by, Object.keys(segments)[0]);
  return parameters.filter(({ name }) => name.endsWith(ending)).map(({ name }) => name.slice(0, -ending.length));
}

function place(label, { stop }, { compare }) {
  const tag = (text, kind = "") => html("span", { class: `tag ${kind}` }, text);
  const tags = label === compare?.baseline ? [tag("baseline")] : [];
  if (!stop.rule?.best || label === "(other)") return tags;
  if (label === stop.best) return [...tags, tag(stop.reason === "best" ? "best" : "leading", "good")];
  if (stop.contenders.includes(label)) return [...tags, tag("in the race", "racing")];
  return stop.stopped ? tags : [...tags, tag("eliminated")];
}

function bar({ estimate, lower, upper }, [low, high]) {
  const plot = svg("svg", { "aria-hidden": "true" });
  if (lower === null) return plot;
  const at = (value) => `${2 + (96 * (value - low)) / (high - low)}%`;
  plot.append(
    svg("line", { class: "interval", x1: at(lower), x2: at(upper), y1: "50%", y2: "50%" }),
    svg("circle", { class: "dot", cx: at(estimate), cy: "50%", r: 4 }),
  );
  return plot;
}

function figure(parameter, update, scale = 1, unit = "") {
  if (!parameter) return html("td", {});
  const text = (value) => rounded(value === null ? null : scale * value, scale * parameter.half_width) + (value === null ? "" : unit);
  const bounds = parameter.status === "ok" ? `${text(parameter.lower)} to ${text(parameter.upper)}` : parameter.status.replace("_", " ");
  const doubts = doubtsOn(parameter.name, update).map((doubt) => html("div", { class: "quiet doubt" }, doubt));
  return html("td", {}, text(parameter.estimate), html("div", { class: "quiet" }, bounds), ...doubts);
}

// Of many, those that matter most: the leader, the baseline, the contenders, and then the largest.
function shownLabels(labels, { segments, stop }, { compare }) {
  const racing = new Set(stop.contenders);
  const rank = (label) => (label === stop.best || label === compare?.baseline ? 0 : racing.has(label) ? 1 : 2);
  const kept = new Set([...labels].sort((one, other) => rank(one) - rank(other) || segments[other] - segments[one]).slice(0, MOST));
  return labels.filter((label) => kept.has(label));
}

export function drawSegments({ spec }, update) {
  const all = Object.keys(update.segments);
  byId("segments").hidden = !all.length;
  if (!all.length) return;
  const [choice, names] = [byId("segment-parameter"), plainNames(update, spec.by)];
  if (JSON.stringify([...choice.options].map(({ value }) => value)) !== JSON.stringify(names)) {
    choice.replaceChildren(...names.map((name) => new Option(name, name, false, name === update.stop.rule?.best)));
  }
  choice.parentElement.hidden = names.length < 2;
  const parameters = new Map(update.parameters.map((each) => [each.name, each]));
  const of = (label, suffix = "") => parameters.get(nameOf(choice.value, spec.by, label) + suffix);
  const labels = shownLabels(all, update, spec).filter((label) => of(label));
  const ends = labels.flatMap((label) => [of(label).lower, of(label).upper]).filter((end) => end !== null);
  const range = [Math.min(...ends), Math.max(...ends)];
  const headings = [spec.by, "Rows", "", choice.value, ...(spec.compare ? ["Difference", "Lift"] : [])];
  const row = (label) =>
    html("tr", {},
      html("th", { scope: "row" }, html("span", { class: "name" }, label), ...place(label, update, spec)),
      html("td", {}, count(update.segments[label])),
      html("td", { class: "bar" }, bar(of(label), range)),
      figure(of(label), update),
      ...(spec.compare ? [figure(of(label, ".diff"), update), figure(of(label, ".lift"), update, 100, "%")] : []),
    );
  const head = html("tr", {}, ...headings.map((text, at) => html("th", at === 2 ? { class: "bar" } : { scope: "col" }, text)));
  byId("segment-table").replaceChildren(html("thead", {}, head), html("tbody", {}, ...labels.map(row)));
  const more = all.length > MOST ? ` These are ${MOST} of ${count(all.length)}; the table below has them all.` : "";
  byId("segments-note").textContent = `${Number((100 * update.level).toPrecision(8))}% by ${update.method}, on one scale.${more}`;
}
