// Numbers as text.

const MOST_DECIMALS = 7;
const withMinus = (text) => text.replace(/^-/, "−");

export const count = (n) => n.toLocaleString("en-US");
export const percent = (level) => `${Number((100 * level).toPrecision(level > 0.999 ? 6 : 4))}%`;
export const basis = ({ level, method }) => `${percent(level)} by ${method}`;

export function plain(value, digits = 15) {
  const isUsual = value === 0 || (Math.abs(value) >= 1e-6 && Math.abs(value) < 1e15);
  const notation = isUsual ? "standard" : "scientific";
  return withMinus(value.toLocaleString("en-US", { maximumSignificantDigits: digits, signDisplay: "negative", notation })).replace("E", "e");
}

// The digits of `value` down to the second significant one of `precision`. It gets more if it would otherwise seem to
// lie on one of the `marks`, or on their other side.
export function rounded(value, precision, { digits = 2, marks = [] } = {}) {
  if (value === null) return "–";
  if (!precision) return plain(value, Math.max(3, Math.abs(value).toFixed().length));
  const wanted = digits - 1 - Math.floor(Math.log10(precision));
  const size = value ? Math.floor(Math.log10(Math.abs(value))) + 1 : 0;
  const misleads = (decimals) => marks.some((mark) => Math.sign(Math.round(value * 10 ** decimals) / 10 ** decimals - mark) !== Math.sign(value - mark));
  let decimals = Math.max(wanted, 0);
  while (size + decimals < 17 && misleads(decimals)) decimals += 1;
  if (decimals > MOST_DECIMALS || size > 15) return plain(value, Math.min(Math.max(size + (decimals || wanted), 1), 17));
  return withMinus(value.toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative" }));
}

export function ends({ lower, upper, half_width, status }, marks = [], { scale = 1, unit = "" } = {}) {
  if (status !== "ok") return status.replace("_", " ");
  const options = { marks: [0, ...marks].map((mark) => scale * mark) };
  return [lower, upper].map((end) => rounded(scale * end, scale * half_width, options) + unit).join(" to ");
}
