// What can be done to a model: add rows, set its rule, and delete it.

import { addRows, newKey, remove, send, setRule } from "./calls.js";
import { Dialog, FileInput, usePreview } from "./dialog.js";
import { count } from "./numbers.js";
import { html, Input, Message, Select, useEffect, useState } from "./ui.js";
import { go, withModel } from "./view.js";

export function AddRows({ model: { info }, file: dropped, ...rest }) {
  const [{ file, receipt, repeat = "" }, setChoice] = useState({});
  useEffect(() => {
    if (dropped) setChoice({ file: dropped });
  }, [dropped]);
  const { media_type, key, problem } = usePreview(file);
  const calls = media_type && !receipt ? [addRows(info.name, file, { media_type, key: key + repeat })] : [];

  async function act() {
    const reply = await send(calls[0]);
    const receipt = { ...(await reply.json()), isReplay: reply.headers.has("Idempotent-Replayed") };
    setChoice((now) => (now.file === file ? { ...now, receipt } : now));
    return true;
  }

  const type = ({ target: { value } }) => setChoice(value.trim() ? { file: new File([value], "rows.txt") } : {});
  return html`<${Dialog} title="Add rows to ${info.name}" verb="Add" calls=${calls} problem=${problem} act=${act} ...${rest}>
    <${FileInput} file=${file} onChoose=${(file) => setChoice({ file })} />
    <label>Or paste them<textarea id="pasted" rows="4" placeholder=${info.columns.join(",")} onInput=${type} /></label>
    <div id="receipt" role="status">${receipt?.isReplay ? html`
      <p class="warning">These ${count(receipt.accepted)} rows were added before, and have not been counted again.${" "}
        <button id="again" type="button" class="link" onClick=${() => setChoice({ file, repeat: `-${newKey()}` })}>They are new rows with the same values</button></p>` : receipt && html`
      <p class="good">${count(receipt.accepted)} rows were added and ${count(receipt.skipped)} skipped. The model has ${count(receipt.n)}.</p>
      ${receipt.warnings?.map((text) => html`<p class="warning"><${Message} text=${text} /></p>`)}`}
    </div>
  <//>`;
}

const RULES = {
  half_width: "Each half-width is at most", relative: "Each half-width, as a share of its estimate, is at most",
  excludes: "An interval leaves out", above: "An interval is above", below: "An interval is below",
  within: "Each interval is within", best: "A segment is the best, to within", json: "Any rule, as JSON",
};
const OPTIONS = { level: "Level", min_n: "Fewest rows", max_n: "Most rows" };
const MOST_CHOICES = 500;

function fieldsOf(rule) {
  const { level, min_n, max_n, parameters, best, goal, tolerance, ...others } = rule ?? { relative: "" };
  const [[kind, value] = ["best", tolerance], ...more] = Object.entries(others);
  const isSimple = kind in RULES && !more.length && !(parameters?.length > 1) && (typeof value !== "object" || kind === "within");
  const [low = "", high = ""] = isSimple ? [value].flat() : [];
  const json = JSON.stringify(rule ?? { half_width: 0.01 }, null, 1);
  return { kind: isSimple ? kind : "json", low, high, parameter: best ?? parameters?.[0] ?? "", goal: goal ?? "min", level, min_n, max_n, json };
}

function ruleOf({ kind, low, high, parameter, goal, json, ...fields }) {
  if (kind === "json") return JSON.parse(json);
  const number = (text) => {
    const written = String(text).trim().replace(/\s*%$/, "e-2");
    if (written === "" || !Number.isFinite(Number(written))) throw new SyntaxError(text === "" ? "" : `"${text}" is not a number such as 0.05 or 5%.`);
    return Number(written);
  };
  const isShare = kind === "relative" || parameter.endsWith(".lift");
  const unclear = isShare && [low, high].find((text) => Math.abs(Number(text)) >= 1);
  if (unclear) throw new SyntaxError(`This is a share, so ${unclear} would mean ${100 * unclear}%. Write it with its % sign.`);
  const options = Object.fromEntries(Object.keys(OPTIONS).filter((name) => String(fields[name] ?? "").trim()).map((name) => [name, number(fields[name])]));
  if (kind === "best") return { best: parameter, goal, tolerance: number(low), ...options };
  return { [kind]: kind === "within" ? [number(low), number(high)] : number(low), ...(parameter && { parameters: [parameter] }), ...options };
}

export function SetRule({ model: { info, stop }, ...rest }) {
  const [fields, setFields] = useState(() => fieldsOf(stop.rule));
  const set = (name) => (value) => setFields((old) => ({ ...old, [name]: value }));
  const { kind } = fields;
  const own = [...new Set(info.parameters.filter((name) => name.includes(`[${info.spec.by}=`)).map((name) => name.split(`[${info.spec.by}=`)[0]))];
  const needsOne = info.spec.by && ["above", "below", "within"].includes(kind) && info.parameters.length > 0;
  const names = kind === "best" ? own : [...new Set(["", fields.parameter, ...info.parameters.slice(0, MOST_CHOICES)])];
  if (needsOne) names.shift();
  const parameter = names.includes(fields.parameter) ? fields.parameter : names[0];
  let [calls, problem] = [[], null];
  try {
    calls = [setRule(info.name, ruleOf({ ...fields, parameter }))];
  } catch (error) {
    problem = error.message;
  }
  const field = (name, label, more) => html`<${Input} id="rule-${name}" label=${label} value=${fields[name] ?? ""} onType=${set(name)} ...${more} />`;
  return html`<${Dialog} title="The rule of ${info.name}" verb="Set" calls=${calls} problem=${problem} act=${() => send(calls[0])} ...${rest}>
    <${Select} id="rule-kind" label="Stop when" value=${kind} options=${Object.entries(RULES).filter(([name]) => name !== "best" || info.spec.by)} onChoose=${set("kind")} />
    ${kind === "json" ? html`<label>Rule<textarea id="rule-json" rows="6" value=${fields.json} onInput=${(event) => set("json")(event.target.value)} /></label>` : html`
      <div class="fields">
        ${field("low", kind === "within" ? "From" : "Value")}${kind === "within" && field("high", "To")}
        <${Select} id="rule-parameter" label="Parameter" value=${parameter} options=${names.map((name) => [name, name || "All"])} onChoose=${set("parameter")} />
        ${kind === "best" && html`<${Select} id="rule-goal" label="Best is" value=${fields.goal} options=${[["min", "lowest"], ["max", "highest"]]} onChoose=${set("goal")} />`}
      </div>
      <div class="fields">${Object.entries(OPTIONS).map(([name, label]) => field(name, label, { placeholder: { level: "0.95", min_n: "100" }[name] }))}</div>`}
    ${stop.stopped && html`<p class="warning">Another rule clears the stop at n = ${count(stop.stopped_at)}.</p>`}
  <//>`;
}

export function Delete({ model: { info }, view, ...rest }) {
  const [key] = useState(newKey);
  const call = remove(info.name);

  async function act() {
    await send({ ...call, idempotencyKey: key });
    go(withModel(view, ""));
  }

  return html`<${Dialog} title="Delete ${info.name}?" verb="Delete" kind="danger" calls=${[call]} act=${act} ...${rest}>
    <p>Its ${count(info.n)} rows will be gone for good.</p>
  <//>`;
}
