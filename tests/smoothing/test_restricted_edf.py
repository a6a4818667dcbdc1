"""A constraint that binds takes degrees of freedom, however it was stated."""

import numpy as np
import pytest

import qgrowth as qg

RNG = np.random.default_rng(0)
X = RNG.uniform(size=300)
DATA = {"x": X, "y": np.sin(6 * X) + 0.3 * RNG.normal(size=300)}
GRID = {"x": np.linspace(X.min(), X.max(), 60)}


def total_edf(formula, constraints=None, **options):
    fit = qg.gcrq(formula, DATA, tau=0.5, constraints=constraints, **options)
    return fit.summary().quantiles["edf"].iloc[0]


@pytest.mark.parametrize("penalty", ["l1", "l2"])
@pytest.mark.parametrize("options", [{}, {"edf": "trace"}, {"borrow": True}])
def test_a_spline_forced_flat_is_a_constant(penalty, options):
    def flat(curve):
        return [curve.slope("x", GRID) == 0]

    formula = f"y ~ ps(x, lam=0.1, penalty='{penalty}')"
    assert total_edf(formula, flat, **options) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("options", [{}, {"edf": "trace"}])
def test_a_line_through_a_point_has_one_and_an_idle_inequality_takes_none(options):
    pinned = total_edf("y ~ x", lambda curve: [curve({"x": 0.2}) == 0], **options)
    idle = total_edf("y ~ x", lambda curve: [curve({"x": 0.2}) <= 9], **options)
    assert (pinned, idle) == pytest.approx((1, 2), abs=0.01)
