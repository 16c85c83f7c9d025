// Building the page. Users' text only ever becomes text nodes.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const count = (n) => n.toLocaleString("en-US");

// The digits of `value` down to the second significant one of `precision`.
export function rounded(value, precision, digits = 2) {
  if (value === null) return "–";
  if (!precision) return String(Number(value.toPrecision(5)));
  const decimals = digits - 1 - Math.floor(Math.log10(precision));
  if (decimals <= 7 && Math.abs(value) < 1e15) return value.toFixed(Math.max(decimals, 0)).replace("-", "−");
  const shown = value ? decimals + Math.floor(Math.log10(Math.abs(value))) : 0;
  return value.toExponential(Math.min(Math.max(shown, 0), 15)).replace(/^-/, "−");
}
