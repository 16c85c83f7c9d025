// The frame of every action: its fields, the same as code, and what went wrong.

import { Refusal, request } from "./api.js";
import { asCurl, asPython } from "./calls.js";
import { html, Message, useEffect, useLayoutEffect, useRef, useState } from "./ui.js";

const TYPING = 250; // milliseconds

export const reason = (error) => (error instanceof TypeError ? "The service did not answer. Try again: nothing will count twice." : error.message);

// `calls` is empty until the fields make sense. `act` gives true if there is something left to read.
export function Dialog({ title, verb, kind = "primary", calls, problem, act, onDone, onClose, children }) {
  const dialog = useRef();
  const [{ isBusy, error }, setState] = useState({});
  const isReady = calls.length > 0 && !isBusy;
  useLayoutEffect(() => dialog.current.showModal(), []);

  async function submit(event) {
    event.preventDefault();
    if (!isReady) return;
    setState({ isBusy: true });
    try {
      const staysOpen = await act();
      setState({});
      onDone();
      if (staysOpen !== true) dialog.current?.close();
    } catch (thrown) {
      setState({ error: reason(thrown) });
    }
  }

  const code = (id, name, text) => html`<details open=${id === "curl"}><summary>${name}</summary><pre id=${id} tabindex="0">${text}</pre></details>`;
  return html`<dialog ref=${dialog} class="card" aria-labelledby="dialog-title" onClose=${onClose}>
    <form onSubmit=${submit} onInput=${() => error && setState({})}>
      <h1 id="dialog-title">${title}</h1>
      ${children}
      ${calls.length > 0 && html`<div>${code("curl", "The same with curl", asCurl(calls))}${code("python", "The same in Python", asPython(calls))}</div>`}
      <div class="buttons last">
        <p id="dialog-error" class="error" role="alert"><${Message} text=${error ?? problem ?? ""} /></p>
        <button id="cancel" type="button" onClick=${() => dialog.current.close()}>Close</button>
        <button id="submit" class=${kind} aria-disabled=${!isReady}>${isBusy ? "Working…" : verb}</button>
      </div>
    </form>
  </dialog>`;
}

export const FileInput = ({ file, onChoose }) =>
  html`<label>${file ? `The rows are those of ${file.name}. You can choose another file` : "A table as CSV, other text or JSON, compressed or not"}
    <input id="file" type="file" onChange=${(event) => event.target.files[0] && onChoose(event.target.files[0])} /></label>`;

// What the service makes of a file, under a spec if one is given. It stores nothing.
export function usePreview(file, spec) {
  const asked = JSON.stringify(spec);
  const [found, setFound] = useState({});
  useEffect(() => {
    const ended = new AbortController();
    const timer = setTimeout(async () => {
      try {
        const body = new Blob([asked ?? "null", "\n", file]);
        if (file) setFound({ file, asked, ...(await (await request("POST", "v1/dashboard/preview", { body, signal: ended.signal })).json()) });
      } catch (error) {
        if (!ended.signal.aborted) setFound({ file, asked, problem: error instanceof Refusal ? error.message : "The file could not be read, or the service did not answer." });
      }
    }, TYPING);
    return () => {
      clearTimeout(timer);
      ended.abort();
    };
  }, [file, asked]);
  return found.file === file ? { ...found, isCurrent: found.asked === asked } : {};
}
