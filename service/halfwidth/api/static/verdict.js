// What holds the stop back, or how it came and whether it still stands.

import { byId, count, html, rounded } from "./dom.js";
import { doubtsOn } from "./forest.js";

const MOST_REASONS = 3;

const range = ({ lower, upper, half_width }) => `${rounded(lower, half_width)} to ${rounded(upper, half_width)}`;
const leavesOut = ({ lower, upper }, value) => lower !== null && (value < lower || upper < value);

// For each kind of decision: whether an interval has made it, and how to say that it has, or has not.
const DECISIONS = {
  excludes: [leavesOut, (value) => `leaves out ${value}`, (value) => `still includes ${value}`],
  above: [({ lower }, value) => lower !== null && lower > value, (value) => `is above ${value}`, (value) => `is not all above ${value}`],
  below: [({ upper }, value) => upper !== null && upper < value, (value) => `is below ${value}`, (value) => `is not all below ${value}`],
  within: [({ lower, upper }, [low, high]) => lower !== null && low < lower && upper < high, (ends) => `is within ${ends.join(" to ")}`, (ends) => `is not all within ${ends.join(" to ")}`],
};

// The rule and its members, each with the parameters that it inherits.
function parts(rule, parameters) {
  const own = { ...rule, parameters: rule.parameters ?? parameters };
  return [own, ...(rule.any ?? rule.all ?? []).flatMap((member) => parts(member, own.parameters))];
}

// Pairs of a decision's kind and its value. A plain name stands for that parameter in every segment.
function decisionsOn(rule, name) {
  const isMeant = (given) => given === name || given === name.replace(/\[[^[]*\](?=(\.diff|\.lift)?$)/, "");
  const watching = parts(rule).filter(({ parameters }) => parameters?.some(isMeant) ?? true);
  return watching.flatMap((part) => Object.keys(DECISIONS).filter((kind) => kind in part).map((kind) => [kind, part[kind]]));
}

export const decidingValues = (rule, name) => decisionsOn(rule, name).flatMap(([, value]) => value);

function whyBlocking(parameter, update) {
  const { rule, targets } = update.stop;
  const doubts = doubtsOn(parameter.name, update);
  if (parameter.half_width === null) return "has no interval yet";
  if (parts(rule).some(({ best }) => best) && update.stop.contenders.length > 1) return update.stop.best === null ? "needs more rows" : `has not been told apart from the leader, ${update.stop.best}`;
  if (doubts.length) return `is under a warning: ${doubts.join(", ")}`;
  const excess = parameter.half_width / targets[parameter.name];
  if (excess > 1) return `is ${excess < 1.1 ? `${Math.ceil(100 * excess - 100)}% wider than` : `${Number(excess.toPrecision(2))} times as wide as`} its target`;
  const decisions = excess ? [] : decisionsOn(rule, parameter.name);
  if (decisions.length && !decisions.some(([kind, value]) => DECISIONS[kind][0](parameter, value))) {
    return `is ${range(parameter)}, which ${decisions.map(([kind, value]) => DECISIONS[kind][2](value)).join(", and ")}`;
  }
  const failed = (check) => update.stop.checks.find((each) => each.name === check && each.parameter === parameter.name);
  if (failed("ess_target")) return `has an effective sample size of ${count(Math.floor(parameter.ess))}, and needs ${count(failed("ess_target").threshold)}`;
  if (failed("rhat")) return `has ${failed("rhat").value === null ? "no R-hat yet" : `an R-hat of ${parameter.rhat.toFixed(3)}`}, and needs ${failed("rhat").threshold} or less`;
  return "is narrow enough, but its width is not yet reliable";
}

// A title, the parameters that it is about with a sentence for each, and perhaps a note.
function verdict(update) {
  const { stop } = update;
  const [watched, now] = [stop, update].map(({ parameters }) => new Map(parameters.map((each) => [each.name, each])));
  if (stop.contradicted.length) {
    const moved = (name) => `was ${range(watched.get(name))} at the stop, and is now ${rounded(now.get(name).estimate, now.get(name).half_width)}`;
    return ["Later rows contradict the stop", stop.contradicted, moved];
  }
  if (stop.reason === "best") {
    const race = parts(stop.rule).find(({ best }) => best);
    const winner = stop.parameters.filter(({ name }) => name.startsWith(`${race.best}[`) && name.endsWith(`=${stop.best}]`));
    const level = Number((100 * (stop.rule.level ?? 0.95)).toPrecision(8));
    const claim = () => `is the ${race.goal === "min" ? "lowest" : "highest"}, or within ${race.tolerance} of it, with ${level}% confidence`;
    return [`${stop.best} is best`, winner.slice(0, 1).map(({ name }) => name), claim];
  }
  if (stop.reason in DECISIONS) {
    const [isMade, wording] = DECISIONS[stop.reason];
    const made = (name) => decisionsOn(stop.rule, name).find(([kind, value]) => kind === stop.reason && isMade(watched.get(name), value));
    const when = stop.first_row ? `in rows ${count(stop.first_row)} to ${count(stop.stopped_at)}` : "at the stop";
    return ["What decided", [...watched.keys()].filter(made), (name) => `was ${range(watched.get(name))} ${when}, which ${wording(made(name)[1])}`];
  }
  return ["What holds the stop back", stop.blocking, (name) => whyBlocking(watched.get(name), update)];
}

export function drawVerdict(update) {
  const [title, names, sentence] = verdict(update);
  const more = names.length - MOST_REASONS;
  const reason = (name) => html("li", {}, html("button", { class: "link", "data-name": name }, name), ` ${sentence(name)}.`);
  const reasons = names.slice(0, MOST_REASONS).map(reason);
  byId("verdict").hidden = !names.length;
  byId("verdict-title").textContent = title;
  byId("verdict-note").textContent = more > 0 ? `And ${count(more)} more.` : "";
  const text = (items) => [...items].map((item) => item.textContent).join();
  if (text(reasons) !== text(byId("reasons").children)) byId("reasons").replaceChildren(...reasons);
}

export function drawStopFigure(stop) {
  let [label, value] = ["Forecast stop", stop.estimated_n ? `n ≈ ${count(stop.estimated_n)}` : "Not yet known"];
  if (!stop.rule) [label, value] = ["Stopping rule", "None"];
  if (stop.stopped) [label, value] = [stop.reason === "max_n" ? "Reached max_n" : "Stopped at", `n = ${count(stop.stopped_at)}`];
  byId("stop-label").textContent = stop.contradicted.length ? `${label}, since contradicted` : label;
  byId("stop").textContent = value;
  byId("stop").className = stop.contradicted.length ? "doubt" : stop.stopped && stop.reason !== "max_n" ? "good" : "";
}
