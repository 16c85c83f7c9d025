// Requests to the service, and the one feed that the page is drawn from.

import { useEffect, useState } from "./ui.js";

const [PAUSE, OLD_AFTER, GIVE_UP] = [700, 4000, 15_000]; // milliseconds

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const key = {
  get: () => sessionStorage.getItem("halfwidth-key"),
  set: (value) => sessionStorage.setItem("halfwidth-key", value),
};

export async function request(method, path, { query = {}, headers = {}, ...options } = {}) {
  const search = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value)));
  // A header holds bytes, and the service compares the key's UTF-8.
  const bytes = String.fromCharCode(...new TextEncoder().encode(key.get() ?? ""));
  const authorization = bytes ? { Authorization: `Bearer ${bytes}` } : {};
  const response = await fetch(path + (search && `?${search}`), { method, headers: { ...headers, ...authorization }, ...options });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(response.status, problem.detail ?? `The service answered ${response.status}.`);
}

export const pathOf = (name, leaf = "") => `v1/models/${encodeURIComponent(name)}${leaf}`;

// Short requests, and no open stream: a browser has only six connections to one service, for all its tabs.
// An answer is current if it is to this very query, and has been confirmed within the last seconds.
export function useFeed(query, attempt) {
  const asked = JSON.stringify(query);
  const [feed, setFeed] = useState({ answer: null, asked: null, isLate: false, error: null });
  useEffect(() => {
    const ended = new AbortController();
    const tell = (changes) => ended.signal.aborted || setFeed((old) => ({ ...old, ...changes }));
    (async () => {
      for (let model = null; !ended.signal.aborted; ) {
        const began = Date.now();
        if (document.hidden) {
          tell({ asked: null });
          await new Promise((resume) => document.addEventListener("visibilitychange", resume, { once: true }));
          continue;
        }
        const late = setTimeout(() => tell({ isLate: true }), OLD_AFTER);
        try {
          const signal = AbortSignal.any([ended.signal, AbortSignal.timeout(GIVE_UP)]);
          const answer = await (await request("GET", "v1/dashboard", { query: { ...query, known: model?.version }, signal, cache: "no-store" })).json();
          model = answer.is_unchanged ? model : answer.model;
          tell({ answer: { ...answer, model }, asked, isLate: false, error: null });
        } catch (error) {
          tell({ error });
          if (error.status === 401) return;
        } finally {
          clearTimeout(late);
        }
        await new Promise((resume) => setTimeout(resume, Math.min(Math.max(PAUSE, Date.now() - began), 3 * PAUSE)));
      }
    })();
    return () => ended.abort();
  }, [asked, attempt]);
  return { ...feed, isCurrent: feed.asked === asked && !feed.isLate && !feed.error };
}
