// The intervals as a CSV file.

import { doubtsOn } from "./forest.js";

const FIELDS = ["name", "estimate", "std_error", "lower", "upper", "half_width", "status"];

// A spreadsheet runs a cell that starts like a formula, even in quotes. An apostrophe makes it text.
function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = /^(\s*[=+\-@＝＋－＠]|[\t\r\n])/.test(value) ? `'${value}` : value;
  return /^\w+$/.test(text) ? text : `"${text.replaceAll('"', '""')}"`;
}

export function download(intervals) {
  const { model, n, method, level, parameters } = intervals;
  const doubts = ({ name }) => doubtsOn(name, intervals).join(", ") || null;
  const rows = parameters.map((parameter) => [...FIELDS.map((field) => parameter[field]), n, method, level, parameter.p_value, parameter.rhat, doubts(parameter)]);
  const text = [[...FIELDS, "n", "method", "level", "p_value", "rhat", "warnings"], ...rows].map((row) => `${row.map(cell).join(",")}\r\n`).join("");
  // Excel reads UTF-8 only after a byte-order mark.
  const mark = /[^\0-\x7f]/.test(text) ? "\ufeff" : "";
  const url = URL.createObjectURL(new Blob([mark, text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href: url, download: `${model}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(url), 10_000);
}
