// A model from a file: its kind and its columns' roles are chosen from a preview.

import { pathOf, Refusal, request } from "./api.js";
import { addRows, create, remove, send } from "./calls.js";
import { Dialog, FileInput, usePreview } from "./dialog.js";
import { count } from "./numbers.js";
import { html, Input, Message, Select, useEffect, useRef, useState } from "./ui.js";
import { go } from "./view.js";

const KINDS = { mean: "Means", linear: "Linear regression", logistic: "Logistic regression", poisson: "Poisson regression", quantile: "Quantile regression" };
// Each but the first three is a field of the spec, which one column fills.
const ROLES = {
  "": "Leave out", feature: "Feature", levels: "Feature with levels", target: "Target", by: "Segment", cluster: "Unit, such as a user",
  chain: "Chain", weight: "Weight", frequency: "Frequency", time: "Time",
};
const isField = (role) => Object.keys(ROLES).indexOf(role) > 2;
const SAMPLE = { kind: "logistic", roles: [["late", "target"]], stop: { half_width: 0.005, parameters: ["hour"] } };

const nameFor = (file) => file.name.split(".")[0].replace(/[^\w-]+/g, "-").replace(/^[_-]+/, "").slice(0, 128) || "model";

// Until a feature is chosen or left out by hand, the service guesses them as `halfwidth fit` does.
function specOf({ kind, tau, baseline, stop, roles }, columns) {
  const chosen = new Map(roles);
  const fields = Object.fromEntries(roles.filter(([, role]) => isField(role) && (role !== "target" || kind !== "mean")).map(([name, role]) => [role, name]));
  const features = columns.flatMap(({ name, is_feature }) => {
    const role = chosen.get(name) ?? (is_feature ? "feature" : "");
    return role === "feature" || (role === "target" && kind === "mean") ? [name] : role === "levels" ? [{ name }] : [];
  });
  return {
    kind, ...fields, ...(roles.some(([, role]) => !isField(role)) && { features }), ...(kind === "quantile" && { tau: Number(tau) }),
    ...(fields.by && baseline && { compare: { baseline } }), ...(stop && { stop }),
  };
}

async function exists(name) {
  try {
    return Boolean(await request("GET", pathOf(name)));
  } catch (error) {
    if (error.status === 404) return false;
    throw error;
  }
}

export function Create({ file: dropped, isSample, ...rest }) {
  const [form, setForm] = useState({ name: "", kind: "mean", tau: "0.5", baseline: "", roles: [] });
  const [columns, setColumns] = useState([]);
  const begun = useRef(null); // a model of ours whose rows may not have arrived
  const set = (changes) => setForm((old) => ({ ...old, ...changes }));
  const choose = (file, more) => {
    set({ file, name: nameFor(file), roles: [], stop: null, baseline: "", independent: null, ...more });
    setColumns([]);
  };
  useEffect(() => {
    if (dropped) choose(dropped);
    else if (isSample) request("GET", "static/data/flights.csv.gz").then((reply) => reply.blob()).then((data) => choose(new File([data], "flights.csv.gz"), SAMPLE));
  }, [dropped]);
  const { file, name, kind, roles } = form;
  const wanted = specOf(form, columns);
  const preview = usePreview(file, wanted);
  useEffect(() => {
    if (preview.columns) setColumns(preview.columns);
  }, [preview.columns]);
  const unit = preview.unit !== form.independent && preview.unit; // it would narrow the intervals unseen, so it needs an answer
  const isReady = preview.isCurrent && preview.spec && name && !unit;
  const calls = isReady ? [create(name, preview.spec), addRows(name, file, preview)] : [];

  async function act() {
    if (begun.current?.name !== name || begun.current.file !== file) {
      if (await exists(name)) throw new Error(`There is already a model ${name}. Choose another name, or add rows to that one.`);
      begun.current = { name, file };
    }
    await send(calls[0]);
    try {
      await send(calls[1]);
    } catch (error) {
      if (!(error instanceof Refusal && error.status < 500)) throw new Error(`${name} was created, but its rows may not have arrived. Press Create again: none will count twice.`);
      await send(remove(name));
      begun.current = null;
      throw error;
    }
    go({ model: name });
  }

  const assign = (column, role) => set({ stop: null, ...(role === "by" && { baseline: "" }), roles: [...roles.filter(([other, its]) => other !== column && !(isField(role) && its === role)), [column, role]] });
  const offered = Object.entries(ROLES).filter(([role]) => role !== "target" || kind !== "mean");
  const roleOf = ({ name, is_feature }) => {
    const role = new Map(roles).get(name) ?? (is_feature ? "feature" : "");
    return role === "target" && kind === "mean" ? "feature" : role;
  };
  const lacksTarget = kind !== "mean" && !wanted.target && columns.length > 0;
  return html`<${Dialog} title="A new model" verb="Create" calls=${calls} problem=${lacksTarget ? "Choose the column that is the target." : unit ? `Say whether ${unit} is the unit.` : preview.problem} act=${act} ...${rest}>
    <${FileInput} file=${file} onChoose=${choose} />
    ${file && html`<div class="fields">
      <${Input} id="new-name" label="Name" value=${name} required onType=${(name) => set({ name })} />
      <${Select} id="new-kind" label="Kind" value=${kind} options=${Object.entries(KINDS)} onChoose=${(kind) => set({ kind, stop: null })} />
      ${kind === "quantile" && html`<${Input} id="new-tau" label="Quantile" value=${form.tau} onType=${(tau) => set({ tau })} />`}
      ${wanted.by && html`<${Select} id="new-baseline" label="Compare with" value=${form.baseline} options=${[["", "No baseline"], ...(preview.labels ?? [])]} onChoose=${(baseline) => set({ baseline })} />`}
    </div>`}
    <ul id="columns">${columns.map((column) => html`<li key=${column.name}>
      <${Select} label=${column.name} value=${roleOf(column)} options=${offered} onChoose=${(role) => assign(column.name, role)} />
      <span class="quiet">${column.values.join(", ")}</span>
    </li>`)}</ul>
    ${file && html`<p id="preview" class="quiet" role="status">${!preview.isCurrent ? "Reading the file…" : preview.spec && `${count(preview.rows)} rows can be used.`}</p>`}
    ${unit && html`<div id="unit" class="warning">
      <p>The column ${unit} has ids that repeat. Rows that share one are seldom independent, and the intervals would then be too narrow.</p>
      <div class="buttons">
        <button id="is-unit" type="button" onClick=${() => assign(unit, "cluster")}>Make it the unit</button>
        <button id="is-no-unit" type="button" onClick=${() => set({ independent: unit })}>The rows are independent</button>
      </div>
    </div>`}
    ${preview.notes?.map((text) => html`<p class="warning"><${Message} text=${text} /></p>`)}
  <//>`;
}
