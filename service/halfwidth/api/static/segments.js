// One parameter's segments side by side on one scale, with their comparisons and their places in a race.

import { doubtsOn } from "./forest.js";
import { basis, count, ends, rounded } from "./numbers.js";
import { decidingValues, entrants, parts } from "./rules.js";
import { Bar, html, Select, Tag } from "./ui.js";
import { change } from "./view.js";

const MOST = 20;

function Place({ label, model: { stop, intervals }, race }) {
  if (!race || label === "(other)") return null;
  const isOutdated = stop.stopped && (stop.contradicted.length > 0 || entrants(stop, race).length < Object.keys(intervals.segments).length);
  const place = `${stop.reason === "best" ? "best" : "leading"}${isOutdated ? " at the stop" : ""}`;
  if (label === stop.best) return html`<${Tag} kind=${isOutdated ? "doubt" : "good"}>${place}<//>`;
  if (stop.contenders.includes(label)) return html`<${Tag} kind="racing">in the race<//>`;
  return !stop.stopped && html`<${Tag}>eliminated<//>`;
}

function Cell({ parameter, model: { intervals, stop }, scale = 1, unit = "" }) {
  if (!parameter) return html`<td />`;
  const { name, estimate, half_width } = parameter;
  return html`<td>
    ${estimate === null ? "–" : rounded(scale * estimate, scale * half_width) + unit}
    <div class="quiet">${ends(parameter, decidingValues(stop, name), { scale, unit })}</div>
    ${doubtsOn(name, intervals).map((doubt) => html`<div class="quiet doubt">${doubt}</div>`)}
  </td>`;
}

// Of many, those that matter most: the leader, the baseline, the contenders, and then the largest.
function shownLabels({ segments }, stop, baseline) {
  const [labels, racing] = [Object.keys(segments), new Set(stop.contenders)];
  const rank = (label) => (label === stop.best || label === baseline ? 0 : racing.has(label) ? 1 : 2);
  const kept = new Set(labels.toSorted((one, other) => rank(one) - rank(other) || segments[other] - segments[one]).slice(0, MOST));
  return labels.filter((label) => kept.has(label));
}

export function Segments({ view, model }) {
  const { info: { spec: { by, compare } }, intervals, stop } = model;
  const all = Object.keys(intervals.segments);
  if (!all.length) return null;
  const [ending, race] = [`[${by}=${all[0]}]`, stop.rule && parts(stop.rule).find(({ best }) => best)];
  const names = intervals.parameters.filter(({ name }) => name.endsWith(ending)).map(({ name }) => name.slice(0, -ending.length));
  const chosen = [view.compared, race?.best].find((name) => names.includes(name)) ?? names[0];
  const parameters = new Map(intervals.parameters.map((each) => [each.name, each]));
  const of = (label, suffix = "") => parameters.get(`${chosen}[${by}=${label}]${suffix}`);
  const labels = shownLabels(intervals, stop, compare?.baseline).filter((label) => of(label));
  const reached = labels.flatMap((label) => [of(label).lower, of(label).upper]).filter((end) => end !== null);
  const more = all.length > MOST ? ` These are ${MOST} of ${count(all.length)}; the table below has them all.` : "";
  return html`<section id="segments" class="card">
    <div class="title">
      <div><h2>Segments</h2><p id="segments-note" class="quiet">${basis(intervals)}, on one scale.${more}</p></div>
      ${names.length > 1 && html`<${Select} id="segment-parameter" label="Parameter" value=${chosen} options=${names} onChoose=${(compared) => change({ compared })} />`}
    </div>
    <div class="scrolling" tabindex="0"><table id="segment-table">
      <thead><tr>
        <th scope="col">${by}</th><th scope="col">Rows</th><th class="bar" /><th scope="col">${chosen}</th>
        ${compare && html`<th scope="col">Difference</th><th scope="col">Lift</th>`}
      </tr></thead>
      <tbody>${labels.map((label) => html`<tr key=${label}>
        <th scope="row">
          <span class="name">${label}</span>
          ${label === compare?.baseline && html`<${Tag}>baseline<//>`}<${Place} label=${label} model=${model} race=${race?.best === chosen && race} />
        </th>
        <td>${count(intervals.segments[label])}</td>
        <td class="bar"><${Bar} parameter=${of(label)} scale=${[Math.min(...reached), Math.max(...reached)]} /></td>
        <${Cell} parameter=${of(label)} model=${model} />
        ${compare && html`<${Cell} parameter=${of(label, ".diff")} model=${model} /><${Cell} parameter=${of(label, ".lift")} model=${model} scale=${100} unit="%" />`}
      </tr>`)}</tbody>
    </table></div>
  </section>`;
}
