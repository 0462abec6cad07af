// Each primary's required and achieved protection. A cell that is primary for several figures has a row for each.

function showPrimaries() {
  const starts = figures.reduce((list, { primaries }) => [...list, list.at(-1) + primaries.length], [0]);
  const locate = (row) => {
    const f = placeOf(row + 1, starts) - 1;
    return [figures[f], row - starts[f]];
  };
  const ratio = (achieved, required) => (required > 0 ? achieved / required : Infinity);
  const [margin, cellOf] = [new Float32Array(starts.at(-1)), new Uint32Array(starts.at(-1))];
  figures.forEach(({ primaries, lower, upper, below, above }, f) => primaries.forEach((cell, p) => {
    margin[starts[f] + p] = Math.min(ratio(below[p], lower[p]), ratio(above[p], upper[p]));
    cellOf[starts[f] + p] = cell;
  }));
  const tightest = cellOf.map((_, row) => row).sort((a, b) => margin[a] - margin[b] || a - b);
  const several = figures.filter(({ reason }) => reason).length > 1;
  const pages = { matches: tightest };

  function draw() {
    const head = ["Cell", ...(several ? ["Figure"] : []), "Rule", several ? "Value" : figures.find(({ reason }) => reason).name,
      "Required below", "Achieved below", "Required above", "Achieved above", "Margin"];
    const page = paged(byId("primary-pager"), "primaries", pages.matches, 50, pages, draw);
    byId("primary-range").textContent = byId("primary-pager").dataset.range && `On paper: ${byId("primary-pager").dataset.range}.`;
    fill(byId("primary-list"), 2 + several, head, Array.from(page, (row) => {
      const [[figure, p], cell] = [locate(row), cellOf[row]];
      return [linkTo(cell), ...(several ? [figure.name] : []), figure.reasons[figure.reason[cell]][0], number(figure.value[cell]),
        ...[figure.lower, figure.below, figure.upper, figure.above].map((levels) => level(levels[p])),
        margin[row] === Infinity ? "" : `${number(margin[row])}\u00a0\u00d7`];
    }));
  }

  byId("primary-filter").oninput = ({ target }) => {
    const words = target.value.toLowerCase().split(",").map((word) => word.trim()).filter(Boolean);
    const hits = words.map((word) => dimensions.map((dimension) =>
      dimension.codes.map((code, at) => `${code}\n${dimension.names[at]}`.toLowerCase().includes(word))));
    pages.matches = tightest.filter((row) => hits.every((hit) => hit.some((has, d) => has[codes[d][cellOf[row]]])));
    pages.primaries = 0;
    draw();
  };
  draw();
}
