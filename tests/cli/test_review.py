"""`cellsupp audit`, `explain` and `compare`."""

import math
from pathlib import Path

import pandas as pd
import pytest
import scipy.sparse as sp

from cellsupp_dagster.pipeline import review
from tests.support.releases import CELLS, OBJECTIVE, PATTERN, PLANTED, TRACES, firms, write_spec

INTERVALS = Path("confidential/sales.intervals.csv")
PRIMARY = ("A", "large")


def other_tool(hidden, data=None, **changes):
    """The table as a CSV file, with x in the hidden cells and `changes` by activity_size."""
    data = firms() if data is None else data
    table = data.pivot_table("sales", "activity", "size", "sum", margins=True, margins_name="Total").stack().dropna()
    cells = {**table.to_dict(), **dict.fromkeys(hidden, "x"), **{tuple(k.split("_")): v for k, v in changes.items()}}
    rows = [(*cell, value) for cell, value in cells.items() if value is not None]
    pd.DataFrame(rows, columns=["activity", "size", "sales"]).to_csv("theirs.csv", index=False)
    return "theirs.csv"


def test_our_own_files_pass_the_audit(cellsupp, tmp_path):
    cellsupp("run", write_spec(tmp_path, outputs={"csv": True}), "--out", "out")
    for suffix in ("parquet", "csv"):
        assert cellsupp("audit", "sales.yaml", f"out/public/sales.{suffix}")[:2] == (
            0,
            "Safe: all 1 primaries hold, with insiders: exact.\n",
        )
    assert not ("out" / INTERVALS).exists()

    assert cellsupp("audit", "sales.yaml", "out/public/sales.parquet", "--intervals").status == 0
    (row,) = pd.read_csv("out" / INTERVALS).to_dict("records")
    assert row["safe"]
    assert row["attacker_min"] == pytest.approx(0, abs=1e-3)
    assert row["attacker_max"] == pytest.approx(PLANTED + 4 * CELLS["A", "medium"])


@pytest.mark.parametrize("hidden", [set(), {PRIMARY}, PATTERN - {("B", "medium")}])
def test_an_unsafe_table_exits_1_and_its_interval_is_confidential(cellsupp, tmp_path, hidden):
    status, out, err = cellsupp("audit", write_spec(tmp_path), other_tool(hidden))
    assert status == 1
    assert "1 of 1 primaries fail" in out
    assert "(activity=A, size=large)" in out
    assert not any(trace in out + err for trace in TRACES)
    assert INTERVALS.stat().st_mode & 0o777 == 0o600
    intervals = pd.read_csv(INTERVALS)
    assert set(intervals["attacker_min"]) == set(intervals["attacker_max"]) == {PLANTED}

    assert cellsupp("audit", "sales.yaml", other_tool(PATTERN)).status == 0
    assert not INTERVALS.exists()


def test_an_interval_that_is_too_narrow_is_given_exactly(cellsupp, tmp_path):
    data = firms().replace(CELLS["A", "medium"], 1000)
    assert cellsupp("audit", write_spec(tmp_path, data), other_tool(PATTERN, data), "--out", "there").status == 1
    (row,) = pd.read_csv("there" / INTERVALS).to_dict("records")
    assert row["attacker_max"] == pytest.approx(PLANTED + 4000)
    assert row["fault"] == "misses its upper protection level against an outsider"


def test_an_unbounded_interval_is_infinite(cellsupp, tmp_path):
    corner = {PRIMARY, ("A", "Total"), ("Total", "large"), ("Total", "Total")}
    assert cellsupp("audit", write_spec(tmp_path), other_tool(corner), "--intervals").status == 0
    assert pd.read_csv(INTERVALS)["attacker_max"].tolist() == [math.inf]


def two_sole_contributors():
    data = firms()
    return data.drop(data[(data["activity"] == "A") & (data["size"] == "medium")].index[1:])


def test_the_audit_attacks_as_the_specs_insiders(cellsupp, tmp_path):
    data = two_sole_contributors()
    arguments = ["audit", write_spec(tmp_path, data), other_tool(PATTERN, data), "--set"]
    assert cellsupp(*arguments, "suppression.insiders=none").status == 0
    assert "computed exactly by a sole contributor" in cellsupp(*arguments, "suppression.insiders=exact").out
    assert set(pd.read_csv(INTERVALS)["attacker"]) == {"insider"}
    assert (
        "the sum (activity=A, size=large) + (activity=A, size=medium)"
        in cellsupp(*arguments, "suppression.insiders=full").out
    )
    assert pd.read_csv(INTERVALS)["what"].str.startswith("the sum").any()


def test_the_verdict_does_not_depend_on_the_hints(cellsupp, tmp_path, monkeypatch):
    monkeypatch.setattr(review, "find_witnesses", lambda problem, *_, **__: sp.identity(problem.size, format="csr"))
    assert cellsupp("audit", write_spec(tmp_path), other_tool(PATTERN)).status == 0
    assert cellsupp("audit", "sales.yaml", other_tool({PRIMARY})).status == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"C_small": 4 * CELLS["C", "small"] + 1}, "(activity=C, size=small) has another value"),
        ({"AB_large": 5}, "(activity=AB, size=large) is empty or unknown"),
    ],
)
def test_a_table_with_other_values_gets_no_verdict(cellsupp, tmp_path, change, cause):
    status, out, err = cellsupp("audit", write_spec(tmp_path), other_tool(PATTERN, **change))
    assert (status, out) == (2, "")
    assert cause in err
    assert pd.read_csv("confidential/sales.mismatches.csv")["published_value"].tolist() == list(change.values())


def test_rounded_values_are_accepted_with_a_note(cellsupp, tmp_path):
    spec = write_spec(
        tmp_path, firms().astype({"sales": float}).replace(CELLS["C", "small"], CELLS["C", "small"] + 0.1)
    )
    status, out, _ = cellsupp("audit", spec, other_tool(PATTERN))
    assert status == 0
    assert "values differ from the true ones by rounding" in out


def test_rows_that_are_left_out_count_as_suppressed(cellsupp, tmp_path):
    status, out, _ = cellsupp(
        "audit", write_spec(tmp_path), other_tool([], **{"_".join(cell): None for cell in PATTERN})
    )
    assert status == 0
    assert "4 non-zero cells have no row" in out


def test_a_cell_that_one_of_two_rows_shows_is_published(cellsupp, tmp_path):
    with open(other_tool(PATTERN), "a") as file:
        file.write(f"B,medium,{4 * CELLS['B', 'medium']}\n")
    assert cellsupp("audit", write_spec(tmp_path), "theirs.csv").status == 1


@pytest.mark.parametrize("empty", [False, True])
def test_a_hidden_zero_or_empty_cell_protects_nothing(cellsupp, tmp_path, empty):
    data = firms().replace(CELLS["B", "medium"], 0)
    data = data[data["sales"] > 0] if empty else data
    status, out, _ = cellsupp("audit", write_spec(tmp_path, data), other_tool(PATTERN, data))
    assert status == 1
    assert "count as known" in out


def test_a_file_with_no_cell_of_the_table_is_not_called_safe(cellsupp, tmp_path):
    Path("theirs.csv").write_text("activity,size,sales\nZ,huge,x\n")
    assert cellsupp("audit", write_spec(tmp_path), "theirs.csv").status == 2


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        ("activity=A size=large", "(activity=A, size=large) is primary, by the rule p_percent (p: 10)."),
        ("activity=B size=medium", "is a secondary. If it were published:\n  (activity=A, size=large) "),
        ("activity=C size=small", "is hidden because an override says so."),
        ("activity=C", "(activity=C, size=Total) is published"),
    ],
)
def test_explain_says_why_a_cell_is_hidden(cellsupp, tmp_path, codes, expected):
    spec = write_spec(tmp_path, overrides=[{"cell": {"activity": "C", "size": "small"}, "status": "hide"}])
    status, out, err = cellsupp("explain", spec, other_tool({*PATTERN, ("C", "small")}), *codes.split())
    assert status == 0
    assert expected in out
    assert not any(trace in out + err for trace in TRACES)


def test_explain_finds_a_needless_secondary_and_refuses_unknown_names(cellsupp, tmp_path):
    arguments = ["explain", write_spec(tmp_path), other_tool({*PATTERN, ("C", "small")})]
    assert "it could be published" in cellsupp(*arguments, "activity=C", "size=small").out
    assert cellsupp(*arguments, "activity=Z").status == cellsupp(*arguments, "colour=red").status == 2


def test_explain_knows_the_earlier_releases_of_a_folder(cellsupp, tmp_path):
    spec = write_spec(tmp_path, outputs={"republish": "protect"})
    cellsupp("run", spec, "--out", "out")
    assert "is a secondary" in cellsupp("explain", spec, "out", "activity=B", "size=large").out
    cellsupp("run", spec, "--out", "out")
    assert "an earlier release hid it" in cellsupp("explain", spec, "out", "activity=B", "size=large").out


def test_compare_runs_every_method_and_writes_nothing(cellsupp, tmp_path):
    status, out, _ = cellsupp("compare", write_spec(tmp_path, suppression={"insiders": "none"}))
    assert status == 0
    rows = {line.split()[0]: line for line in out.splitlines()[2:]}
    assert list(rows) == ["auto", "h1", "h2", "h3", "h4", "exact"]
    assert all("safe" in row for row in rows.values())
    assert f"{OBJECTIVE:,}" in rows["exact"]
    assert "proven optimal" in rows["exact"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["firms.csv", "sales.yaml"]


def test_compare_withholds_an_objective_that_is_one_cells_value(cellsupp, tmp_path):
    data = firms()[lambda rows: rows["activity"] == "A"]
    out = cellsupp("compare", write_spec(tmp_path, data, dimensions={"size": {}}), "--methods", "auto,h2").out
    assert out.count("withheld") == 4


def test_compare_reports_methods_that_fail(cellsupp, tmp_path):
    spec = write_spec(tmp_path)
    status, out, _ = cellsupp("compare", spec, "--methods", "h2", "--set", "suppression.solver=nonesuch")
    assert status == 2
    assert "h2 gave no pattern" in out
    assert "h9 is none of" in cellsupp("compare", spec, "--methods", "h9").err


COUNTS = {"input": {"path": "firms.csv", "kind": "cells"}, "rules": [{"rule": "small_count", "n": 5}]}


def counts(*values):
    cells = [(activity, size) for activity in "ABC" for size in ("large", "medium", "small")]
    return pd.DataFrame([(*cell, value) for cell, value in zip(cells, values, strict=True)], columns=firms().columns)


def test_hidden_counts_that_are_all_on_their_floor_are_unsafe(cellsupp, tmp_path):
    data = counts(1, 1, 20, 9, 8, 30, 12, 15, 25)
    spec = write_spec(tmp_path, data, **COUNTS | {"rules": [{"rule": "small_count", "n": 2}]})
    status, out, _ = cellsupp("audit", spec, other_tool(PATTERN, data), "--set", "suppression.insiders=none")
    assert status == 1
    assert "2 of 2 primaries fail" in out
    assert set(pd.read_csv(INTERVALS)["attacker_min"]) == {1}


def test_a_mark_that_states_a_range_is_read_as_one(cellsupp, tmp_path):
    data = counts(4, 5, 20, 5, 8, 30, 12, 15, 25)
    rules = [{"rule": "small_count", "n": 5, "protection": "exact"}]
    spec = write_spec(tmp_path, data, **COUNTS | {"rules": rules})
    assert cellsupp("audit", spec, other_tool(PATTERN, data)).status == 0
    assert cellsupp("audit", spec, other_tool(PATTERN, data, A_large="<5")).status == 0
    data = counts(4, 5, 20, 5, 5, 30, 12, 15, 25)  # the 4 cannot rise, and if it fell, so would (B, medium)
    spec = write_spec(tmp_path, data, **COUNTS | {"rules": rules})
    assert cellsupp("audit", spec, other_tool(PATTERN, data)).status == 0
    assert "computed exactly" in cellsupp("audit", spec, other_tool(PATTERN, data, A_large="<5")).out


def with_column(tmp_path, name, make, hidden=PATTERN):
    """A safe table of counts, and a column that `make` derives from its true values and their totals along size."""
    data = counts(3, 9, 20, 9, 8, 30, 12, 15, 25)
    true = pd.read_csv(other_tool([], data))
    total = true.groupby("activity")["sales"].transform("max")
    rows = pd.read_csv(other_tool(hidden, data))
    rows.assign(**{name: make(true["sales"], total, rows["sales"] == "x")}).to_csv("theirs.csv", index=False)
    return "audit", write_spec(tmp_path, data, **COUNTS), "theirs.csv"


MARGINS = {PRIMARY, ("A", "Total"), ("B", "large"), ("B", "Total")}


@pytest.mark.parametrize(
    ("make", "hidden", "status", "words"),
    [
        (lambda x, total, hid: (100 * x / total).round(1), PATTERN, 1, "sales / its total along size"),
        (lambda x, total, hid: (x / total).map("{:.0%}".format), PATTERN, 1, "Unsafe: 1 of 1"),
        (lambda x, total, hid: (100 * x / total).round(1).mask(hid), PATTERN, 0, "Safe: "),
        (lambda x, total, hid: (100 * x / total).round(1).mask(hid), MARGINS, 1, "Unsafe: 1 of 1"),
        (lambda x, total, hid: (100 * x / total).round(1).where(hid), MARGINS, 1, "No verdict: added"),
        (lambda x, total, hid: total, MARGINS, 1, "Unsafe: 1 of 1"),
        (lambda x, total, hid: (x / 7.7).round(2), PATTERN, 1, "No verdict: added"),
        (lambda x, total, hid: 1 + 10 * hid, PATTERN, 0, "cannot vouch for what these columns tell: added"),
        (lambda x, total, hid: 2024, PATTERN, 0, "Safe: "),
    ],
    ids=["percent", "signs", "blanked", "of hidden total", "both hidden", "total", "unknown", "status", "constant"],
)
def test_a_column_that_someone_added_is_read_or_not_vouched_for(cellsupp, tmp_path, make, hidden, status, words):
    result = cellsupp(*with_column(tmp_path, "added", make, hidden))
    assert result.status == status
    assert words in result.out


def test_audit_and_explain_cover_each_figure(cellsupp, tmp_path):
    data = firms().assign(staff=lambda rows: [50, *[100] * (len(rows) - 4), 1, 1, 900])
    spec = write_spec(tmp_path, data, value=None, values={"sales": {}, "staff": {}})
    assert cellsupp("run", spec, "--out", "out").status == 0
    assert "p_percent (p: 10), on staff" in cellsupp("explain", spec, "out", "activity=C", "size=small").out
    public = pd.read_parquet("out/public/sales.parquet")
    secondary = public[public["suppressed"] & (public["activity"] == "C") & (public["size"] != "small")].iloc[0]
    assert "staff in (activity=C" in cellsupp("explain", spec, "out", "activity=C", f"size={secondary['size']}").out

    cells = pd.read_parquet("out/confidential/sales.cells.parquet")
    assert cells["staff.lower"].max() > 0 == cells["sales.lower"][cells["staff.lower"].argmax()]
    public.assign(staff=cells["staff"]).to_csv("theirs.csv", index=False)
    assert cellsupp("audit", spec, "theirs.csv").status == 1
    assert set(pd.read_csv(INTERVALS)["figure"]) == {"staff"}
