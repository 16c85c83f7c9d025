// One model's view.

import { drawBand, drawWidth } from "./charts.js";
import { byId, count, html } from "./dom.js";
import { drawForest, HIGH_RHAT } from "./forest.js";
import { drawSegments } from "./segments.js";
import { decidingValues, drawStopFigure, drawVerdict } from "./verdict.js";

const STATUSES = { ok: "OK", warming_up: "Warming up", diverged: "Diverged" };

function readings(history, name) {
  const all = history.points.map(({ n, parameters }) => ({ n, ...parameters.find((parameter) => parameter.name === name) }));
  // The first intervals are so wide that they would flatten the rest.
  const since = (all.at(-1)?.n ?? 0) / 200;
  const known = all.filter((point) => point.status === "ok" && point.n >= since);
  return known.slice(known.findIndex((point) => point.half_width <= 15 * known.at(-1).half_width));
}

// The user's choice, or else the parameter that most needs a look.
export function chosen({ update, parameter }) {
  const { stop, doubts } = update;
  const names = new Set(update.parameters.map(({ name }) => name));
  const likely = [parameter, ...stop.contradicted, ...stop.blocking, ...Object.values(doubts).flat(), ...stop.parameters.map(({ name }) => name)];
  return likely.find((name) => names.has(name)) ?? update.parameters[0]?.name;
}

function drawGroups({ diagnostics: { chains, clusters }, parameters }) {
  const rhat = parameters.reduce((highest, each) => Math.max(highest, each.rhat ?? 0), 0);
  byId("groups-card").hidden = chains === undefined && clusters === undefined;
  byId("groups-label").textContent = chains === undefined ? "Units" : rhat ? "Chains · highest R-hat" : "Chains";
  byId("groups").textContent = count(chains ?? clusters ?? 0) + (rhat ? ` · ${rhat.toFixed(2)}` : "");
  byId("groups").className = rhat > HIGH_RHAT ? "doubt" : "";
}

function drawRowsUsed({ diagnostics: { burn_in, rows_used } }, { window }) {
  byId("used-card").hidden = !window && burn_in === undefined;
  byId("used-label").textContent = window ? `In the window${window.time ? ` of ${window.time}` : ""}` : "Left out as warm-up";
  byId("used").textContent = count((window ? rows_used : burn_in) ?? 0);
}

function drawCharts({ update, history, ruleHistory, charted: name }) {
  const { stop } = update;
  byId("charts").hidden = name === undefined;
  if (name === undefined) return;
  const percent = (level) => `${Number((100 * level).toPrecision(8))}%`;
  const watched = stop.parameters.find((parameter) => parameter.name === name);
  const values = watched ? decidingValues(stop.rule, name) : [];
  const ruleMethod = name in stop.targets || !values.length ? stop.rule?.method : "anytime";
  const note = ruleMethod && ruleMethod !== history.method ? `. The rule uses ${ruleMethod}.` : "";
  byId("band-title").textContent = `Interval for ${name}`;
  byId("band-note").textContent = `${percent(history.level)} by ${history.method}, against rows`;
  byId("width-title").textContent = `Half-width for ${name}`;
  byId("width-note").textContent = `${percent(ruleHistory.level)} by ${history.method}, against rows${note}`;
  drawBand(byId("band"), readings(history, name), {
    driftRow: update.doubts.drift?.includes(name) && update.diagnostics.drift_row,
    stopped: stop.stopped && watched && { ...watched, n: stop.stopped_at, isContradicted: stop.contradicted.includes(name) },
    values,
  });
  const goal = watched && { target: stop.targets[name], n: stop.estimated_n, stopped: stop.stopped, reached: watched.half_width };
  drawWidth(byId("width"), readings(ruleHistory, name), goal);
}

// The stop repeats a warning for the watched parameters, so two that differ only in their names are one.
function warnings({ warnings: own, stop }) {
  const form = (warning) => warning.replace(/('[^']*'(, )?)+( and \d+ more)?/g, "");
  return [...own, ...(stop.rule ? stop.warnings : []).filter((warning) => !own.map(form).includes(form(warning)))];
}

export function drawModel(view) {
  const { info: { name, spec }, update } = view;
  byId("name").textContent = name;
  byId("subtitle").textContent = [spec.kind, spec.formula ?? (spec.target && `target ${spec.target}`), spec.by && `by ${spec.by}`, spec.solver].filter(Boolean).join(" · ");
  byId("rows").textContent = count(update.n);
  byId("status").textContent = STATUSES[update.status];
  byId("status").className = update.status;
  byId("warnings").replaceChildren(...warnings(update).map((warning) => html("li", {}, warning)));
  byId("model").hidden = false;
  drawRowsUsed(update, spec);
  drawGroups(update);
  drawStopFigure(update.stop);
  drawVerdict(update);
  drawSegments(view.info, update);
  drawCharts(view);
  view.page = drawForest(update, view.charted, view.page);
}
