// One model's view. Every number in it is from one answer, whose own method and level it is labelled with.

import { Charts } from "./charts.js";
import { download } from "./download.js";
import { Forest, HIGH_RHAT } from "./forest.js";
import { count, percent } from "./numbers.js";
import { Segments } from "./segments.js";
import { html, Message, Select } from "./ui.js";
import { Verdict } from "./verdict.js";
import { change } from "./view.js";

const STATUSES = { ok: "OK", warming_up: "Warming up", diverged: "Diverged" };
const LEVELS = [0.8, 0.9, 0.95, 0.99, 0.999];

const Figure = ({ id, label, kind, children }) => html`<div class="card" id="${id}-card"><dt>${label}</dt><dd id=${id} class=${kind}>${children}</dd></div>`;

function Stop({ stop }) {
  let [label, value] = ["Forecast stop", stop.estimated_n ? `n ≈ ${count(stop.estimated_n)}` : "Not yet known"];
  if (!stop.rule) [label, value] = ["Stopping rule", "None"];
  if (stop.stopped) [label, value] = [stop.reason === "max_n" ? "Reached max_n" : "Stopped at", `n = ${count(stop.stopped_at)}`];
  const kind = stop.contradicted.length ? "doubt" : stop.stopped && stop.reason !== "max_n" ? "good" : "";
  return html`<${Figure} id="stop" label=${stop.contradicted.length ? `${label}, since contradicted` : label} kind=${kind}>${value}<//>`;
}

function Figures({ model: { info, intervals, stop } }) {
  const { chains, clusters, burn_in, rows_used } = intervals.diagnostics;
  const { window } = info.spec;
  const rhat = intervals.parameters.reduce((highest, each) => Math.max(highest, each.rhat ?? 0), 0);
  const used = window ? `In the window${window.time ? ` of ${window.time}` : ""}` : "Left out as warm-up";
  const isDoubted = intervals.status === "ok" && Object.keys(intervals.doubts).length > 0;
  const groups = chains === undefined ? "Units" : rhat ? "Chains · highest R-hat" : "Chains";
  return html`<dl class="figures">
    <${Figure} id="rows" label="Rows">${count(intervals.n)}<//>
    ${(window || burn_in !== undefined) && html`<${Figure} id="used" label=${used}>${count((window ? rows_used : burn_in) ?? 0)}<//>`}
    <${Figure} id="status" label="Status" kind=${isDoubted ? "doubt" : intervals.status}>${isDoubted ? "See the warnings" : STATUSES[intervals.status]}<//>
    ${(chains ?? clusters) !== undefined && html`<${Figure} id="groups" label=${groups} kind=${rhat > HIGH_RHAT ? "doubt" : ""}>
      ${count(chains ?? clusters ?? 0) + (rhat ? ` · ${rhat.toFixed(2)}` : "")}<//>`}
    <${Stop} stop=${stop} />
  </dl>`;
}

// The stop repeats a warning for the watched parameters, so two that begin alike but for their names are one.
function warnings({ intervals: { warnings: own }, stop }) {
  const form = (warning) => warning.replace(/('[^']*'(, )?)+( and \d+ more)?/g, "").split(". ")[0];
  return [...own, ...(stop.rule ? stop.warnings : []).filter((warning) => !own.map(form).includes(form(warning)))];
}

export function Model({ view, model, isOld, open }) {
  const { info: { name, spec, methods }, intervals } = model;
  const [method, level] = [view.method || intervals.method, Number(view.level) || intervals.level];
  const levels = [...new Set([...LEVELS, level])].sort().map((each) => [String(each), percent(each)]);
  const about = [spec.kind, spec.formula ?? (spec.target && `target ${spec.target}`), spec.by && `by ${spec.by}`, spec.solver];
  return html`<div id="model">
    <div class="title">
      <div><h1 id="name">${name}</h1><p id="subtitle" class="quiet">${about.filter(Boolean).join(" · ")}</p></div>
      <div class="controls">
        <${Select} id="method" label="Method" value=${method} options=${methods} onChoose=${(method) => change({ method })} />
        <${Select} id="level" label="Level" value=${String(level)} options=${levels} onChoose=${(level) => change({ level })} />
        <button id="download" aria-disabled=${isOld} onClick=${() => isOld || download(intervals)}>Download CSV</button>
        ${open && html`<button id="add-rows" onClick=${() => open("rows")}>Add rows</button>
          <button id="set-rule" onClick=${() => open("rule")}>Set rule</button>
          <button id="delete" onClick=${() => open("delete")}>Delete</button>`}
      </div>
    </div>
    <div id="numbers" class=${isOld ? "old" : ""} aria-busy=${isOld}>
      <${Figures} model=${model} />
      <${Verdict} model=${model} />
      <ul id="warnings">${warnings(model).map((text) => html`<li class="warning"><${Message} text=${text} /></li>`)}</ul>
      <${Segments} view=${view} model=${model} />
      <${Charts} model=${model} />
      <${Forest} view=${view} model=${model} />
    </div>
  </div>`;
}
