// What is being looked at. All of it is in the URL, as in #delays?method=anytime&level=0.99, so it can be shared.

import { useEffect, useState } from "./ui.js";

const OF_THE_LIST = ["search", "after"];

function current() {
  const [, model, query] = location.hash.match(/^#?([^?]*)\??(.*)/s);
  return { ...Object.fromEntries(new URLSearchParams(query)), model };
}

export function link({ model, ...rest }) {
  const query = String(new URLSearchParams(Object.entries(rest).filter(([, value]) => value)));
  return `#${model}${query && `?${query}`}`;
}

export const withModel = (view, model) => ({ ...Object.fromEntries(OF_THE_LIST.map((key) => [key, view[key]])), model });

// Typing replaces the last step, so that Back does not undo it letter by letter.
export function go(view, { replace = false } = {}) {
  history[replace ? "replaceState" : "pushState"](null, "", link(view));
  dispatchEvent(new Event("hashchange"));
}

export const change = (changes, options) => go({ ...current(), ...changes }, options);

export function useView() {
  const [view, setView] = useState(current);
  useEffect(() => {
    const follow = () => setView(current());
    addEventListener("hashchange", follow);
    follow();
  }, []);
  return view;
}
