// The forest plot and the two charts against n.

import { count, html, rounded, svg } from "./dom.js";

const compact = new Intl.NumberFormat("en-US", { notation: "compact" });

function interval(parameter) {
  const plot = svg("svg", { "aria-hidden": "true" }, svg("line", { class: "zero", x1: "50%", x2: "50%", y1: 0, y2: "100%" }));
  if (parameter.lower === null) return plot;
  const reach = Math.max(-parameter.lower, parameter.upper);
  const at = (value) => `${50 + (48 * value) / reach}%`;
  plot.append(
    svg("line", { class: "interval", x1: at(parameter.lower), x2: at(parameter.upper), y1: "50%", y2: "50%" }),
    svg("circle", { class: "dot", cx: at(parameter.estimate), cy: "50%", r: 4 }),
  );
  return plot;
}

// Rows are kept and refilled, so that an update does not take away the focus or swallow a click.
export function drawForest(container, parameters, chosen) {
  if (container.children.length !== parameters.length) {
    container.replaceChildren(...parameters.map(() => html("button", { class: "row" })));
  }
  parameters.forEach((parameter, k) => {
    const row = container.children[k];
    const [estimate, lower, upper] = ["estimate", "lower", "upper"].map((end) => rounded(parameter[end], parameter.half_width));
    row.dataset.name = parameter.name;
    row.setAttribute("aria-pressed", parameter.name === chosen);
    row.replaceChildren(
      html("span", { class: "name" }, parameter.name),
      interval(parameter),
      html("span", {}, estimate),
      html("span", { class: "bounds" }, parameter.status === "ok" ? `${lower} to ${upper}` : parameter.status.replace("_", " ")),
    );
  });
}

function linearTicks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= 6);
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.min(Math.floor(high / step) - first + 1, 7) }, (_, k) => (first + k) * step);
  return values.map((value) => [value, rounded(value, step, 1)]);
}

function logTicks(low, high, label) {
  const span = Math.log10(high / low);
  const ticks = [];
  for (let power = Math.floor(Math.log10(low)); power <= Math.log10(high); power += Math.ceil(span / 6)) {
    ticks.push(...(span < 0.7 ? [1, 1.5, 2, 3, 5, 7] : span < 2.2 ? [1, 2, 5] : [1]).map((factor) => factor * 10 ** power));
  }
  return ticks.filter((value) => value >= low && value <= high).map((value) => [value, label(value)]);
}

// Axes in the container, with n on a log scale. Returns the picture and the two scales.
function axes(container, title, ns, [low, high], logarithmic) {
  const { clientWidth: width, clientHeight: height } = container;
  const yTicks = logarithmic ? logTicks(low, high, (value) => String(Number(value.toPrecision(2)))) : linearTicks(low, high);
  const left = 12 + 7.5 * Math.max(2, ...yTicks.map(([, label]) => label.length));
  const [first, last] = [Math.min(...ns), Math.max(...ns) * 1.1];
  const warp = logarithmic ? Math.log : (value) => value;
  const x = (n) => left + ((width - left - 14) * Math.log(n / first)) / Math.log(last / first);
  const y = (value) => 8 + ((height - 34) * (warp(high) - warp(value))) / (warp(high) - warp(low));
  const picture = svg("svg", { width, height, role: "img", "aria-label": title });
  for (const [value, label] of yTicks) {
    picture.append(
      svg("line", { class: "grid", x1: left, x2: width, y1: y(value), y2: y(value) }),
      svg("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, label),
    );
  }
  for (const [n, label] of logTicks(first, last, compact.format)) {
    picture.append(svg("text", { x: x(n), y: height - 6, "text-anchor": "middle" }, label));
  }
  container.replaceChildren(picture);
  return { picture, x, y, left, width };
}

function tooEarly(container, points) {
  if (!points.length) container.replaceChildren(html("p", { class: "quiet" }, "No interval yet."));
  return !points.length;
}

// `points` are a parameter's readings, each with its n.
export function drawBand(container, points) {
  if (tooEarly(container, points)) return;
  const low = Math.min(...points.map((point) => point.lower));
  const high = Math.max(...points.map((point) => point.upper));
  const { picture, x, y } = axes(container, "The interval against n", points.map((point) => point.n), [low, high], false);
  const along = (end) => points.map((point) => `${x(point.n)},${y(point[end])}`);
  const now = points.at(-1);
  picture.append(
    svg("polygon", { class: "band", points: [...along("upper"), ...along("lower").reverse()].join(" ") }),
    svg("polyline", { class: "trace", points: along("estimate").join(" ") }),
    svg("circle", { class: "dot", cx: x(now.n), cy: y(now.estimate), r: 4 }),
  );
}

// `goal` is null, or the target half-width with the n of the stop, forecast or past.
export function drawWidth(container, points, goal) {
  if (tooEarly(container, points)) return;
  const now = points.at(-1);
  const atStop = goal?.n && (goal.stopped ? goal.reached : now.half_width * Math.sqrt(now.n / goal.n));
  const widths = [...points.map((point) => point.half_width), goal?.target, atStop].filter(Boolean);
  const ns = [...points.map((point) => point.n), goal?.n].filter(Boolean);
  const range = [Math.min(...widths) / 1.6, Math.max(...widths) * 1.1];
  const { picture, x, y, left, width } = axes(container, "The half-width against n", ns, range, true);
  if (goal?.target) {
    picture.append(
      svg("line", { class: "target", x1: left, x2: width, y1: y(goal.target), y2: y(goal.target) }),
      svg("text", { class: "goal", x: left + 4, y: y(goal.target) - 6 }, `target ${Number(goal.target.toPrecision(3))}`),
    );
  }
  picture.append(
    svg("polyline", { class: "trace", points: points.map((point) => `${x(point.n)},${y(point.half_width)}`).join(" ") }),
    svg("circle", { class: "dot", cx: x(now.n), cy: y(now.half_width), r: 4 }),
  );
  if (!atStop) return;
  if (!goal.stopped) picture.append(svg("line", { class: "forecast", x1: x(now.n), y1: y(now.half_width), x2: x(goal.n), y2: y(atStop) }));
  const label = `${goal.stopped ? "stopped at" : "forecast"} ${count(goal.n)}`;
  picture.append(
    svg("circle", { class: "goal", cx: x(goal.n), cy: y(atStop), r: 4.5 }),
    svg("text", { class: "goal", x: x(goal.n), y: y(atStop) + 19, "text-anchor": x(goal.n) > width / 2 ? "end" : "start" }, label),
  );
}
