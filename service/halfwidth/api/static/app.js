// What is shown when: the key form, the first steps, or the list and one model.

import { AddRows, Delete, SetRule } from "./actions.js";
import { key, Refusal, useFeed } from "./api.js";
import { Create } from "./create.js";
import { Model } from "./model.js";
import { count } from "./numbers.js";
import { html, Input, Message, Pager, render, useEffect, useLayoutEffect, useState } from "./ui.js";
import { change, link, useView, withModel } from "./view.js";

const DIALOGS = { create: Create, rows: AddRows, rule: SetRule, delete: Delete };

function connection({ isCurrent, isLate, error }) {
  if (isCurrent) return "Live";
  if (error instanceof Refusal) return error.status === 401 ? "" : "Refused";
  return error?.name === "TypeError" ? "Reconnecting…" : isLate || error ? "No answer" : "Updating…";
}

function Login({ onKey }) {
  const submit = (event) => {
    event.preventDefault();
    key.set(event.target.elements.key.value.trim());
    onKey();
  };
  return html`<form id="login" class="card" onSubmit=${submit}>
    <h1>This service needs a key</h1>
    <p class="quiet">A read-only key is enough to look. It stays in this tab.</p>
    <label>API key <input id="key" type="password" autocomplete="off" required /></label>
    <button class="primary">Connect</button>
    <p id="login-error" class="error" role="alert">${key.get() && "That key was not accepted."}</p>
  </form>`;
}

function Welcome({ open }) {
  const models = new URL("v1/models", location.href).href;
  const header = key.get() ? ' \\\n  -H "Authorization: Bearer $HALFWIDTH_API_KEY"' : "";
  const steps = `curl -X PUT ${models}/first${header} \\
  -d '{"kind": "mean", "stop": {"half_width": 0.01}}'

awk 'BEGIN { print "x"; for (i = 0; i < 2000; i++) print rand() }' |
curl ${models}/first/observations${header} \\
  -H 'Content-Type: text/csv' --data-binary @-`;
  return html`<section id="welcome" class="card">
    <h1>No models yet</h1>
    ${open && html`<p>Drop a table on this page, or begin with 100,000 flights from New York.</p>
      <div class="buttons">
        <button id="sample" class="primary" onClick=${() => open("create", { isSample: true })}>Try the sample flights</button>
        <button id="new" onClick=${() => open("create")}>Choose a file</button>
      </div>`}
    <p>A model that a program creates appears here by itself.</p>
    <pre id="first-steps" tabindex="0">${steps}</pre>
  </section>`;
}

function List({ view, page: { models, next }, open }) {
  const trail = view.after?.split(",") ?? []; // where each earlier page ended
  const turn = (step) => change({ after: (step > 0 ? [...trail, next] : trail.slice(0, -1)).join(",") });
  return html`<nav aria-label="Models">
    <div class="finder">
      <${Input} id="model-search" type="search" label="Models" placeholder="Search" value=${view.search ?? ""}
        onType=${(search) => change({ search, after: "" }, { replace: true })} />
      ${open && html`<button id="new" onClick=${() => open("create")}>New</button>`}
    </div>
    <ul id="models">
      ${models.map(({ name, kind, n, stopped }) => html`<li key=${name}>
        <a href=${link(withModel(view, name))} aria-current=${name === view.model ? "page" : null}>
          <strong>${name}</strong><span class="quiet">${kind} · ${count(n)}${stopped ? " · stopped" : ""}</span>
        </a>
      </li>`)}
    </ul>
    ${!models.length && html`<p class="quiet">No model is found.</p>`}
    <${Pager} ids=${["previous-page", "next-page"]} hasEarlier=${trail.length > 0} hasLater=${Boolean(next)} onTurn=${turn} />
  </nav>`;
}

function Content({ view, feed, open }) {
  const { page, model, problem } = feed.answer;
  const isEmpty = !(page.models.length || page.next || view.search || view.after || view.model);
  if (isEmpty) return html`<${Welcome} open=${open} />`;
  const isShown = model?.info.name === view.model;
  const why = feed.error instanceof Refusal ? feed.error.message : feed.error || feed.isLate ? "The service does not answer." : null;
  return html`<div id="layout">
    <${List} view=${view} page=${page} open=${open} />
    <main id="main" tabindex="-1">
      ${why && html`<p id="old" class="warning" role="alert">These numbers are old. <${Message} text=${why} /></p>`}
      ${problem && feed.isCurrent && html`<div id="problem" class="card" role="alert">
        <p class="error"><${Message} text=${problem} /></p>
        ${(view.method || view.level) && html`<a class="link" href=${link(withModel(view, view.model))}>Show it with its defaults</a>`}
      </div>`}
      ${isShown && html`<${Model} key=${view.model} view=${view} model=${model} isOld=${!feed.isCurrent} open=${open} />`}
      ${!isShown && !feed.isCurrent && html`<p class="quiet">Loading ${view.model}…</p>`}
    </main>
  </div>`;
}

function App() {
  const view = useView();
  const [attempt, setAttempt] = useState(0);
  const [dialog, setDialog] = useState(null);
  const { model, method, level, parameter, search } = view;
  const feed = useFeed({ model, method, level, parameter, search, after: view.after?.split(",").at(-1) }, attempt);
  const open = feed.answer?.may_write ? (name, props) => setDialog({ name, props: { model: feed.answer.model, ...props } }) : null;
  const renew = () => setAttempt((number) => number + 1);
  const first = feed.isCurrent && feed.answer.page.models[0]?.name;

  useEffect(() => {
    if (!model && first) change({ model: first }, { replace: true });
  }, [model, first]);
  useEffect(() => {
    document.title = model ? `${model} · halfwidth` : "halfwidth";
    scrollTo(0, 0);
    setDialog((shown) => (shown?.name === "create" ? shown : null)); // the others are of the model that was left
  }, [model]);
  useLayoutEffect(() => {
    window.ondragover = (event) => event.preventDefault();
    window.ondrop = (event) => {
      const [file] = event.dataTransfer.files;
      if (file) event.preventDefault();
      if (file) open?.(dialog?.name === "rows" ? "rows" : "create", { file });
    };
  });

  const Dialog = DIALOGS[dialog?.name];
  const isLocked = feed.error?.status === 401;
  return html`<header>
      <button class="skip" onClick=${() => document.getElementById("main")?.focus()}>Skip the list of models</button>
      <a class="brand" href="#"><img src="static/icon.svg" alt="" width="26" height="26" />halfwidth</a>
      <span id="connection" role="status" class=${feed.isCurrent ? "good" : ""}>${connection(feed)}</span>
      <a href="docs">API</a>
    </header>
    ${isLocked ? html`<${Login} onKey=${renew} />` : feed.answer && html`<${Content} view=${view} feed=${feed} open=${open} />`}
    ${!isLocked && !feed.answer && feed.error instanceof Refusal && html`<p id="problem" class="card error" role="alert">${feed.error.message}</p>`}
    ${Dialog && html`<${Dialog} ...${dialog.props} view=${view} onDone=${renew} onClose=${() => setDialog(null)} />`}`;
}

render(html`<${App} />`, document.body);
