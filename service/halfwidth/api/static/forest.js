// The table of intervals: searched, sorted, and shown a page at a time.

import { basis, count, ends, rounded } from "./numbers.js";
import { decidingValues } from "./rules.js";
import { Bar, html, Input, Pager, Select, Tag } from "./ui.js";
import { change } from "./view.js";

const PAGE = 12;
const DOUBTS = { chains: "chains disagree", start: "unsettled start", sorted: "sorted rows", dependence: "dependent rows" };
export const HIGH_RHAT = 1.05;

// Each gives a parameter's key. The smallest comes first, and an unknown one last.
const ORDERS = new Map(Object.entries({
  "Model order": () => 0,
  "Holding back the stop": ({ name }, blocking) => blocking.get(name),
  Name: ({ name }) => name,
  "Largest estimate": ({ estimate }) => (estimate === null ? null : -Math.abs(estimate)),
  "Widest interval": ({ half_width }) => (half_width === null ? -Infinity : -half_width),
  "Smallest p-value": ({ p_value }) => p_value,
  "Highest R-hat": ({ rhat }) => rhat && -rhat,
}));
const byName = new Intl.Collator(undefined, { numeric: true });

function compare(one, other) {
  if (one == null || other == null) return (one == null) - (other == null);
  return typeof one === "string" ? byName.compare(one, other) : (one > other) - (one < other);
}

function listed({ intervals, stop }, wanted, key) {
  const blocking = new Map(stop.blocking.map((name, place) => [name, place]));
  return intervals.parameters
    .filter(({ name }) => name.toLowerCase().includes(wanted.trim().toLowerCase()))
    .sort((one, other) => compare(key(one, blocking), key(other, blocking)));
}

export const doubtsOn = (name, { doubts }) =>
  Object.keys(doubts).filter((cause) => doubts[cause].includes(name)).map((cause) => DOUBTS[cause] ?? cause.replaceAll("_", " "));

function Row({ parameter, model: { intervals, stop, charted }, onChoose }) {
  const { name, rhat, lower, upper, estimate, half_width } = parameter;
  const reach = Math.max(-lower, upper) || 1;
  return html`<button class="row" aria-pressed=${name === charted} onClick=${onChoose}>
    <span class="label">
      <span class="name">${name}</span>
      ${rhat !== null && html`<${Tag} kind=${rhat > HIGH_RHAT ? "doubt" : ""}>R-hat ${rhat.toFixed(2)}<//>`}
      ${doubtsOn(name, intervals).map((doubt) => html`<${Tag} kind="doubt">${doubt}<//>`)}
      ${stop.contradicted.includes(name) && html`<${Tag} kind="doubt">contradicts the stop<//>`}
    </span>
    <${Bar} parameter=${parameter} scale=${[-reach, reach]} />
    <span>${rounded(estimate, half_width)}</span>
    <span class="bounds">${ends(parameter, decidingValues(stop, name))}</span>
  </button>`;
}

export function Forest({ view: { find = "", sort, page: asked }, model }) {
  const order = ORDERS.has(sort) ? sort : "Model order";
  const [found, all] = [listed(model, find, ORDERS.get(order)), model.intervals.parameters.length];
  const wanted = parseInt(asked) || Math.floor(found.findIndex(({ name }) => name === model.charted) / PAGE) + 1;
  const page = Math.max(Math.min(wanted, Math.ceil(found.length / PAGE)), 1);
  const [first, last] = [(page - 1) * PAGE, Math.min(page * PAGE, found.length)];
  const range = found.length > PAGE ? `${count(first + 1)}–${count(last)} of ` : "";
  const total = `${found.length === all ? "" : `${count(found.length)} found among `}${count(all)} parameter${all === 1 ? "" : "s"}`;
  const isContrasted = ({ name, levels }) => levels?.length && model.info.parameters.some((each) => each.includes(`${name}[T.`));
  const declared = (model.info.spec.features ?? []).filter(isContrasted).map(({ name, levels }) => [name, levels[0]]);
  const references = Object.entries({ ...Object.fromEntries(declared), ...model.intervals.references }).map(([name, level]) => ` The reference of ${name} is ${level}.`);
  const choose = (parameter) => {
    change({ parameter, page: found.length > PAGE && page });
    document.getElementById("charts").scrollIntoView({ block: "nearest", behavior: "smooth" });
  };
  return html`<section class="card">
    <div class="title">
      <div>
        <h2>Intervals</h2>
        <p id="forest-note" class="quiet">${basis(model.intervals)}. Each row has its own scale, and the thin line is zero. Choose one to chart it.${references}</p>
      </div>
      ${(all > PAGE / 2 || find) && html`<div id="finder" class="controls">
        <${Input} id="search" type="search" label="Search" value=${find} onType=${(find) => change({ find, page: 1 }, { replace: true })} />
        <${Select} id="sort" label="Sort by" value=${order} options=${[...ORDERS.keys()]} onChoose=${(sort) => change({ sort, page: 1 })} />
      </div>`}
    </div>
    <div id="forest">
      ${found.slice(first, last).map((each) => html`<${Row} key=${each.name} parameter=${each} model=${model} onChoose=${() => choose(each.name)} />`)}
    </div>
    <${Pager} ids=${["earlier", "later"]} hasEarlier=${page > 1} hasLater=${last < found.length} onTurn=${(step) => change({ page: page + step })}>
      <p id="shown" class="quiet">${range}${total}</p>
    <//>
  </section>`;
}
