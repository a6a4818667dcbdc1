"""A change inside cvxpy cannot give wrong curves, and a fit leaves HiGHS's threads to the user."""

from concurrent.futures import ThreadPoolExecutor
from copy import copy
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import qgrowth as qg
from qgrowth.solver import cvxpy_solver
from qgrowth.solver.compiled import CompiledProblem
from qgrowth.solver.tuned import simplex

DATA = qg.datasets.simulate_growth(120, seed=1)
FITS = {
    "gcrq": lambda: qg.gcrq("height ~ ps(age, lam=1, monotone=1)", DATA, tau=[0.31, 0.53]),
    "sqr": lambda: qg.sqr("height ~ age", DATA, tau=[0.21, 0.41, 0.61, 0.81], spar=0.3),
}


def reversed_equalities(compiled):
    rows = np.arange(compiled.A.shape[0]).reshape(-1, compiled.constraints[0].size)
    return {"A": sparse.csr_array(compiled.A)[rows[:, ::-1].ravel()]}


def by_rows(compiled):
    rows = np.arange(compiled.A.shape[0]).reshape(-1, compiled.constraints[0].size)
    return {"A": sparse.csr_array(compiled.A)[rows.T.ravel()]}


LAYOUTS = {
    "negated matrix": lambda compiled: {"A": -compiled.A},
    "reversed equalities": reversed_equalities,
    "matrix by rows": by_rows,
    "negated costs": lambda compiled: {"q": -compiled.q},
    "doubled costs": lambda compiled: {"q": 2 * compiled.q},
    "other bounds": lambda compiled: {"upper_bounds": 2 * compiled.upper_bounds},
    "no bounds": lambda compiled: {"lower_bounds": None, "upper_bounds": None},
    "transposed costs": lambda compiled: {"q": compiled.q.T},
    "missing part": lambda compiled: {"x": None},
}


@cache
def right_curves(method):
    return FITS[method]().fittedvalues


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("method", FITS)
def test_another_compiled_layout_gives_the_right_curves_and_a_warning(monkeypatch, method, layout):
    right = right_curves(method)

    def misread(compiled):
        changed = copy(compiled)
        vars(changed).update(LAYOUTS[layout](compiled))
        return CompiledProblem(changed)

    monkeypatch.setattr(cvxpy_solver, "CompiledProblem", misread)
    with pytest.warns(qg.QGrowthWarning, match="fell back to a stock solver"):
        fit = FITS[method]()
    np.testing.assert_allclose(fit.fittedvalues, right, atol=1e-4)


@pytest.mark.parametrize("user_first", [False, True])
@pytest.mark.parametrize("solver", [None, "HIGHS"])
def test_the_user_can_choose_highs_threads_before_and_after_a_fit(monkeypatch, solver, user_first):
    real, improved = simplex.better_basis, []

    def watched(*arguments):
        basis = real(*arguments)
        improved.append(basis is not arguments[-1])
        return basis

    def users_problem(threads):
        x = cp.Variable()
        return cp.Problem(cp.Minimize(x), [x >= 1]).solve(solver="HIGHS", threads=threads)

    def program():
        if user_first:
            users_problem(threads=3)
        qg.gcrq("height ~ ps(age, ndx=60)", DATA, tau=0.5, solver=solver)
        return users_problem(threads=3)

    monkeypatch.setattr(simplex, "better_basis", watched)
    # A new thread starts without HiGHS's pool, as a new process does.
    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(program).result() == pytest.approx(1)
    assert improved
    assert all(improved)
