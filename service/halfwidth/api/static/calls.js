// Each action as one call, which is both sent and shown as curl and as Python. So the page cannot teach what it does not do.

import { key, pathOf, request } from "./api.js";

const quoted = (text) => (/^[\w@./:-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

function python(value) {
  if (Array.isArray(value)) return `[${value.map(python).join(", ")}]`;
  if (value === null || typeof value === "boolean") return { null: "None", true: "True", false: "False" }[value];
  if (typeof value !== "object") return JSON.stringify(value);
  return `{${Object.entries(value).map(([name, each]) => `${python(name)}: ${python(each)}`).join(", ")}}`;
}

const model = (name) => `client.model(${python(name)})`;

export const create = (name, spec) => ({ method: "PUT", path: pathOf(name), json: spec, python: `client.create(${python(name)}, ${python(spec)})` });
export const setRule = (name, rule) => ({ method: "PUT", path: pathOf(name, "/stop"), json: rule, python: `${model(name)}.set_stop(${python(rule)})` });
export const remove = (name) => ({ method: "DELETE", path: pathOf(name), python: `${model(name)}.delete()` });

export function addRows(name, file, { media_type: type, key: idempotencyKey }) {
  const sending = `${model(name)}.send(file.read(), ${python(type)}, idempotency_key=${python(idempotencyKey)})`;
  const code = `with open(${python(file.name)}, "rb") as file:\n    ${sending}`;
  return { method: "POST", path: pathOf(name, "/observations"), file, type, idempotencyKey, python: code };
}

export const newKey = () => crypto.getRandomValues(new BigUint64Array(2)).join("-");

export function send({ method, path, json, file, type = "application/json", idempotencyKey }) {
  const headers = { "Content-Type": type, ...(idempotencyKey && { "Idempotency-Key": idempotencyKey }) };
  return request(method, path, { headers, body: file ?? JSON.stringify(json) });
}

export function asCurl(calls) {
  const lines = ({ method, path, json, file, type, idempotencyKey }) => [
    `curl -X ${method} ${quoted(new URL(path, location.href).href)}`,
    key.get() && '-H "Authorization: Bearer $HALFWIDTH_API_KEY"',
    idempotencyKey && `-H 'Idempotency-Key: ${idempotencyKey}'`,
    json && `-d ${quoted(JSON.stringify(json))}`,
    file && `-H 'Content-Type: ${type}' --data-binary ${quoted(`@./${file.name}`)}`,
  ];
  return calls.map((call) => lines(call).filter(Boolean).join(" \\\n  ")).join("\n");
}

export function asPython(calls) {
  const url = new URL(".", location.href).href.slice(0, -1);
  return ["from halfwidth_client import Client\n", `client = Client(${python(url)})`, ...calls.map((call) => call.python)].join("\n");
}
