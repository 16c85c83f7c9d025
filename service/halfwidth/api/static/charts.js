// The two charts against n.

import { count, html, rounded, svg } from "./dom.js";

const compact = new Intl.NumberFormat("en-US", { notation: "compact" });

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

// `points` are a parameter's readings, each with its n. `marks` may have the row of a drift, the interval
// at the stop with its n, and the values that a rule decides about.
export function drawBand(container, points, { driftRow, stopped, values }) {
  if (tooEarly(container, points)) return;
  const shown = [...points, stopped].filter((point) => point && point.lower !== null);
  const ends = [...shown.flatMap((point) => [point.lower, point.upper]), ...values].filter(Number.isFinite);
  const ns = [...shown.map((point) => point.n), driftRow].filter(Boolean);
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const { picture, x, y, left, width } = axes(container, "The interval against n", ns, [low, high], false);
  const label = (kind, n, height, text) => {
    const isRight = x(n) > width / 2;
    return svg("text", { class: kind, x: x(n) + (isRight ? -7 : 7), y: height, "text-anchor": isRight ? "end" : "start" }, text);
  };
  const along = (end) => points.map((point) => `${x(point.n)},${y(point[end])}`);
  const now = points.at(-1);
  picture.append(
    svg("polygon", { class: "band", points: [...along("upper"), ...along("lower").reverse()].join(" ") }),
    svg("polyline", { class: "trace", points: along("estimate").join(" ") }),
    svg("circle", { class: "dot", cx: x(now.n), cy: y(now.estimate), r: 4 }),
  );
  picture.append(...values.map((value) => svg("line", { class: "target", x1: left, x2: width, y1: y(value), y2: y(value) })));
  if (driftRow) {
    picture.append(
      svg("line", { class: "change", x1: x(driftRow), x2: x(driftRow), y1: y(high), y2: y(low) }),
      label("doubt", driftRow, y(high) + 10, `drift near ${count(driftRow)}`),
    );
  }
  if (shown.includes(stopped)) {
    const kind = stopped.isContradicted ? "doubt" : "goal";
    picture.append(
      svg("line", { class: `latched ${kind}`, x1: x(stopped.n), x2: x(stopped.n), y1: y(stopped.lower), y2: y(stopped.upper) }),
      label(kind, stopped.n, Math.min(y(stopped.lower) + 14, y(low) - 2), "at the stop"),
    );
  }
}

// `goal` is null, or the target half-width with the n of the stop, forecast or past.
export function drawWidth(container, points, goal) {
  if (tooEarly(container, points)) return;
  const now = points.at(-1);
  const atStop = goal?.target && goal.n && (goal.stopped ? goal.reached : now.half_width * Math.sqrt(now.n / goal.n));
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
