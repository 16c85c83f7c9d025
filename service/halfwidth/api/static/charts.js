// The two charts against n. They draw no interval of another method or level without its name.

import { basis, count, plain, rounded } from "./numbers.js";
import { decidingValues } from "./rules.js";
import { html, useLayoutEffect, useRef, useState } from "./ui.js";

const compact = new Intl.NumberFormat("en-US", { notation: "compact" });
const [EARLIEST, WIDEST] = [200, 15]; // times fewer rows, and times as wide, as now. Others would flatten the rest

function linearTicks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= 6);
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.min(Math.floor(high / step) - first + 1, 7) }, (_, k) => (first + k) * step);
  return values.map((value) => [value, rounded(value, step, { digits: 1 })]);
}

function logTicks(low, high, label) {
  const span = Math.log10(high / low);
  const ticks = [];
  for (let power = Math.floor(Math.log10(low)); power <= Math.log10(high); power += Math.ceil(span / 6)) {
    ticks.push(...(span < 0.7 ? [1, 1.5, 2, 3, 5, 7] : span < 2.2 ? [1, 2, 5] : [1]).map((factor) => factor * 10 ** power));
  }
  return ticks.filter((value) => value >= low && value <= high).map((value) => [value, label(value)]);
}

// Axes with n on a log scale. `draw` gets the two scales, and ways to draw a level and a label.
function Chart({ id, title, note, ns, values, isLogarithmic, draw }) {
  const box = useRef();
  const [{ width, height }, setSize] = useState({ width: 0, height: 0 });
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([{ contentRect }]) => setSize(contentRect));
    observer.observe(box.current);
    return () => observer.disconnect();
  }, []);

  function picture() {
    const [least, most] = [Math.min(...values), Math.max(...values)];
    const [low, high] = isLogarithmic ? [least / 1.6, most * 1.1] : [least, most];
    const ticks = isLogarithmic ? logTicks(low, high, (value) => plain(value, 2)) : linearTicks(low, high);
    const left = 12 + 7.5 * Math.max(2, ...ticks.map(([, text]) => text.length));
    const [first, last] = [Math.min(...ns), Math.max(...ns) * 1.1];
    const warp = isLogarithmic ? Math.log : (value) => value;
    const x = (n) => left + ((width - left - 14) * Math.log(n / first)) / Math.log(last / first);
    const y = (value) => 8 + ((height - 34) * (warp(high) - warp(value))) / (warp(high) - warp(low));
    const level = (kind, value) => html`<line class=${kind} x1=${left} x2=${width} y1=${y(value)} y2=${y(value)} />`;
    const label = (kind, n, at, text) =>
      html`<text class="label ${kind}" x=${x(n) + (x(n) > width / 2 ? -7 : 7)} y=${at} text-anchor=${x(n) > width / 2 ? "end" : "start"}>${text}</text>`;
    return html`<svg width=${width} height=${height} role="img" aria-label="${title}, ${note}">
      ${ticks.map(([value, text]) => html`${level("grid", value)}<text x=${left - 8} y=${y(value) + 4} text-anchor="end">${text}</text>`)}
      ${logTicks(first, last, compact.format).map(([n, text]) => html`<text x=${x(n)} y=${height - 6} text-anchor="middle">${text}</text>`)}
      ${draw({ x, y, level, label, low, high, first })}
    </svg>`;
  }

  return html`<section class="card">
    <h2 id="${id}-title">${title}</h2><p id="${id}-note" class="quiet">${note}</p>
    <div id=${id} class="chart" ref=${box}>${!values.length ? html`<p class="quiet">No interval yet.</p>` : width > 0 && picture()}</div>
  </section>`;
}

function readings({ history, intervals, charted }) {
  const now = { n: intervals.n, ...intervals.parameters.find(({ name }) => name === charted) };
  const past = history.points.filter(({ n }) => n < now.n && n >= now.n / EARLIEST).map(({ n, parameters }) => ({ n, ...parameters[0] }));
  const known = [...past, now].filter((point) => point.status === "ok");
  return known.slice(known.findIndex((point) => point.half_width <= WIDEST * known.at(-1).half_width));
}

function Band({ model: { info, intervals, stop, bases, charted: name }, points, bounded, note }) {
  // A segment counts its own rows, and the axis counts all.
  const driftRow = !info.spec.by && intervals.doubts.drift?.includes(name) && intervals.diagnostics.drift_row;
  const atStop = stop.stopped && stop.parameters.find((each) => each.name === name && each.lower !== null);
  const [marks, now, kind] = [decidingValues(stop, name), points.at(-1), stop.contradicted.includes(name) ? "doubt" : "goal"];
  const reached = [...bounded, atStop].filter(Boolean).flatMap(({ lower, upper }) => [lower, upper]);
  const draw = ({ x, y, level, label, low, high }) => {
    const along = (line, end) => line.map((point) => `${x(point.n)},${y(point[end])}`);
    const bar = (style, n, { lower, upper }) => html`<line class=${style} x1=${x(n)} x2=${x(n)} y1=${y(lower)} y2=${y(upper)} />`;
    return html`<polygon class="band" points=${[...along(bounded, "upper"), ...along(bounded, "lower").reverse()].join(" ")} />
      <polyline class="trace" points=${along(points, "estimate").join(" ")} />
      ${bounded.includes(now) && bar("interval", now.n, now)}
      <circle class="dot" cx=${x(now.n)} cy=${y(now.estimate)} r="4" />
      ${marks.map((value) => level("target", value))}
      ${driftRow && [bar("change", driftRow, { lower: low, upper: high }), label("doubt", driftRow, y(high) + 10, `drift near ${count(driftRow)}`)]}
      ${atStop && [bar(`latched ${kind}`, stop.stopped_at, atStop),
        label(kind, stop.stopped_at, Math.min(y(atStop.lower) + 14, y(low) - 2), `at the stop, ${basis(bases[name])}`)]}`;
  };
  const ns = [...points.map(({ n }) => n), driftRow, atStop && stop.stopped_at].filter(Boolean);
  const values = bounded.length ? [...reached, ...points.map(({ estimate }) => estimate), ...marks] : [];
  return html`<${Chart} id="band" title="Interval for ${name}" note=${note} ns=${ns} values=${values} draw=${draw} />`;
}

function Width({ model: { intervals, stop, bases, charted: name }, points, note }) {
  const [now, isTheRules] = [points.at(-1), name in bases && basis(bases[name]) === basis(intervals)];
  const target = isTheRules && stop.targets[name];
  const end = now && target && stop.estimated_n;
  const atEnd = end && (stop.stopped ? stop.parameters.find((each) => each.name === name).half_width : now.half_width * Math.sqrt(now.n / end));
  const draw = ({ x, y, level, label, first }) => html`
    ${target && [level("target", target), label("goal", first, y(target) - 6, `target ${plain(target, 3)}`)]}
    <polyline class="trace" points=${points.map((point) => `${x(point.n)},${y(point.half_width)}`).join(" ")} />
    <circle class="dot" cx=${x(now.n)} cy=${y(now.half_width)} r="4" />
    ${atEnd && !stop.stopped && html`<line class="forecast" x1=${x(now.n)} y1=${y(now.half_width)} x2=${x(end)} y2=${y(atEnd)} />`}
    ${atEnd && html`<circle class="goal" cx=${x(end)} cy=${y(atEnd)} r="4.5" />
      ${label("goal", end, y(atEnd) + 19, `${stop.stopped ? "stopped at" : "forecast"} ${count(end)}`)}`}`;
  const other = name in stop.targets && name in bases && !isTheRules ? ` The rule's target is for ${basis(bases[name])}, so it is not drawn.` : "";
  const values = now ? [...points.map(({ half_width }) => half_width), target, atEnd].filter(Boolean) : [];
  const ns = [...points.map(({ n }) => n), end].filter(Boolean);
  return html`<${Chart} id="width" title="Half-width for ${name}" note=${note + other} ns=${ns} values=${values} isLogarithmic draw=${draw} />`;
}

export function Charts({ model }) {
  const { history, intervals, charted } = model;
  if (!charted) return null;
  const [points, hasPast] = [readings(model), history.method === intervals.method];
  const bounded = points.filter(({ n }) => hasPast || n === intervals.n);
  const note = `${basis(intervals)}, against rows.${hasPast ? "" : " Earlier intervals are not kept for this method, so only the present one is drawn."}`;
  return html`<div id="charts">
    <${Band} model=${model} points=${points} bounded=${bounded} note=${note} />
    <${Width} model=${model} points=${bounded} note=${note} />
  </div>`;
}
