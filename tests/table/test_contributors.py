"""Who counts as one contributor, and the warnings about tables that may not be protected as meant."""

import numpy as np
import pytest

from cellsupp_dagster.errors import InputError, SpecError
from tests.support.tabulated import CELLS, FEW, build, frame

SPELLINGS = frame(
    "firm a x",
    *[("Acme Ltd", "Mining", 300), ("ACME  LTD", "Mining", 310), ("acme ltd", "Mining", 290)],
    *[("B", "Retail", 50), ("C", "Retail", 55), ("D", "RETAIL", 40)],
)


def test_spellings_get_a_warning_that_names_codes_and_only_counts_contributors(caplog):
    build(SPELLINGS, contributor="firm", rules=FEW)
    assert "RETAIL and Retail" in caplog.text
    assert "firm has 3 names that are 1" in caplog.text
    assert "acme" not in caplog.text.lower()


def test_spellings_can_be_merged_or_kept(caplog):
    merged = build(SPELLINGS, contributor="firm", rules=FEW, input={"letter_case": "merge"})
    assert merged.by_name(merged.table.contributors) == {"Total": 4, "Mining": 1, "Retail": 3}
    assert build(SPELLINGS, contributor="firm", rules=FEW, input={"letter_case": "keep"}).table.contributors[0] == 6
    assert not caplog.text


def test_a_hierarchy_decides_the_spelling_and_may_tell_cases_apart(tmp_path):
    (tmp_path / "a.csv").write_text("code,parent\nMining,Total\nk,Total\nK,Total\n")
    data = frame("a x", ("MINING", 1), ("mining", 2), ("k", 4), ("K", 8))
    built = build(data, dimensions={"a": {"hierarchy": str(tmp_path / "a.csv")}}, input={"letter_case": "merge"})
    assert built.by_name(built.table.value) == {"Total": 15, "Mining": 3, "k": 4, "K": 8}


def test_a_record_without_a_contributor_can_be_one_of_its_own():
    data = frame("firm a x", ("f", "N", 80), (None, "N", 30), (None, "S", 5), (None, "S", 5), ("f", "W", 1))
    with pytest.raises(InputError, match=r"row 2: firm has no code.*missing_contributors: anonymous"):
        build(data, contributor="firm")
    built = [
        build(rows, contributor="firm", input={"missing_contributors": "anonymous"}) for rows in (data, data[::-1])
    ]
    assert built[0].by_name(built[0].table.contributors) == {"Total": 4, "N": 2, "S": 2, "W": 1}
    assert np.array_equal(built[0].table.sole, built[1].table.sole)


@pytest.mark.parametrize("second", ["u", "v"])
def test_records_that_cancel_only_without_their_weights_are_primary(second):
    others = [(f"g{number}", "B", "u", 1, 500) for number in range(5)]
    data = frame("firm a b w x", ("f", "A", "u", 1, 500), ("f", "A", second, 2, -500), *others)
    built = build(data, contributor="firm", weight="w", signed=True)
    assert built.by_name(built.table.summary.magnitude)["A Total"] == pytest.approx(500)
    assert "A Total" in built.levels


def test_contributors_are_counted_with_and_without_weights_and_zeros():
    data = frame("firm a w x", ("f", "1", 2, 5), ("g", "1", 4, 0), ("h", "1", 8, 3), ("h", "2", 8, -3))
    summary = build(data, contributor="firm", weight="w", signed=True).table.summary
    counts = [summary.count(weighted=weighted, zeros=zeros) for weighted in (True, False) for zeros in (True, False)]
    assert np.array(counts)[:, :2].T.tolist() == [[14, 2, 3, 1], [14, 10, 3, 2]]


@pytest.mark.parametrize(("sign", "bound"), [(-1, "upper"), (1, "lower")])
def test_a_signed_variable_of_one_sign_gets_a_warning_until_it_has_that_bound(sign, bound, caplog):
    data = frame("a x zero", ("1", sign * 5, 0), ("2", sign * 7, 0))
    build(data, signed=True, bounds={bound: "zero"})
    build(data.assign(x=[5, -7]), signed=True)
    assert not caplog.text
    build(data, signed=True)
    assert f"bounds.{bound}" in caplog.text


def test_one_patient_with_many_visits_gets_a_warning_until_contributors_are_counted(caplog):
    data = frame("patient a", *[("p", "rare")] * 6, *((f"q{number}", "common") for number in range(6)))
    small = [{"rule": "small_count", "n": 5}]
    build(data, value=None, contributor="patient", rules=small + FEW)
    build(data, value=None, rules=small)
    assert not caplog.text
    build(data, value=None, contributor="patient", rules=small)
    assert "{rule: min_contributors, n: 5}" in caplog.text


def test_merged_cells_keep_the_largest_contributions_of_all():
    data = frame("a x n x1 x2", ("1", 10, 3, 5, 4), ("2", 8.1, 2, 6, 2.1), ("3", 7, 1, 7, None))
    keys = {"input": CELLS, "contributor_count": "n", "largest": ["x1", "x2"]}
    built = build(data, dimensions={"a": {"recode": {"small": [1, 2]}}}, **keys)
    facts = np.column_stack([built.table.value, built.table.contributors, built.table.summary.largest])
    assert built.by_name(facts) == {"Total": [25.1, 6, 7, 6], "3": [7, 1, 7, 0], "small": [18.1, 5, 6, 5]}
    with pytest.raises(InputError, match="duplicate"):
        build(data.assign(a=["1", "1", "2"]), dimensions={"a": {"recode": {"small": [1, 2]}}}, **keys)


def test_a_merge_of_siblings_takes_their_place_and_their_labels(tmp_path):
    (tmp_path / "tree.csv").write_text("code,parent\nA,Total\n1,A\n2,A\n3,A\nB,Total\n4,B\n")
    data = frame("a name x", ("1", "Food", 5), ("2", "Oil", 6), ("3", "Wood", 7), ("4", "Shops", 8))
    options = {"hierarchy": tmp_path / "tree.csv", "recode": {"1+2": [1, 2]}}
    for labels in ("name", {"1": "Food", "2": "Oil"}):
        built = build(data, dimensions={"a": options | {"labels": labels}})
        assert built.by_name(built.table.value) == {"Total": 26, "A": 18, "1+2": 11, "3": 7, "B": 8, "4": 8}
        assert built.table.dimensions[0].labels[2] == "Food + Oil"
    with pytest.raises(SpecError, match="not sibling leaves"):
        build(data, dimensions={"a": options | {"recode": {"3+4": [3, 4]}}})


def test_a_merge_within_a_breakdown():
    data = frame("a x", ("F", 11), ("M", 19), ("p", 5), ("q", 7), ("r", 18))
    options = {"breakdowns": {"sex": ["F", "M"], "kind": ["p", "q", "r"]}, "recode": {"pq": ["p", "q"]}}
    built = build(data, input=CELLS, rules=[{"rule": "small_count", "n": 3}], dimensions={"a": options})
    assert built.by_name(built.table.value) == {"Total": 30, "F": 11, "M": 19, "pq": 12, "r": 18}
    with pytest.raises(SpecError, match="some outside it"):
        build(data, input=CELLS, dimensions={"a": options | {"recode": {"Fp": ["F", "p"]}}})


def test_a_contributor_has_the_same_identity_in_every_run():
    def identities(*firms):
        data = frame("a firm x", *(("1", firm, 5) for firm in firms))
        return set(build(data, contributor="firm", outputs={"republish": "protect"}).table.contributions.identity)

    assert len(identities(7, 8)) == 2
    assert identities(7, 8) & identities("Acme", "8") == identities(8)
