// What holds the stop back, or how it came and whether it still stands.

import { byId, count, html, rounded } from "./dom.js";
import { doubtsOn } from "./forest.js";

const MOST_REASONS = 3;

const range = ({ lower, upper, half_width }) => `${rounded(lower, half_width)} to ${rounded(upper, half_width)}`;
const leavesOut = ({ lower, upper }, value) => lower !== null && (value < lower || upper < value);

function whyBlocking(parameter, update) {
  const { rule, targets } = update.stop;
  const doubts = doubtsOn(parameter.name, update);
  if (parameter.half_width === null) return "has no interval yet";
  if (rule.best) return update.stop.best === null ? "needs more rows" : `has not been told apart from the leader, ${update.stop.best}`;
  if (doubts.length) return `is under a warning: ${doubts.join(", ")}`;
  const excess = parameter.half_width / targets[parameter.name];
  if (excess > 1) return `is ${excess < 1.1 ? `${Math.ceil(100 * excess - 100)}% wider than` : `${Number(excess.toPrecision(2))} times as wide as`} its target`;
  if (!excess && "excludes" in rule && !leavesOut(parameter, rule.excludes)) return `is ${range(parameter)}, which still includes ${rule.excludes}`;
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
    const winner = stop.parameters.filter(({ name }) => name.startsWith(`${stop.rule.best}[`) && name.endsWith(`=${stop.best}]`));
    const level = Number((100 * (stop.rule.level ?? 0.95)).toPrecision(8));
    const claim = () => `is the ${stop.rule.goal === "min" ? "lowest" : "highest"}, or within ${stop.rule.tolerance} of it, with ${level}% confidence`;
    return [`${stop.best} is best`, winner.slice(0, 1).map(({ name }) => name), claim];
  }
  if (stop.reason === "excludes") {
    const decided = stop.parameters.filter((each) => leavesOut(each, stop.rule.excludes)).map(({ name }) => name);
    return ["What decided", decided, (name) => `was ${range(watched.get(name))} at the stop, which leaves out ${stop.rule.excludes}`];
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
