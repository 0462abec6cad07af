// The scripts of this folder are joined into one module. This one reads the page's data, and has what all others use.
// Codes come from the data: they reach the page as text nodes only, never as markup.

const byId = (id) => document.getElementById(id);
const facts = JSON.parse(byId("facts").textContent);
const { record, dimensions } = facts;
const [PRIMARY, SECONDARY] = ["primary", "secondary"].map((status) => facts.statuses.indexOf(status));

// The reverse of arrays.py.
async function unpack(holder) {
  const text = atob(holder.textContent);
  const packed = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) packed[at] = text.charCodeAt(at);
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const Type = { uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array, int32: Int32Array,
    float32: Float32Array, float64: Float64Array }[holder.dataset.type];
  const width = Type.BYTES_PER_ELEMENT;
  const length = planes.length / width;
  const bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < width; plane++) {
    for (let at = 0; at < length; at++) bytes[at * width + plane] = planes[plane * length + at];
  }
  const [numbers, divisor] = [new Type(bytes.buffer), Number(holder.dataset.divisor)];
  return [holder.dataset.array, divisor === 1 ? numbers : new Float64Array(numbers).map((x) => x / divisor)];
}

const arrays = Object.fromEntries(await Promise.all([...document.querySelectorAll("[data-array]")].map(unpack)));
const { status, printed } = arrays;
const codes = dimensions.map((_, d) => arrays[`codes${d}`]);

function cellsWhere(array, test) {
  const found = [];
  for (let cell = 0; cell < array.length; cell++) if (test(array[cell])) found.push(cell);
  return Uint32Array.from(found);
}

// Where `cell` is among sorted `cells`.
function placeOf(cell, cells) {
  let [low, high] = [0, cells.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (cells[middle] < cell) low = middle + 1;
    else high = middle;
  }
  return low;
}

// A figure that is not protected has no `reason`. The levels and the reaches follow `primaries`.
const figures = facts.figures.map((figure, f) => {
  const own = Object.fromEntries(["value", "reason", "lower", "upper", "below", "above"].map((key) => [key, arrays[key + f]]));
  const shares = Object.keys(arrays).filter((key) => key.startsWith(`share${f}-`)).map((key) => arrays[key]);
  return { ...figure, ...own, shares, primaries: own.reason ? cellsWhere(own.reason, Boolean) : [] };
});

for (const dimension of dimensions) {
  const { parent } = dimension;
  const depthOf = (code) => (parent[code] < 0 ? 0 : 1 + depthOf(parent[code]));
  dimension.depth = parent.map((_, code) => depthOf(code));
  dimension.totals = new Set(parent);
  dimension.names = dimension.labels ?? dimension.codes;
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const paragraph = (...children) => element("p", {}, ...children);
const items = (texts) => texts.map((text) => element("li", {}, text));
const ordinary = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
const tiny = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const number = (x) => (x === Infinity ? "unbounded" : (Math.abs(x) < 1 ? tiny : ordinary).format(x));
const level = (x) => number(Number(x.toPrecision(7))); // levels come in single precision
const percent = (share) => `${(100 * (share || 0)).toFixed(1)}\u00a0%`;
const counted = (count, one, several = `${one}s`) => `${number(count)} ${count === 1 ? one : several}`;
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const codeOf = (cell, d) => dimensions[d].codes[codes[d][cell]];

// A cell by its codes, without the dimensions in which it is the total.
function nameOf(cell) {
  const own = dimensions.flatMap(({ name, names }, d) => (codes[d][cell] ? [`${name} ${names[codes[d][cell]]}`] : []));
  return own.join(", ") || "the grand total";
}

// The first `texts` columns hold text, and the rest numbers.
function fill(table, texts, head, rows) {
  const line = (tag, cells) =>
    element("tr", {}, ...cells.map((cell, at) => element(tag, { className: at < texts ? "text" : "" }, cell)));
  table.replaceChildren(
    ...(head && rows.length ? [element("thead", {}, line("th", head))] : []),
    element("tbody", {}, ...rows.map((row) => line("td", row))));
}

// Shows the controls for one page of `list`, and returns that page. `pages[what]` is its number.
function paged(holder, what, list, size, pages, redraw) {
  const last = Math.max(0, Math.ceil(list.length / size) - 1);
  const page = (pages[what] = Math.min(pages[what] || 0, last));
  const button = (label, to) =>
    element("button", { disabled: to < 0 || to > last, onclick: () => ((pages[what] = to), redraw()) }, label);
  const end = Math.min(list.length, (page + 1) * size);
  holder.dataset.range = last ? `${what} ${number(page * size + 1)} to ${number(end)} of ${number(list.length)}` : "";
  holder.replaceChildren(...(last ? [holder.dataset.range, button("Previous", page - 1), button("Next", page + 1)] : []));
  return list.slice(page * size, end);
}
