// The reviewer's marks, and the overrides file that they are saved as.

const marks = new Map(); // by cell: { kind, note }
let unsaved = false;

// The statuses of the overrides for each kind of mark. A primary can be published only once it is declared safe.
const OVERRIDES = { hide: ["hide"], unsafe: ["unsafe"], publish: ["publish"], safe: ["safe", "publish"] };

const isUnsafeByHand = (cell) => figures.some(({ reason, reasons }) => reason && reasons[reason[cell]][0] === "override");

function markControls(cell) {
  if (!printed[cell]) return [];
  const fixed = facts.fixed[arrays.fixed[cell]];
  if (fixed === "publish" || fixed === "hide" || arrays.declaredSafe[cell] || isUnsafeByHand(cell)) return [element("p", { className: "note" }, "To change that, edit the override.")];
  const note = element("input", { id: "mark-note", placeholder: "Why?", ariaLabel: "Why", value: marks.get(cell)?.note ?? "" });
  const button = (label, kind) => element("button", { id: `mark-${kind}`, onclick: () => mark(cell, kind, note.value) }, label);
  if (marks.has(cell)) return [paragraph(`You marked it: ${marks.get(cell).kind}. `, button("Unmark", "none"))];
  if (status[cell] !== PRIMARY) {
    const buttons = [button("Publish", "publish"), button("Hide", "hide"), button("Hide and protect", "unsafe")];
    return [note, element("p", { className: "controls" }, ...buttons),
      element("p", { className: "note" }, "A cell that is only hidden may still be worked out from totals.")];
  }
  const declare = Object.assign(button("Declare safe and publish", "safe"), { disabled: true });
  note.oninput = () => (declare.disabled = !note.value.trim());
  return [element("details", {}, element("summary", {}, "Publish it all the same"),
    paragraph("That sets the rules aside, and discloses this cell. Say why, such as who consented."),
    note, element("p", { className: "controls" }, declare))];
}

function mark(cell, kind, note) {
  if (kind in OVERRIDES) marks.set(cell, { kind, note: note.trim() });
  else marks.delete(cell);
  unsaved = marks.size > 0;
  showMarks();
  drawCrosstab();
  showDetail(cell);
}

function showMarks() {
  byId("marks").hidden = !marks.size;
  fill(byId("mark-list"), 4, ["Cell", "Override", "Why", ""], [...marks].map(([cell, { kind, note }]) =>
    [linkTo(cell), OVERRIDES[kind].join(" and "), note, element("button", { onclick: () => mark(cell, "none") }, "Unmark")]));
  const { file } = overridesFile();
  const listed = [record.spec.overrides ?? []].flat().length > 0;
  byId("mark-help").replaceChildren("Marks change nothing until the next run. Keep the file confidential, beside the spec, ",
    ...(file.endsWith(".yaml") ? ["and copy its entries into the spec's ", element("code", {}, "overrides")]
      : listed ? ["and add ", element("code", {}, file), " to the spec's list of overrides"]
        : ["and add ", element("code", {}, `overrides: [${file}]`), " to the spec"]),
    ". Then make a new draft.");
}

// The name holds a checksum, so that the marks of a second review do not replace those of the first.
function overridesFile() {
  const names = dimensions.map(({ name }) => name);
  const rows = [...marks].sort(([a], [b]) => a - b).flatMap(([cell, { kind, note }]) =>
    OVERRIDES[kind].map((override) => ({ own: names.map((_, d) => codeOf(cell, d)), override, note })));
  const inline = names.some((name) => ["status", "cost", "lower", "upper"].includes(name.toLowerCase())); // columns of the file
  const remark = ["note", "comment", "remark", "reason"].find((word) => !names.some((name) => name.toLowerCase() === word));
  const quoted = (text) => `"${text.replaceAll('"', '""')}"`;
  const field = (text) => quoted(/^'*[=+\-@]/.test(text) ? `'${text}` : text); // a spreadsheet would run it as a formula
  const lines = inline
    ? rows.map(({ own, override, note }) =>
      `- ${JSON.stringify({ cell: Object.fromEntries(names.map((name, d) => [name, own[d]])), status: override })}  # ${note}`)
    : [[...names, "status", remark].map(quoted).join(","), ...rows.map(({ own, override, note }) => [...own, override, note].map(field).join(","))];
  const text = `${lines.join("\n")}\n`;
  const checksum = [...text].reduce((hash, letter) => (Math.imul(hash, 31) + letter.codePointAt(0)) >>> 0, 0);
  return { file: `${record.name}.overrides-${checksum.toString(36)}.${inline ? "yaml" : "csv"}`, text };
}

function saveMarks() {
  const { file, text } = overridesFile();
  element("a", { href: URL.createObjectURL(new Blob([text], { type: "application/octet-stream" })), download: file }).click();
  unsaved = false;
}
