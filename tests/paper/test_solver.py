import signal
import tempfile
import threading
import time

import numpy as np
import pytest
import scipy.sparse as sp

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.suppression.solver import PulpModel, Status, check_solver, solve_cover

TRIANGLE = sp.csr_matrix([[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 1, 0]])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
def test_a_cover_as_mip_and_as_lp(solver, unit):
    cost = np.array([2.0, 3, 4, 1]) * unit
    whole = solve_cover(cost, TRIANGLE, np.ones(3), solver=solver, start=np.ones(4))
    assert (whole.status, whole.x.tolist(), whole.bound) == (Status.OPTIMAL, [1, 1, 0, 0], pytest.approx(5 * unit))
    relaxed = solve_cover(cost, TRIANGLE, np.ones(3), solver=solver, integer=False)
    assert (relaxed.x.tolist(), relaxed.bound) == ([0.5, 0.5, 0.5, 0], pytest.approx(4.5 * unit))


def test_an_infeasible_and_an_empty_cover(solver):
    assert solve_cover(np.ones(4), TRIANGLE, np.full(3, 3.0), solver=solver).status == Status.INFEASIBLE
    assert solve_cover(np.ones(4), TRIANGLE[:0], np.ones(0), solver=solver).x.tolist() == [0] * 4


def test_a_stopped_mip_is_not_optimal_and_keeps_its_start(solver):
    matrix = sp.random(600, 300, 0.03, random_state=1)
    demand = 0.3 * matrix.sum(axis=1).A1
    found = solve_cover(
        np.ones(300), matrix, demand, solver=solver, start=np.ones(300), deadline=time.monotonic() + 0.2
    )
    assert found.status == Status.STOPPED
    assert (matrix @ found.x >= demand - 1e-6).all()
    assert found.bound < found.x.sum()


def test_columns_keep_their_order_over_re_solves(solver):
    model = PulpModel(solver)
    x = model.variables(12, upper=1)
    model.require([sum(x.items) == 1])
    for cheapest in (10, 2):
        model.cost[:] = np.arange(12) != cheapest
        assert model.solve().x.argmax() == cheapest
    model.upper[:] = 0
    assert model.solve().status == Status.INFEASIBLE


def test_solver_names():
    assert check_solver("HIGHS") == "HiGHS"
    with pytest.raises(SpecError, match="knows no 'simplex'"):
        check_solver("simplex")
    with pytest.raises(SpecError, match="not installed"):
        check_solver("mipcl")


def test_a_temporary_folder_with_a_space_does_no_harm(solver, tmp_path, monkeypatch):
    (tmp_path / "my files").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "my files"))
    assert solve_cover(np.array([2.0, 3, 4, 1]), TRIANGLE, np.ones(3), solver=solver).x.tolist() == [1, 1, 0, 0]


def test_a_signal_stops_highs():
    class Terminated(BaseException):
        """As Dagster raises it."""

    def terminate(*_):
        raise Terminated

    matrix = sp.random(600, 300, 0.03, random_state=1)  # a MIP that takes hours
    before, handler = set(threading.enumerate()), signal.signal(signal.SIGALRM, terminate)
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    try:
        with pytest.raises(Terminated):
            solve_cover(np.ones(300), matrix, 0.3 * matrix.sum(axis=1).A1)
    finally:
        signal.signal(signal.SIGALRM, handler)
    for thread in set(threading.enumerate()) - before:
        thread.join(120)
        assert not thread.is_alive()
