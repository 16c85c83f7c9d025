// One model's view.

import { drawBand, drawForest, drawWidth } from "./charts.js";
import { byId, count, html } from "./dom.js";

const STATUSES = { ok: "OK", warming_up: "Warming up", diverged: "Diverged" };

function readings(history, name) {
  const all = history.points.map(({ n, parameters }) => ({ n, ...parameters.find((parameter) => parameter.name === name) }));
  // The first intervals are so wide that they would flatten the rest.
  const since = (all.at(-1)?.n ?? 0) / 200;
  return all.filter((point) => point.status === "ok" && point.n >= since);
}

function goalFor(stop, name, now) {
  const watched = stop.parameters.find((parameter) => parameter.name === name);
  if (!watched || !now) return null;
  const { half_width, relative, relative_sd } = stop.rule;
  const target = half_width ?? (relative ? relative * Math.abs(now.estimate) : relative_sd * now.std_error * Math.sqrt(now.ess));
  return { target, n: stop.estimated_n, stopped: stop.stopped, reached: watched.half_width };
}

function stopFigure(stop) {
  if (stop.stopped) return [stop.reason === "max_n" ? "Reached max_n" : "Stopped at", `n = ${count(stop.stopped_at)}`];
  if (!stop.rule) return ["Stopping rule", "None"];
  return ["Forecast stop", stop.estimated_n ? `n ≈ ${count(stop.estimated_n)}` : "Not yet known"];
}

export function drawModel({ info, update, history, ruleHistory, parameter }) {
  const { stop } = update;
  const name = [parameter, stop.rule?.parameters?.[0], ...info.parameters].find((each) => info.parameters.includes(each));
  const percent = (level) => `${Number((100 * level).toPrecision(8))}%`;
  const text = {
    name: info.name,
    subtitle: [info.spec.kind, info.spec.target && `target ${info.spec.target}`, info.spec.solver].filter(Boolean).join(" · "),
    rows: count(update.n),
    status: STATUSES[update.status],
    "stop-label": stopFigure(stop)[0],
    stop: stopFigure(stop)[1],
    "band-title": `Interval for ${name}`,
    "band-note": `${percent(history.level)} by ${history.method}, against rows`,
    "width-title": `Half-width for ${name}`,
    "width-note": `${percent(ruleHistory.level)} by ${history.method}, against rows`,
  };
  if (stop.rule?.method && stop.rule.method !== history.method) text["width-note"] += `. The rule uses ${stop.rule.method}.`;
  for (const [id, value] of Object.entries(text)) byId(id).textContent = value;
  byId("status").className = update.status;
  byId("stop").className = stop.stopped && stop.reason !== "max_n" ? "good" : "";
  const warnings = new Set([...update.warnings, ...(stop.rule ? stop.warnings : [])]);
  byId("warnings").replaceChildren(...[...warnings].map((warning) => html("li", {}, warning)));
  byId("model").hidden = false;

  drawForest(byId("forest"), update.parameters, name);
  drawBand(byId("band"), readings(history, name));
  const widths = readings(ruleHistory, name);
  drawWidth(byId("width"), widths, goalFor(stop, name, widths.at(-1)));
}
