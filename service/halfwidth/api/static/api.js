// Requests to the service. EventSource cannot send a key, so the feed is read with fetch.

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

async function request(path, query, signal) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
  // A header holds bytes, and the service compares the key's UTF-8.
  const bytes = String.fromCharCode(...new TextEncoder().encode(key.get() ?? ""));
  const response = await fetch(`v1/models${path}?${search}`, { headers: bytes ? { Authorization: `Bearer ${bytes}` } : {}, signal });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: response.statusText }));
  throw new Refusal(response.status, problem.detail);
}

export async function get(path, query = {}, signal) {
  return (await request(path, query, signal)).json();
}

export async function* feed(path, query, signal) {
  const reader = (await request(path, query, signal)).body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    const events = (rest + part.value).split("\n\n");
    rest = events.pop();
    const latest = events.findLast((event) => event.startsWith("data:"));
    if (latest) yield JSON.parse(latest.slice(5));
  }
}
