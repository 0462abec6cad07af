// The table, two dimensions at a time and a page at a time.

const NONE = -1; // in place of a dimension
const PAGE = { rows: 100, columns: 30 };
const LONGEST_MENU = 3000; // codes. A dimension with more is sliced by typing one.
const PAPER = { fields: 20000, width: 680, stub: 150, digit: 6.4, padding: 12, narrowest: 62 }; // lengths in CSS pixels

const numbersOf = (table) => table.dimensions.map((name) => dimensions.findIndex((dimension) => dimension.name === name));
const prints = (table, cellCodes) => cellCodes.every((code, d) => table.shown[d][code] === "1");
const view = { figure: figures.findIndex(({ reason }) => reason) };

function turnTo(table) {
  const [down, across = NONE] = numbersOf(facts.tables[table]);
  const slice = facts.tables[table].shown.map((shown) => Math.max(0, shown.indexOf("1"))); // the total, if it is printed
  Object.assign(view, { table, down, across, slice, depth: Infinity, find: "", rows: 0, columns: 0 });
}

// Turns to a slice and a page that hold the cell, and selects it.
function goTo(cell) {
  const own = codes.map((list) => list[cell]);
  const holds = (table) => own.every((code, d) => !code || numbersOf(table).includes(d));
  const [printing, holding] = [(table) => prints(table, own), holds].map((test) => facts.tables.findIndex(test));
  if (!prints(facts.tables[view.table], own)) turnTo(printing >= 0 ? printing : Math.max(holding, 0));
  Object.assign(view, { slice: own, depth: Infinity, find: "" });
  const { rows, columns } = inSlice();
  view.rows = Math.floor(rows.indexOf(own[view.down]) / PAGE.rows);
  view.columns = Math.floor(columns.indexOf(own[view.across] ?? 0) / PAGE.columns);
  showControls();
  drawCrosstab();
  byId("crosstab").scrollIntoView();
  byId("grid").querySelector(`[data-cell="${cell}"]`).focus();
}

function change(changes) {
  Object.assign(view, changes, { rows: 0, columns: 0 });
  drawCrosstab();
}

function selector(label, id, options, chosen, choose) {
  const select = element("select", { id, onchange: () => choose(Number(select.value)) });
  for (const [key, text] of options) select.add(new Option(text, key, false, key === chosen));
  return element("label", {}, `${label} `, select);
}

function sliceControl(dimension, d) {
  const choose = (code) => change({ slice: view.slice.with(d, code) });
  if (dimension.codes.length <= LONGEST_MENU) {
    const options = dimension.names.map((name, code) => [code, "\u2003".repeat(dimension.depth[code]) + name]);
    return selector(dimension.name, `slice-${d}`, options, view.slice[d], choose);
  }
  const input = element("input", { id: `slice-${d}`, value: dimension.codes[view.slice[d]] });
  input.onchange = () => choose(dimension.codes.indexOf(input.value));
  return element("label", {}, `${dimension.name} `, input);
}

function showControls() {
  const names = dimensions.map((dimension, d) => [d, dimension.name]);
  const turn = (axis, other) => (d) => {
    const spare = view[axis] === NONE ? names.find(([at]) => at !== d)[0] : view[axis];
    change({ [axis]: d, [other]: view[other] === d ? spare : view[other], depth: Infinity, find: "" });
    showControls();
  };
  const tables = facts.tables.map((table, t) => [t, table.name ?? table.dimensions.join(" by ")]);
  const levels = [...new Set(dimensions[view.down].depth)].sort((a, b) => a - b).map((depth) => [depth, depth]);
  const find = element("input", { type: "search", id: "find", size: 12, oninput: () => change({ find: find.value }) });
  byId("axes").replaceChildren(...[
    tables.length > 1 && selector("Table", "table", tables, view.table, (t) => (turnTo(t), showControls(), drawCrosstab())),
    figures.length > 1 && selector("Figure", "figure", figures.map(({ name }, f) => [f, name]), view.figure, (figure) => change({ figure })),
    names.length > 1 && selector("Rows", "down", names, view.down, turn("down", "across")),
    names.length > 1 && selector("Columns", "across", view.across === NONE ? [[NONE, ""], ...names] : names, view.across, turn("across", "down")),
    ...dimensions.map((dimension, d) => d !== view.down && d !== view.across && sliceControl(dimension, d)),
    selector("Rows down to level", "depth", [[Infinity, "all"], ...levels], view.depth, (depth) => change({ depth })),
    element("label", {}, "Find row ", find),
  ].filter(Boolean));
}

const sliced = () => [...dimensions.keys()].filter((d) => d !== view.down && d !== view.across);
const columnOf = (cell) => (view.across === NONE ? 0 : codes[view.across][cell]);

// The cells in view, and the codes of their rows and columns.
function inSlice() {
  const { codes: own, names, depth } = dimensions[view.down];
  const [others, rowOf, find] = [sliced(), codes[view.down], view.find.toLowerCase()];
  const wanted = own.map((code, at) => depth[at] <= view.depth && `${code}\n${names[at]}`.toLowerCase().includes(find));
  // While the axes are those of the chosen table, the levels that only other tables print are left out.
  const table = facts.tables[view.table];
  const isOwn = [view.down, view.across].every((d) => d === NONE || numbersOf(table).includes(d)) &&
    others.every((d) => table.shown[d][view.slice[d]] === "1");
  const ofAnother = (cell) => isOwn && printed[cell] && codes.some((own, d) => table.shown[d][own[cell]] === "0");
  const [cells, rows, columns] = [[], new Set(), new Set()];
  for (let cell = 0; cell < status.length; cell++) {
    let inside = wanted[rowOf[cell]];
    for (let at = 0; inside && at < others.length; at++) inside = codes[others[at]][cell] === view.slice[others[at]];
    if (!inside || ofAnother(cell)) continue;
    cells.push(cell);
    rows.add(rowOf[cell]);
    columns.add(columnOf(cell));
  }
  return { cells, rows: [...rows].sort((a, b) => a - b), columns: [...columns].sort((a, b) => a - b) };
}

function crosstab(cells, rows, columns) {
  const [down, figure] = [dimensions[view.down], figures[view.figure]];
  const across = dimensions[view.across] ?? { names: [figure.name], totals: new Set() };
  const blank = (row, column) => {
    const own = view.slice.map((code, d) => (d === view.down ? row : d === view.across ? column : code));
    return element("td", { className: facts.tables.some((table) => prints(table, own)) ? "" : "untabulated" });
  };
  const fields = new Map(rows.map((row) => [row, new Map(columns.map((column) => [column, blank(row, column)]))]));
  for (const cell of cells) {
    const field = fields.get(codes[view.down][cell])?.get(columnOf(cell));
    if (!field) continue;
    Object.assign(field, { className: facts.statuses[status[cell]], textContent: number(figure.value[cell]), tabIndex: 0 });
    field.classList.toggle("unprinted", !printed[cell]);
    Object.assign(field.dataset, { cell }, marks.has(cell) && { mark: marks.get(cell).kind });
  }
  const heading = (dimension, code, scope, style = "") =>
    element("th", { className: dimension.totals.has(code) ? "total" : "leaf", scope, style }, dimension.names[code]);
  const lines = rows.map((row) =>
    element("tr", {}, heading(down, row, "row", `padding-left: ${0.7 + down.depth[row]}em`), ...fields.get(row).values()));
  if (!lines.length) lines.push(element("tr", {}, element("td", { className: "text" }, "The release has no cell in this slice.")));
  const head = element("tr", {}, element("th", { className: "text" }, down.name), ...columns.map((column) => heading(across, column, "col")));
  return [element("thead", {}, head), element("tbody", {}, ...lines)];
}

function currentPage({ rows, columns }) {
  return Object.entries({ rows, columns }).map(([what, list]) =>
    paged(byId(`${what.slice(0, -1)}-pager`), what, list, PAGE[what], view, drawCrosstab));
}

function drawCrosstab() {
  const slice = inSlice();
  byId("grid").replaceChildren(...crosstab(slice.cells, ...currentPage(slice)));
}

// Paper does not scroll: the slice is cut into blocks of columns that fit. Of a very large one, the page in view is.
function drawOnPaper() {
  const slice = inSlice();
  const whole = slice.rows.length * slice.columns.length <= PAPER.fields;
  const [rows, columns] = whole ? [slice.rows, slice.columns] : currentPage(slice);
  const { name, value } = figures[view.figure];
  const digits = slice.cells.reduce((most, cell, at) => (at < PAPER.fields ? Math.max(most, number(value[cell]).length) : most), 0);
  const width = Math.max(PAPER.narrowest, digits * PAPER.digit + PAPER.padding);
  const fit = Math.max(1, Math.floor((PAPER.width - PAPER.stub) / width));
  const blocks = [];
  for (let at = 0; at < columns.length; at += fit) {
    const own = columns.slice(at, at + fit);
    const widths = element("colgroup", {}, element("col", { style: `width: ${PAPER.stub}px` }));
    const style = `width: ${PAPER.stub + own.length * width}px`;
    blocks.push(element("table", { className: "crosstab", style }, widths, ...crosstab(slice.cells, rows, own)));
  }
  byId("grid-on-paper").replaceChildren(...blocks);
  byId("slice").textContent = [
    `${name} by ${[view.down, view.across].filter((d) => d !== NONE).map((d) => dimensions[d].name).join(" and ")}`,
    ...sliced().map((d) => `${dimensions[d].name}: ${dimensions[d].names[view.slice[d]]}`),
    ...(whole ? [] : ["row", "column"].map((what) => byId(`${what}-pager`).dataset.range).filter(Boolean)),
  ].join("; ");
}

function showCrosstab() {
  const keys = { published: "", primary: "primary", secondary: "secondary" };
  if (printed.includes(0)) keys["not printed"] = "unprinted";
  if (facts.tables.length > 1 || printed.includes(0)) keys["not tabulated"] = "untabulated";
  byId("keys").append(...Object.entries(keys).map(([words, look]) => element("span", { className: `key ${look}` }, words)));
  byId("grid").className = "crosstab";
  byId("grid").addEventListener("focusin", ({ target }) => target.dataset.cell && showDetail(Number(target.dataset.cell)));
  turnTo(0);
  showControls();
  drawCrosstab();
}
