// What is known of one cell.

const EARLIER = status.length; // in a list of primaries: a cell of an earlier release
const BEFORE = [null, "The last release had no such cell.", "The last release showed the same.",
  "The last release showed another figure.", "The last release hid it."]; // by changes.Before
const FIXED = {
  publish: "An override says that it must be published.",
  hide: "An override says that it must be hidden.",
  earlier_release: "It stays hidden for the sake of an earlier release.",
};

const secondaries = cellsWhere(status, (own) => own === SECONDARY);
const listStart = new Uint32Array(secondaries.length + 1);
arrays.listedCount.forEach((count, s) => (listStart[s + 1] = listStart[s] + count));
const listedFor = (s) => [...arrays.listed.subarray(listStart[s], listStart[s + 1])];

function linkTo(cell) {
  if (cell === EARLIER) return "a cell of an earlier release";
  return element("a", { className: "link", href: "#crosstab", onclick: (event) => (event.preventDefault(), goTo(cell)) }, nameOf(cell));
}

// The primaries that rest on a secondary, or the secondaries that list a primary.
function relatedTo(cell) {
  if (status[cell] === SECONDARY) return listedFor(placeOf(cell, secondaries));
  const found = [];
  for (let at = arrays.listed.indexOf(cell); at >= 0; at = arrays.listed.indexOf(cell, at + 1)) {
    const s = placeOf(at + 1, listStart) - 1;
    if (arrays.resting[s]) found.push(secondaries[s]);
  }
  return found;
}

function describeFigure(figure, cell) {
  const shares = figure.shares.map((share) => share[cell]).filter(Boolean).map((share) => `${share}\u00a0%`);
  const lines = [paragraph(element("strong", {}, `${figure.name} ${number(figure.value[cell])}`),
    shares.length ? `. Largest ${shares.length > 1 ? "shares" : "share"}: ${shares.join(", ")}.` : "")];
  if (!figure.reason?.[cell]) return lines;
  const [rule, words] = figure.reasons[figure.reason[cell]];
  const [lower, upper, below, above] = ["lower", "upper", "below", "above"].map((key) => figure[key][placeOf(cell, figure.primaries)]);
  const required = lower || upper ? `${level(lower)} below and ${level(upper)} above` : "that it cannot be worked out";
  return [...lines, paragraph(`Rule ${rule}: ${words}`),
    paragraph(`Protection required: ${required}. Achieved: ${level(below)} below and ${level(above)} above.`)];
}

function describeRelated(cell, related) {
  const list = element("ul", {}, ...items(related.map(linkTo)));
  if (status[cell] === PRIMARY) return related.length ? [paragraph("It rests on these secondaries, at least:"), list] : [];
  if (status[cell] !== SECONDARY) return [];
  const count = arrays.resting[placeOf(cell, secondaries)];
  if (count) {
    return [paragraph(`${counted(count, "primary rests", "primaries rest")} on it${count > related.length ? ", among them" : ""}:`), list];
  }
  if (arrays.fixed[cell]) return [];
  if (!related.length) return [paragraph("No witness moves it. The command cellsupp explain says whether it is needed.")];
  return [paragraph("Against outsiders, no primary rests on it alone. It serves in the proof of these, which may need it " +
    "against a sole contributor, or for a sum of hidden cells:"), list];
}

function showDetail(cell) {
  const related = relatedTo(cell);
  const state = { safe: "Published", primary: "Primary", secondary: "Secondary", unprinted: "Not sensitive" }[facts.statuses[status[cell]]];
  const weighted = arrays.respondents ? ` by weight, ${number(arrays.respondents[cell])} in the sample` : "";
  const contributors = arrays.contributors ? ` ${counted(arrays.contributors[cell], "contributor")}${weighted}.` : "";
  const notes = [
    !printed[cell] && "It has no row in the public table.",
    FIXED[facts.fixed[arrays.fixed[cell]]],
    arrays.declaredSafe[cell] && "An override declares it safe.",
    BEFORE[arrays.before[cell]],
  ];
  byId("detail").replaceChildren(
    element("h3", {}, nameOf(cell)),
    paragraph(element("span", { className: `key ${facts.statuses[status[cell]]}` }, state), contributors),
    ...figures.flatMap((figure) => describeFigure(figure, cell)),
    ...notes.filter(Boolean).map((note) => paragraph(note)),
    ...markControls(cell),
    ...describeRelated(cell, related));
  const outlined = new Set(related);
  for (const field of byId("grid").querySelectorAll("[data-cell]")) {
    field.classList.toggle("chosen", Number(field.dataset.cell) === cell);
    field.classList.toggle("related", outlined.has(Number(field.dataset.cell)));
  }
}
