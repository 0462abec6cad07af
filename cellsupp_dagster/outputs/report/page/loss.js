// Where the loss lies, what would lessen it, and what the shape of the data tells a reader.

const bar = (share) => element("span", {}, percent(share), element("meter", { value: share || 0 }));

function showMerges() {
  const released = record.published_at || arrays.before.some(Boolean) || record.spec.previous.length;
  byId("merge-help").textContent = !facts.merges.length
    ? "No merge of two sibling codes would remove a primary. Leaving out a level or a crossing may: see the loss by level."
    : "Paste one line under its dimension in the spec, in place of any recode there, and make a new draft. The counts are " +
      "estimates, and most secondaries go with their primaries. Whether a merge makes sense is for you to judge." +
      (released ? " Merging does not take back a table that has gone out, and readers can set the two side by side." : "");
  fill(byId("merges"), 3, ["Dimension", "Merge", "To paste", "Primaries removed", "Cells fewer"], facts.merges.map((merge) => {
    const { name, names } = dimensions[merge.dimension];
    return [name, merge.codes.map((code) => names[code]).join(" and "), element("code", {}, merge.recode),
      `${number(merge.primaries)} of ${number(record.primaries)}`, number(merge.cells)];
  }));
}

function showLoss() {
  const hidden = record.primaries + record.secondaries;
  fill(byId("codes"), 2, ["Dimension", "Code", "Cells", "Primaries", "Secondaries that they need", "Of all that is hidden"],
    facts.codes.map(({ dimension, code, cells, primaries, secondaries }) => [
      dimensions[dimension].name, dimensions[dimension].names[code], number(cells), number(primaries),
      number(Math.round(secondaries)), bar((primaries + secondaries) / hidden)]));

  byId("loss-help").textContent = "Level 0 is the total. Each row covers all cells at that level, whatever their other codes." +
    (figures.length > 1 ? ` The value is ${figures.find(({ reason }) => reason).name}.` : "");
  const lost = ([shown, ...rest]) => bar(sum(rest) / (shown + sum(rest)));
  fill(byId("loss"), 1, ["Dimension", "Level", "Cells", "Primaries", "Secondaries", "Cells hidden", "Value in secondaries", "Value hidden"],
    facts.levels.map(({ dimension, level, cells, value }) => [dimension, level, number(sum(cells)), number(cells[PRIMARY]),
      number(cells[SECONDARY]), lost(cells), percent(value[SECONDARY] / sum(value)), lost(value)]));
}

function showGroups() {
  byId("groups").hidden = !facts.groups.length;
  fill(byId("group-list"), 3, ["All in one", "The largest", "Rule", "Groups"], facts.groups.map(({ dimension, groups, examples }) => [
    dimension, element("div", {}, ...examples.map((cell) => element("div", {}, linkTo(cell)))),
    element("code", {}, `{rule: group, dimension: ${JSON.stringify(dimension)}}`), number(groups)]));
}

function showEquations() {
  const { count, kinds, listed } = facts.equations;
  byId("equations").hidden = !count;
  byId("equation-kinds").textContent = "Some cells of the linked tables cover the same records, though no hierarchy says so. " +
    `A reader may know that, so the proof includes ${counted(count, "more equation")}: ` +
    `${kinds.map(([names, own]) => `${number(own)} between codes of ${names.join(" and ")}`).join("; ")}.` +
    (listed.length < count ? ` Here are ${number(listed.length)} of them.` : "");
  const side = ({ cells, count }) => element("span", {}, ...cells.flatMap((cell, at) => [at ? " + " : "", linkTo(cell)]),
    count > cells.length ? ` + ${number(count - cells.length)} more` : count ? "" : "0");
  const pages = {};
  const draw = () => fill(byId("equation-list"), 2, ["These cells", "add up to the same as these"],
    paged(byId("equation-pager"), "equations", listed, 20, pages, draw).map((sides) => sides.map(side)));
  draw();
}
