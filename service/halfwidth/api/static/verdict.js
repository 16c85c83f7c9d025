// What holds the stop back, or what it decided, on which interval and at what level.

import { doubtsOn } from "./forest.js";
import { basis, count, ends, percent, plain, rounded } from "./numbers.js";
import { decidingValues, DECISIONS, decisionsOn, entrants, parts } from "./rules.js";
import { html } from "./ui.js";
import { change } from "./view.js";

const MOST_REASONS = 3;

const named = (parameters, name) => parameters.find((each) => each.name === name);
const interval = ({ stop, bases }, name) => `${ends(named(stop.parameters, name), decidingValues(stop, name))} (${basis(bases[name])})`;

function whyBlocking(model, name) {
  const { stop, intervals } = model;
  const [parameter, doubts] = [named(stop.parameters, name), doubtsOn(name, intervals)];
  if (!parameter || parameter.half_width === null) return "has no interval yet";
  if (parts(stop.rule).some(({ best }) => best) && stop.contenders.length > 1) {
    return stop.best === null ? "needs more rows" : `has not been told apart from the leader, ${stop.best}`;
  }
  if (doubts.length) return `is under a warning: ${doubts.join(", ")}`;
  const excess = parameter.half_width / stop.targets[name];
  const decisions = decisionsOn(stop, name);
  const undecided = decisions.length && !decisions.some(({ isMade }) => isMade) && decisions.map(({ words }) => words).join(", and ");
  const tooWide = excess > 1 && `is ${excess < 1.1 ? `${Math.ceil(100 * excess - 100)}% wider than` : `${plain(excess, 2)} times as wide as`} its target`;
  if (tooWide) return `is ${interval(model, name)}, which ${tooWide}`;
  if (undecided && !excess) return `is ${interval(model, name)}, which ${undecided}`;
  const failed = (check) => stop.checks.find((each) => each.name === check && each.parameter === name);
  if (failed("ess_target")) return `has an effective sample size of ${count(Math.floor(parameter.ess))}, and needs ${count(failed("ess_target").threshold)}`;
  if (failed("rhat")) return `has ${failed("rhat").value === null ? "no R-hat yet" : `an R-hat of ${parameter.rhat.toFixed(3)}`}, and needs ${failed("rhat").threshold} or less`;
  return "is narrow enough, but its width is not yet reliable";
}

// A title, the parameters that it is about, and the rest of a sentence for each.
function verdict(model) {
  const { stop, intervals } = model;
  const watched = stop.parameters.map(({ name }) => name);
  if (!stop.stopped) return ["What holds the stop back", stop.blocking, (name) => whyBlocking(model, name)];
  const when = stop.first_row ? `in rows ${count(stop.first_row)} to ${count(stop.stopped_at)}` : "at the stop";
  const was = (name) => (named(stop.parameters, name).status === "ok" ? `was ${interval(model, name)} ${when}` : "had no interval at the stop");
  if (stop.contradicted.length) {
    const now = (name) => named(intervals.parameters, name);
    return ["Later rows contradict the stop", stop.contradicted, (name) => `${was(name)}, and is now ${rounded(now(name).estimate, now(name).half_width)}`];
  }
  if (stop.reason === "best") {
    const race = parts(stop.rule).find(({ best }) => best);
    const winner = watched.filter((name) => name.startsWith(`${race.best}[`) && name.endsWith(`=${stop.best}]`));
    const [among, all] = [entrants(stop, race).length, Object.keys(intervals.segments).length];
    const claim = `is the ${race.goal === "min" ? "lowest" : "highest"}${among < all ? " of those" : ""}, or within ${plain(race.tolerance)} of it`;
    return [among < all ? `${stop.best} was best of the first ${count(among)} segments` : `${stop.best} is best`, winner.slice(0, 1), (name) => `${claim}, with ${percent(stop.rule.level ?? 0.95)} confidence, and ${was(name)}`];
  }
  if (stop.reason in DECISIONS) {
    const made = (name) => decisionsOn(stop, name).filter(({ isMade }) => isMade).map(({ words }) => words).join(" and ");
    return ["Decided", watched.filter(made), (name) => `${was(name)}, which ${made(name)}`];
  }
  if (stop.reason === "max_n") return ["Nothing was decided before max_n", watched, was];
  if (stop.reason === "ess") {
    return ["Enough effective rows", watched, (name) => `${was(name)}, with an effective sample size of ${count(Math.floor(named(stop.parameters, name).ess))}`];
  }
  const hadDecisions = watched.some((name) => decisionsOn(stop, name).length);
  const asked = (name) => (name in stop.targets ? `, where the rule asked for ±${plain(stop.targets[name], 3)}` : "");
  const narrow = (name) => `${was(name)}, so it was known to within ±${plain(named(stop.parameters, name).half_width, 2)}${asked(name)}`;
  return [hadDecisions ? "Precise enough, and none of the rule's decisions was made" : "Precise enough", watched, narrow];
}

// Why these intervals are not those of the charts and the table.
function differences({ stop, intervals, bases }, names) {
  const [own, ruleLevel] = [bases[names[0]], stop.rule.level ?? 0.95];
  if (!own) return [];
  const isAnother = own.method !== intervals.method || percent(own.level) !== percent(intervals.level);
  const shared = own.level > ruleLevel + 1e-9 && `The rule shares its error rate of ${percent(1 - ruleLevel)} among its parameters and decisions, so each has ${percent(own.level)}.`;
  const oneSided = own.level < ruleLevel - 1e-9 && `The rule looks at one end only, and at ${percent(own.level)} that end keeps its level of ${percent(ruleLevel)}.`;
  const later = stop.stopped && intervals.n > stop.stopped_at && `They are as of row ${count(intervals.n)}, and the stop stays as it was at row ${count(stop.stopped_at)}.`;
  return [shared, oneSided, (isAnother || later) && `The charts and the table show ${basis(intervals)}.`, later].filter(Boolean);
}

export function Verdict({ model }) {
  const { stop } = model;
  if (!stop.rule) return null;
  const [title, names, sentence] = verdict(model);
  const awaited = stop.checks.find(({ name }) => name === "min_n");
  const more = names.length > MOST_REASONS ? [`And ${count(names.length - MOST_REASONS)} more.`] : [];
  return (stop.stopped || names.length > 0 || awaited) && html`<section id="verdict" class="card">
    <h2 id="verdict-title">${title}</h2>
    <ul id="reasons">
      ${names.slice(0, MOST_REASONS).map((name) => html`<li key=${name}>
        <button class="link" onClick=${() => change({ parameter: name })}>${name}</button> ${sentence(name)}.
      </li>`)}
      ${awaited && html`<li>The rule's <code>min_n</code> allows no stop before ${count(awaited.threshold)} rows.</li>`}
    </ul>
    <p id="verdict-note" class="quiet">${[...more, ...differences(model, names)].join(" ")}</p>
  </section>`;
}
