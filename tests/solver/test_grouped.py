"""Tied and censored responses on groups of rows, against the primal on a stock solver."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.optimize import linprog

import qgrowth as qg
from qgrowth.solver.answer import MatrixProducts
from qgrowth.solver.batch import Batch, RowCosts, is_optimal
from qgrowth.solver.tuned import engine, grouped

N_ROWS, WIDTH = 700, 7


@pytest.fixture
def always_grouped(monkeypatch):
    """Groups serve small data too, and may not leave a program to the screens."""
    real = grouped.GroupedStrategy._solve_one
    solved = []

    def watched(*arguments):
        solved.append(real(*arguments))
        assert solved[-1] is not None
        return solved[-1]

    monkeypatch.setattr(engine, "LEAST_BANDS", 0)
    monkeypatch.setattr(grouped.GroupedStrategy, "_solve_one", watched)
    return solved


def tied_program(seed, features):
    """A rising spline for a score of few values, with a penalty on its second differences."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=N_ROWS)
    y = np.clip(np.round(3 * x - 1 + rng.normal(size=N_ROWS)), 0, 3)
    knots = np.arange(-3, WIDTH + 1) / (WIDTH - 3)
    design = BSpline.design_matrix(x, knots, 3).toarray()
    bends, steps = np.diff(np.eye(WIDTH), 2, axis=0), np.diff(np.eye(WIDTH), axis=0)
    matrix = sparse.csr_array(np.vstack([design, bends, steps]))

    tau = rng.choice([0.05, 0.3, 0.5, 0.9], 2, replace=False)
    augmented = RowCosts.switched_off(2, len(bends) + len(steps))
    half = np.inf if "squared" in features else 0.4
    augmented.lower[:, : len(bends)], augmented.upper[:, : len(bends)] = -half, half
    augmented.variance[:, : len(bends)] = "squared" in features
    augmented.upper[:, len(bends) :] = np.inf if "rising" in features else 0
    weights = rng.poisson(1.0, (2, N_ROWS)) * 1.0 if "weights" in features else np.ones((1, N_ROWS))
    if "outliers" in features:
        y[:2] = 1e7, -1e7
    batch = Batch(y, tau, weights, augmented)
    if "censored" in features:
        batch = replace(batch, linear=((1e-5 - tau[:, None]) * weights * (x < 0.3)) @ design)
    return matrix, batch


FEATURES = st.sets(st.sampled_from(["squared", "rising", "weights", "outliers", "censored"]))


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 10**6), FEATURES)
def test_the_duals_prove_the_optimum_on_all_the_rows(always_grouped, seed, features):
    matrix, batch = tied_program(seed, features)
    solver, start = engine.Engine(matrix, batch.y), None
    # The second solve finds the groups of the first.
    for programs in batch, replace(batch, augmented=stiffer(batch.augmented)):
        always_grouped.clear()
        start = solver.solve(programs, start, with_duals=True)
        assert len(always_grouped) == 2
        rows, costs = MatrixProducts(matrix), programs.costs()
        linear = 0.0 if batch.linear is None else batch.linear
        assert is_optimal(rows, costs, start.coefs, start.duals, linear, 1e-7, 2e-5).all()
        np.testing.assert_allclose(start.loss, costs.loss(rows.apply(start.coefs), N_ROWS))


def stiffer(costs):
    return RowCosts(costs.target, 9 * costs.lower, 9 * costs.upper, costs.variance / 9)


def test_the_least_loss_is_that_of_the_primal(always_grouped):
    matrix, batch = tied_program(1, set())
    design, identity = matrix[:N_ROWS], sparse.eye_array(N_ROWS)
    batch = replace(batch, augmented=RowCosts.switched_off(2, 0))
    result = engine.Engine(design, batch.y).solve(batch)
    assert always_grouped
    for tau, loss in zip(batch.tau, result.loss, strict=True):
        primal = linprog(
            np.repeat([0, tau, 1 - tau], [WIDTH, N_ROWS, N_ROWS]),
            A_eq=sparse.hstack([design, identity, -identity]),
            b_eq=batch.y,
            bounds=[(None, None)] * WIDTH + [(0, None)] * (2 * N_ROWS),
        )
        assert loss == pytest.approx(primal.fun, rel=1e-7)


@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_a_fit_on_groups_has_the_curves_of_one_on_screens(request, no_fallback, bounds):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=900)
    data = {"x": x, "y": np.maximum(3 * x - 1 + rng.normal(size=900), 0)}
    options = {"tau": [0.3, 0.6, 0.9], "bounds": bounds}
    on_screens = qg.gcrq("y ~ ps(x, ndx=5, lam=0.7)", data, **options)
    solved = request.getfixturevalue("always_grouped")
    on_groups = qg.gcrq("y ~ ps(x, ndx=5, lam=0.7)", data, **options)
    assert solved
    np.testing.assert_allclose(on_groups.fittedvalues, on_screens.fittedvalues, atol=1e-6)
