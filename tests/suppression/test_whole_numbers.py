"""Counts are proven by whole-numbered witnesses, which hold against integer programming too."""

import itertools
import time
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from cellsupp_dagster.audit import verify
from cellsupp_dagster.problem import Pattern
from cellsupp_dagster.spec.suppression import Suppression
from cellsupp_dagster.suppression import clean, suppress
from cellsupp_dagster.suppression.search import fallback
from tests.support.problems import grid
from tests.support.shapes import BRIEF, COUNT_RULES, both_steps, table, tuned
from tests.support.tabulated import build

# It keeps every sum of a 3 x 3 x 3 table, and so does no other change of only these cells but its multiples.
CIRCUIT = np.array(
    [
        [[1, -1, 0], [0, 1, -1], [-1, 0, 1]],
        [[0, 1, -1], [-1, -1, 2], [1, 0, -1]],
        [[-1, 0, 1], [1, 0, -1], [0, 0, 0]],
    ]
)


@pytest.fixture(scope="module")
def halves():
    """The circuit's cells are cheap, and its 2 is the primary, which can fall by just 1: by half the circuit."""
    counts = np.select([CIRCUIT == 2, CIRCUIT != 0], [2, 3], 100)
    rows = [(f"a{a}", f"b{b}", f"c{c}", count) for (a, b, c), count in np.ndenumerate(counts)]
    return build(pd.DataFrame(rows, columns=[*"abcx"]), input={"kind": "cells"}, rules=COUNT_RULES).problem


def can_fall_in_whole_numbers(problem, hidden):
    bounds = np.where(hidden[:, None], np.c_[-problem.room_below, problem.room_above], 0)
    bounds[problem.sensitive] = -1
    zeros = np.zeros(problem.equations.shape[0])
    return linprog(np.zeros(problem.size), A_eq=problem.equations, b_eq=zeros, bounds=bounds, integrality=1).success


def is_whole(problem, pattern):
    return verify(problem, pattern.hidden, pattern.witnesses).whole[problem.sensitive].all()


@pytest.mark.parametrize("settings", [{}, {"cleanup": False}, {"method": "exact"}, {"method": "h2"}])
def test_more_is_hidden_where_the_cheapest_pattern_has_only_a_fractional_witness(halves, settings):
    first, cleaned = both_steps(halves, **settings)
    assert first.hidden.sum() == np.count_nonzero(CIRCUIT)
    assert not is_whole(halves, first)
    assert not can_fall_in_whole_numbers(halves, first.hidden)

    assert is_whole(halves, cleaned)
    assert can_fall_in_whole_numbers(halves, cleaned.hidden)
    assert not cleaned.optimal
    assert not cleaned.minimal


def test_the_mip_steps_in_where_there_are_no_cubes_and_no_box(halves):
    problem = replace(halves, layout=None)
    with tuned(LARGEST_BOX=2), mock.patch.object(fallback, "cheapest_witness", wraps=fallback.cheapest_witness) as mip:
        _, cleaned = both_steps(problem)
    assert mip.called
    assert is_whole(problem, cleaned)
    assert can_fall_in_whole_numbers(problem, cleaned.hidden)


def test_a_stopped_clock_keeps_the_fractional_proof_and_both_verdict_and_pattern_say_so(halves, monkeypatch):
    first = suppress(halves, Suppression())
    monkeypatch.setattr(time, "monotonic", itertools.count(step=100.0).__next__)
    cleaned = clean(halves, first, Suppression(time_limit=1))
    assert cleaned.time_limited
    assert verify(halves, cleaned.hidden, cleaned.witnesses).safe
    assert not is_whole(halves, cleaned)


def test_a_larger_table_keeps_the_fractional_proof_and_the_verdict_says_so(halves):
    with tuned(ALL_IN_WHOLE_NUMBERS=halves.size - 1):
        first, cleaned = both_steps(halves)
    assert (cleaned.hidden == first.hidden).all()
    assert not is_whole(halves, cleaned)


@pytest.mark.parametrize("insiders", ["none", "full"])
@pytest.mark.parametrize(
    ("shape", "sizes"),
    [("flat", (6, 6, 5)), ("flat", (4, 3, 3, 3)), ("two_trees", (6, 4, 4)), ("no_layout", (5, 5, 5))],
)
def test_every_count_of_a_small_table_is_proven_in_whole_numbers(shape, sizes, insiders):
    fractional = 0
    for seed in range(3):
        problem = table(shape, sizes, counts=True, insiders=insiders, seed=seed)
        with tuned(**BRIEF):
            first, cleaned = both_steps(problem)
        assert is_whole(problem, cleaned)
        fractional += not is_whole(problem, first)
    assert fractional


def test_a_larger_table_is_mended_without_hiding_more():
    problem = table("flat", (4, 3, 3, 3), counts=True)
    with tuned(ALL_IN_WHOLE_NUMBERS=0):
        patterns = both_steps(problem, cleanup=False)
    before, after = (verify(problem, pattern.hidden, pattern.witnesses).whole for pattern in patterns)
    assert (patterns[0].hidden == patterns[1].hidden).all()
    assert (after >= before).all()
    assert after.sum() > before.sum()


def test_an_amount_beside_a_count_keeps_a_witness_that_is_all_but_whole():
    part = np.array([0.4999999, 0.5000001])
    problem = grid([[9, *part], [9, 9, 9]], {(0, 0): 1})
    problem = replace(problem, lower=0 * problem.lower, unit=1.0 * (np.arange(problem.size) == problem.size - 1))
    change = np.pad([[1, *-part], [-1, *part]], (0, 1)).ravel()
    pattern = Pattern(change != 0, sp.csr_matrix(change))
    assert verify(problem, pattern.hidden, pattern.witnesses).safe
    cleaned = clean(problem, pattern, Suppression(cleanup=False))
    assert verify(problem, cleaned.hidden, cleaned.witnesses).safe
