"use strict";
// Codes come from the data: they reach the page as text nodes only, never as markup.

const byId = (id) => document.getElementById(id);
const facts = JSON.parse(byId("facts").textContent);
const { record, dimensions } = facts;
const STATUS = ["published", "primary", "secondary"];
const FIXED = {
  publish: "An override says that it must be published.",
  hide: "An override says that it must be hidden.",
  earlier_release: "An earlier release hid it.",
};

function array(name) {
  const holder = byId(`array-${name}`);
  const text = atob(holder.textContent);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  const types = { uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array, float64: Float64Array };
  return new types[holder.dataset.type](bytes.buffer);
}

const [value, state, fixed, rule, lower, upper, below, above] =
  ["value", "status", "fixed", "rule", "lower", "upper", "below", "above"].map(array);
const codes = dimensions.map((_, d) => array(`codes${d}`));
const primaries = [];
state.forEach((status, cell) => status === 1 && primaries.push(cell));

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const ordinary = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
const tiny = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const number = (x) => (x === Infinity ? "unbounded" : (Math.abs(x) < 1 ? tiny : ordinary).format(x));
const percent = (share) => `${(100 * (share || 0)).toFixed(1)} %`;
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const codeOf = (cell, d) => dimensions[d].codes[codes[d][cell]];
const kind = ({ depth }, code) => (depth[code + 1] > depth[code] ? "total" : "leaf"); // codes come depth first

// The first `texts` columns hold text, and the rest numbers.
function fill(table, texts, head, rows) {
  const line = (tag, cells) =>
    element("tr", {}, ...cells.map((cell, at) => element(tag, { className: at < texts ? "text" : "" }, cell)));
  table.replaceChildren(element("thead", {}, line("th", head)), element("tbody", {}, ...rows.map((row) => line("td", row))));
}

// Shows the controls for one page of `items`, and returns that page.
function paged(holder, what, items, size, view, redraw) {
  const last = Math.max(0, Math.ceil(items.length / size) - 1);
  const page = (view[what] = Math.min(view[what] || 0, last));
  const button = (label, to) =>
    element("button", { disabled: to < 0 || to > last, onclick: () => ((view[what] = to), redraw()) }, label);
  const end = Math.min(items.length, (page + 1) * size);
  holder.replaceChildren(
    ...(last ? [`${what} ${number(page * size + 1)} to ${number(end)} of ${number(items.length)}`,
      button("Previous", page - 1), button("Next", page + 1)] : []));
  return items.slice(page * size, end);
}

function showSummary() {
  const against = { none: "outsiders", exact: "outsiders, and against exact disclosure to sole contributors",
    full: "outsiders and sole contributors" }[record.insiders];
  byId("verdict").textContent = `Verified before publication: all ${number(record.primaries)} primaries are protected against ${against}.`;
  byId("warnings").replaceChildren(...record.warnings.map((warning) => element("li", {}, `Warning: ${warning}`)));
  const cost = record.spec.suppression.cost;
  const search = record.optimal ? "proven optimal" : record.time_limited ? "stopped at the time limit" : "not proven optimal";
  const bounded = record.lower_bound !== null;
  const figures = [
    ["Cells", number(record.cells), `${percent(record.share_cells_hidden)} hidden`],
    ["Primaries", number(record.primaries), `${percent(record.primaries / record.cells)} of the cells`],
    ["Secondaries", number(record.secondaries), record.minimal ? "none could be published" : "not proven minimal"],
    ["Value hidden", percent(record.share_value_hidden), "totals included"],
    [`Objective (${cost.column || cost})`, number(record.objective), `${number(record.objective_before_cleanup)} before cleanup`],
    ["Lower bound", bounded ? number(record.lower_bound) : "none", `method ${record.method}`],
    ["Gap", bounded ? percent(record.gap) : "unknown", search],
  ];
  byId("figures").append(...figures.map(([name, figure, note]) =>
    element("div", {}, element("dt", {}, name), element("dd", {}, figure, element("small", {}, note)))));

  fill(byId("loss"), 1, ["Dimension", "Level", "Cells", "Primaries", "Secondaries", "Cells hidden", "Value in secondaries", "Value hidden"],
    facts.loss.map(({ dimension, level, cells, value }) => {
      const bar = ([shown, ...hidden]) => {
        const share = sum(hidden) / (shown + sum(hidden)) || 0;
        return element("span", {}, percent(share), element("meter", { value: share }));
      };
      return [dimension, level, number(sum(cells)), number(cells[1]), number(cells[2]), bar(cells), percent(value[2] / sum(value)), bar(value)];
    }));

  const pairs = (object) => Object.entries(object).map((pair) => pair.join(" ")).join(", ");
  const run = [
    ["Published", record.published_at ?? "no: this is a draft"],
    ["Approved", record.approval ? `by ${record.approval.by}, ${record.approval.at}` : "no"],
    ["Search", `${record.method}, effort ${record.effort}, solver ${record.solver}`],
    ["Seconds", pairs(record.seconds)],
    ["Earlier releases protected", record.earlier_releases.length + record.spec.previous.length],
    ["Input hash", record.input_hash],
    ...Object.entries(record.files),
    ["Versions", pairs(record.versions)],
  ];
  byId("run").append(...run.map(([name, text]) => element("tr", {}, element("th", {}, name), element("td", {}, text))));
  byId("spec").textContent = JSON.stringify(record.spec, null, 2);
}

function explain(cell) {
  const name = dimensions.map((dimension, d) => `${dimension.name}=${codeOf(cell, d)}`).join(", ");
  let text = `(${name}) is ${STATUS[state[cell]]}, with ${facts.valueName} ${number(value[cell])}. `;
  if (state[cell] === 1) {
    const p = primaries.indexOf(cell);
    text += `Rule ${facts.rules[rule[p]]} requires ${number(lower[p])} below and ${number(upper[p])} above; ` +
      `achieved: ${number(below[p])} and ${number(above[p])}.`;
  } else {
    text += FIXED[facts.fixed[fixed[cell]]] || (state[cell] ? "cellsupp explain names the primaries that need it." : "");
  }
  byId("detail").textContent = text;
}

function showCrosstab() {
  // The rows and columns start as two dimensions that one table crosses; -1 is no dimension.
  const [down, across = -1] = facts.tables[0].map((name) => dimensions.findIndex((d) => d.name === name));
  const view = { down, across, slice: dimensions.map(() => 0), depth: Infinity, find: "" };
  const change = (changes) => (Object.assign(view, changes, { rows: 0, columns: 0 }), draw());

  function selector(label, id, options, chosen, choose) {
    const select = element("select", { id, onchange: () => choose(Number(select.value)) });
    for (const [key, text] of options) select.add(new Option(text, key, false, key === chosen));
    return element("label", {}, `${label} `, select);
  }

  function sliceControl(dimension, d) {
    const choose = (code) => change({ slice: view.slice.map((old, at) => (at === d ? code : old)) });
    if (dimension.codes.length <= 3000) {
      const options = dimension.codes.map((code, at) => [at, "\u2003".repeat(dimension.depth[at]) + code]);
      return selector(dimension.name, `slice-${d}`, options, view.slice[d], choose);
    }
    const input = element("input", { id: `slice-${d}`, value: dimension.codes[view.slice[d]] });
    input.onchange = () => choose(dimension.codes.indexOf(input.value));
    return element("label", {}, `${dimension.name} `, input);
  }

  function controls() {
    const names = dimensions.map((dimension, d) => [d, dimension.name]);
    const turn = (axis, other) => (d) => {
      const spare = view[axis] >= 0 ? view[axis] : names.find(([at]) => at !== d)[0];
      change({ [axis]: d, [other]: view[other] === d ? spare : view[other], depth: Infinity, find: "" });
      controls();
    };
    const levels = [...new Set(dimensions[view.down].depth)].sort((a, b) => a - b).map((level) => [level, level]);
    const find = element("input", { type: "search", id: "find", oninput: () => change({ find: find.value }) });
    byId("axes").replaceChildren(
      ...(view.across < 0 && names.length === 1 ? [] : [
        selector("Rows", "down", names, view.down, turn("down", "across")),
        selector("Columns", "across", view.across < 0 ? [[-1, ""], ...names] : names, view.across, turn("across", "down"))]),
      ...dimensions.flatMap((dimension, d) => (d === view.down || d === view.across ? [] : [sliceControl(dimension, d)])),
      selector("Rows down to level", "depth", [[Infinity, "all"], ...levels], view.depth, (depth) => change({ depth })),
      element("label", {}, "Find row ", find));
  }

  function draw() {
    const rows = dimensions[view.down];
    const others = dimensions.map((_, d) => d).filter((d) => d !== view.down && d !== view.across);
    const wanted = rows.codes.map((code, at) => rows.depth[at] <= view.depth && code.toLowerCase().includes(view.find.toLowerCase()));
    const rowOf = codes[view.down];
    const columnOf = codes[view.across] || new Uint8Array(value.length);
    const inSlice = [];
    for (let cell = 0; cell < value.length; cell++) {
      let inside = wanted[rowOf[cell]];
      for (let at = 0; inside && at < others.length; at++) inside = codes[others[at]][cell] === view.slice[others[at]];
      if (inside) inSlice.push(cell);
    }
    const used = (codeAt) => [...new Set(inSlice.map((cell) => codeAt[cell]))].sort((a, b) => a - b);
    const down = paged(byId("row-pager"), "rows", used(rowOf), 100, view, draw);
    const across = paged(byId("column-pager"), "columns", used(columnOf), 30, view, draw);
    const places = new Map(down.map((row) => [row, new Map(across.map((column) => [column, element("td", {})]))]));
    for (const cell of inSlice) {
      const place = places.get(rowOf[cell])?.get(columnOf[cell]);
      if (!place) continue;
      Object.assign(place, { className: STATUS[state[cell]], textContent: number(value[cell]), tabIndex: 0 });
      place.dataset.cell = cell;
    }
    const columns = dimensions[view.across] || { codes: [facts.valueName], depth: [0] };
    const heads = across.map((column) => element("th", { className: kind(columns, column) }, columns.codes[column]));
    const lines = down.map((row) => element("tr", {},
      element("th", { className: kind(rows, row), style: `padding-left: ${10 + 14 * rows.depth[row]}px` }, rows.codes[row]),
      ...places.get(row).values()));
    if (!lines.length) lines.push(element("tr", {}, element("td", { className: "text" }, "The release has no cell in this slice.")));
    byId("grid").replaceChildren(
      element("thead", {}, element("tr", {}, element("th", { className: "text" }, rows.name), ...heads)), element("tbody", {}, ...lines));
  }

  byId("grid").addEventListener("focusin", ({ target }) => target.dataset.cell && explain(Number(target.dataset.cell)));
  controls();
  draw();
}

function showPrimaries() {
  const ratio = (achieved, required) => (required > 0 ? achieved / required : Infinity);
  const margin = Float64Array.from(primaries, (_, p) => Math.min(ratio(below[p], lower[p]), ratio(above[p], upper[p])));
  const tightest = Uint32Array.from(primaries.keys()).sort((a, b) => margin[a] - margin[b] || a - b);
  const view = { matches: tightest };

  function draw() {
    const head = [...dimensions.map((d) => d.name), "Rule", facts.valueName,
      "Required below", "Achieved below", "Required above", "Achieved above", "Margin"];
    const page = paged(byId("primary-pager"), "primaries", view.matches, 50, view, draw);
    fill(byId("primary-list"), dimensions.length + 1, head, Array.from(page, (p) => [
      ...dimensions.map((_, d) => codeOf(primaries[p], d)), facts.rules[rule[p]],
      ...[value[primaries[p]], lower[p], below[p], upper[p], above[p]].map(number),
      margin[p] === Infinity ? "" : `${number(margin[p])} \u00d7`]));
  }

  byId("primary-filter").oninput = ({ target }) => {
    const words = target.value.toLowerCase().split(",").map((word) => word.trim()).filter(Boolean);
    const hits = words.map((word) => dimensions.map((d) => d.codes.map((code) => code.toLowerCase().includes(word))));
    view.matches = tightest.filter((p) => hits.every((hit) => hit.some((has, d) => has[codes[d][primaries[p]]])));
    view.primaries = 0;
    draw();
  };
  draw();
}

showSummary();
showCrosstab();
showPrimaries();
