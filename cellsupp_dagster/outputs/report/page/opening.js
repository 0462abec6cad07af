// The first page, whose sentences come from opening.py, and the figures of the search.

const moment = (time) => `${time.slice(0, 10)} at ${time.slice(11, 16)} UTC`;

function showOpening() {
  const { verdict, blocked, rules, safety, hidden, changes, warnings } = facts.opening;
  let state = record.published_at ? `Published on ${moment(record.published_at)}.` : "A draft: it has not been published.";
  if (blocked.length) state = "This draft cannot be approved or published.";
  byId("status").className = blocked.length ? "blocked" : warnings.length ? "wary" : "";
  const heed = warnings.length ? ` Read the ${warnings.length > 1 ? `${warnings.length} warnings` : "warning"} below.` : "";
  byId("status").append(paragraph(element("strong", {}, state), ` ${verdict}${heed}`));
  if (blocked.length) {
    byId("status").append(paragraph(`${blocked.join(" ")} See `, element("a", { href: "#advice" }, "Hiding less"), "."));
  }
  byId("bar").append(...Object.entries({ primary: record.primaries, secondary: record.secondaries }).map(([className, count]) =>
    element("span", { className, style: `width: ${(100 * count) / record.cells}%` })));
  byId("hidden").append(...hidden.map((text) => paragraph(text)));
  fill(byId("rules"), 1, null, rules.map(([words, count]) => [words, counted(count, "cell")]));
  byId("safety").append(...items(safety));
  byId("changes").append(...changes.map((text) => paragraph(text)));
  byId("warnings").append(...items(warnings.length ? warnings : ["None."]));
  byId("warnings").classList.toggle("some", warnings.length > 0);
  showSignOff(blocked.length > 0);
}

function showSignOff(blocked) {
  const { approval, name } = record;
  let words = ["I approve the publication of these files, known by their SHA-256."];
  if (approval) words = [`Approved by ${approval.by} on ${moment(approval.at)}, as draft ${approval.draft}, with these files.`];
  else if (blocked) words = ["There is nothing to sign until a new draft passes the checks."];
  else if (record.published_at) words = ["These files, known by their SHA-256, went out with no approval on record."];
  else words.push(" To record that, run ", element("code", {}, "cellsupp approve"), " or approve the draft in Dagster.");
  byId("approval").append(...words);
  const files = Object.entries(record.files).filter(([file]) => ["parquet", "csv", "xlsx"].includes(file.slice(name.length + 1)));
  fill(byId("files"), 2, null, blocked ? [] : files.map(([file, hash]) => [file, element("code", {}, hash)]));
  if (blocked) byId("signature").remove();
}

function showSearch() {
  const cost = record.spec.suppression.cost;
  const search = record.optimal ? "proven optimal" : record.time_limited ? "stopped at the time limit" : "not proven optimal";
  const [bounded, whole] = [record.lower_bound !== null, record.proven_in_whole_numbers ?? null];
  const boxes = [
    ["Primaries", number(record.primaries),
      whole === null ? `${percent(record.primaries / record.cells)} of the cells` : `${number(whole)} proven in whole numbers`],
    ["Secondaries", number(record.secondaries), record.minimal ? "none could be published" : "not proven minimal"],
    [`Objective (${cost.column || cost})`, number(record.objective), `${number(record.objective_before_cleanup)} before cleanup`],
    ["Lower bound", bounded ? number(record.lower_bound) : "none", `method ${record.method}`],
    ["Gap", bounded ? percent(record.gap) : "unknown", search],
  ];
  byId("figures").append(...boxes.map(([name, figure, note]) =>
    element("div", {}, element("dt", {}, name), element("dd", {}, figure, element("small", {}, note)))));

  const pairs = (object) => Object.entries(object).map((pair) => pair.join(" ")).join(", ");
  const run = [
    ["Search", `${record.method}, effort ${record.effort}, solver ${record.solver}, insiders ${record.insiders}`],
    ["Witnesses", number(record.witnesses)],
    ["Seconds", pairs(record.seconds)],
    ["Input hash", record.input_hash],
    ["Versions", pairs(record.versions)],
  ];
  byId("run").append(...run.map(([name, text]) => element("tr", {}, element("th", {}, name), element("td", {}, text))));
  byId("spec").textContent = JSON.stringify(record.spec, null, 2);
}
