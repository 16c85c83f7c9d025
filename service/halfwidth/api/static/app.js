// What is shown when: the key form, the first steps, or the list and one model, kept up to date.

import { feed, get, key, Refusal } from "./api.js";
import { byId, count, html } from "./dom.js";
import { download } from "./download.js";
import { chosen, drawModel } from "./model.js";

const view = { after: null, next: null, listed: "", name: null, method: null, parameter: null, page: null, update: null };
let following = new AbortController();

const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

function showPage(id) {
  for (const page of ["login", "welcome", "layout"]) byId(page).hidden = page !== id;
}

function showConnection(text) {
  byId("connection").textContent = text;
  byId("connection").className = text === "Live" ? "good" : "";
}

function firstSteps() {
  const models = new URL("v1/models", location.href).href;
  const header = key.get() ? " \\\n  -H \"Authorization: Bearer $HALFWIDTH_API_KEY\"" : "";
  return `curl -X PUT ${models}/first${header} \\
  -d '{"kind": "mean", "features": ["x"], "stop": {"half_width": 0.01}}'

awk 'BEGIN { print "x"; for (i = 0; i < 2000; i++) print rand() }' |
curl ${models}/first/observations${header} \\
  -H 'Content-Type: text/csv' --data-binary @-`;
}

function redraw() {
  if (view.update) drawModel(view);
}

function listItem({ name, kind, n, stopped }) {
  const about = html("span", { class: "quiet" }, `${kind} · ${count(n)}${stopped ? " · stopped" : ""}`);
  const current = name === view.name ? { "aria-current": "page" } : {};
  return html("li", {}, html("a", { href: `#${name}`, ...current }, html("strong", {}, name), about));
}

async function refreshList() {
  try {
    const { models, next } = await get("", { after: view.after, limit: 50 });
    showConnection("Live");
    if (byId("welcome").hidden) byId("first-steps").textContent = firstSteps();
    showPage(models.length || next || view.after ? "layout" : "welcome");
    const wanted = location.hash.slice(1) || view.name || models[0]?.name;
    if (wanted && wanted !== view.name) {
      Object.assign(view, { name: wanted, method: null, parameter: null, page: null, update: null });
      byId("search").value = "";
      byId("model").hidden = true;
      follow();
    }
    const listed = JSON.stringify([models, view.name]);
    if (listed !== view.listed) byId("models").replaceChildren(...models.map(listItem));
    Object.assign(view, { next, listed });
    byId("next-page").hidden = !next;
    byId("first-page").hidden = !view.after;
  } catch (error) {
    if (error.status !== 401) return showConnection(error instanceof Refusal ? error.message : "Reconnecting…");
    showConnection("");
    showPage("login");
    byId("login-error").textContent = key.get() ? "That key was not accepted." : "";
  }
}

// The history is fetched for the charted parameter alone, since a model may have thousands.
async function show(info, update, signal) {
  const [path, level] = [`/${encodeURIComponent(view.name)}/history`, Number(byId("level").value)];
  const parameters = chosen({ update, parameter: view.parameter });
  const ruleLevel = update.stop.rule ? (update.stop.rule.level ?? 0.95) : level;
  const history = await get(path, { level, parameters }, signal);
  const ruleHistory = ruleLevel === level ? history : await get(path, { level: ruleLevel, parameters }, signal);
  const latest = view.update?.n > update.n && view.info === info ? view.update : update;
  if (parameters !== chosen({ update, parameter: view.parameter })) return show(info, latest, signal); // chosen meanwhile
  Object.assign(view, { info, update: latest, history, ruleHistory, charted: parameters });
  byId("problem").hidden = true;
  redraw();
}

async function followOnce(signal) {
  const path = `/${encodeURIComponent(view.name)}`;
  let info = await get(path, {}, signal);
  if (!info.methods.includes(view.method)) view.method = info.spec.stop?.excludes === undefined ? info.methods[0] : "anytime";
  byId("method").replaceChildren(...info.methods.map((method) => new Option(method, method, false, method === view.method)));
  for await (const update of feed(`${path}/events`, { level: Number(byId("level").value), method: view.method }, signal)) {
    const hasOtherNames = String(update.parameters.map(({ name }) => name)) !== String(info.parameters);
    if (hasOtherNames || update.n < view.update?.n) info = await get(path, {}, signal); // it has new levels, or was replaced
    await show(info, update, signal);
  }
}

function choose(name) {
  if (name === undefined) return;
  view.parameter = name;
  byId("charts").scrollIntoView({ block: "nearest", behavior: "smooth" });
  show(view.info, view.update, following.signal).catch(() => {}); // the feed reports any trouble
}

function showRows(page) {
  view.page = page;
  redraw();
}

async function follow() {
  following.abort();
  const { signal } = (following = new AbortController());
  document.title = `${view.name} · halfwidth`;
  while (!signal.aborted) {
    try {
      await followOnce(signal);
    } catch (error) {
      if (error instanceof Refusal && [404, 409, 422].includes(error.status)) {
        view.update = null;
        byId("problem").textContent = error.message;
        byId("problem").hidden = false;
        byId("model").hidden = true;
      }
    }
    await pause(1000);
  }
}

function turnPage(after) {
  view.after = after;
  refreshList();
}

byId("login").onsubmit = (event) => {
  event.preventDefault();
  key.set(byId("key").value.trim());
  refreshList();
};
byId("method").onchange = byId("level").onchange = () => {
  view.method = byId("method").value;
  follow();
};
byId("forest").onclick = (event) => choose(event.target.closest(".row")?.dataset.name);
byId("reasons").onclick = (event) => choose(event.target.dataset.name);
byId("search").oninput = byId("sort").onchange = () => showRows(0);
byId("segment-parameter").onchange = redraw;
byId("earlier").onclick = () => showRows(view.page - 1);
byId("later").onclick = () => showRows(view.page + 1);
byId("download").onclick = () => download(view.update);
byId("next-page").onclick = () => turnPage(view.next);
byId("first-page").onclick = () => turnPage(null);
addEventListener("hashchange", refreshList);
addEventListener("resize", redraw);

for (;;) {
  if (!document.hidden && byId("login").hidden) await refreshList();
  await pause(1500);
}
