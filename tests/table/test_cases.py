"""Cells, equations and levels agree with the independent judge's on the shared cases."""

import importlib.util
import sys

import numpy as np
import pytest

from cellsupp_dagster.attacker import build_problem
from cellsupp_dagster.inputs.reading import read_input
from cellsupp_dagster.sensitivity import find_primaries
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.table import validate_table

CASES = ["eia", "insee_2d", "insee_3d", "insee_4d", "insee_insiders", "insee_linked", "insee_two_trees", "ssb_counts"]


def _module(path, monkeypatch):
    found = importlib.util.spec_from_file_location(f"judge_{path.stem}", path)
    module = importlib.util.module_from_spec(found)
    monkeypatch.setitem(sys.modules, found.name, module)
    found.loader.exec_module(module)
    return module


def _equations(matrix, cells):
    rows = (sorted(zip(cells[row.indices].tolist(), row.data.tolist(), strict=True)) for row in matrix)
    return sorted(row for row in rows if row)


@pytest.mark.parametrize("case", [*CASES, "survey_10k"])
def test_agrees_with_the_judge(case, shared, tmp_path, monkeypatch):
    path = shared / "cases" / f"{case}.yaml"
    if case == "survey_10k":
        path = _module(shared / "judge" / "make_survey.py", monkeypatch).write("10k", tmp_path, 1)
    theirs = _module(shared / "judge" / "release.py", monkeypatch).load(path)
    spec = load_spec(path, ["suppression.insiders=exact"])
    table = validate_table(read_input(spec), spec)
    primaries = find_primaries(table, spec)
    problem = build_problem(table, primaries, spec)

    at = table.locate(theirs.cells)
    assert np.array_equal(np.sort(at), np.flatnonzero(table.value > 0))
    assert np.array_equal(np.sort(at), np.flatnonzero(problem.movable))
    np.testing.assert_allclose(table.value[at], theirs.cells.value, rtol=1e-12)
    assert np.array_equal(primaries.primary[at], (theirs.cells.lower > 0) | (theirs.cells.upper > 0))
    np.testing.assert_allclose(problem.lower[at], theirs.cells.lower, rtol=1e-9)
    np.testing.assert_allclose(problem.upper[at], theirs.cells.upper, rtol=1e-9)
    assert _equations(table.equations[:, at], at) == _equations(theirs.H, at)
    assert table.additivity().passed
    if spec.input.kind == "microdata":
        owner = np.full(len(at), -1) if problem.insiders is None else problem.insiders.owner[at]
        pairs = set(zip(owner.tolist(), theirs.cells.sole.tolist(), strict=True))
        assert len(pairs) == len(set(owner)) == theirs.cells.sole.nunique()
        assert np.array_equal(owner < 0, theirs.cells.sole < 0)
