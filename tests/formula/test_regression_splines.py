"""formulaic's own splines and contrasts, and formulas that mean something else."""

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

import qgrowth as qg

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.uniform(0, 24, 200), "k": RNG.choice([1, 2, 5], 200)})
DATA["y"] = 100 + DATA.k + 5 * np.sin(2 * np.pi * DATA.x / 24) + RNG.normal(size=200)


@pytest.mark.parametrize(
    "right",
    [
        "cr(x, df=4) - 1",
        "cr(x, df=4):C(k) - 1",
        "cc(x, df=5, lower_bound=0, upper_bound=24) - 1",
        "bs(x, df=5, include_intercept=True, extrapolation='extend') - 1",
        "x + C(k, contr.poly(scores=[1, 2, 5]))",
    ],
)
def test_the_columns_are_formulaics(tmp_path, right):
    fit = qg.gcrq(f"y ~ {right}", DATA, tau=0.5)
    columns = np.asarray(model_matrix(right, DATA))
    varying = np.ptp(columns, axis=0) > 0
    given = {"y": DATA.y, "X": columns[:, varying]}
    plain = qg.gcrq("y ~ X - 1" if varying.all() else "y ~ X", given, tau=0.5)
    np.testing.assert_allclose(np.sort(fit.params[0.5]), np.sort(plain.params[0.5]), rtol=1e-6)
    fit.save(tmp_path / "fit.json")
    np.testing.assert_array_equal(qg.load(tmp_path / "fit.json").predict(DATA), fit.fittedvalues)


def test_a_cyclic_spline_with_no_period_warns():
    with pytest.warns(qg.QGrowthWarning, match="no stated period"):
        qg.gcrq("y ~ cc(x, df=4)", DATA, tau=0.5)


@pytest.mark.parametrize(
    ("right", "said"),
    [
        ("ps(x) + (1 | k)", "leave this out and pass cluster='k'"),
        ("bs(x, df=5, intercept=TRUE)", "Did you mean 'include_intercept'"),
        ("bs(x, df=5, extrapolation='clip')", "extrapolate="),
        ("cr(x)", "df or knots"),
        ("C(k, contr.poly(scores=[1, 2]))", "3 different numbers"),
        ("C(k, contr.sum(base=1))", "no option 'base'"),
        ("g + ps(x, by=g)", "level 'F' of 'g'.* row 7.* only one row"),
        ("g * x", "level 'F' of 'g'.* only one row"),
    ],
)
def test_refusals_name_the_cause(right, said):
    g = np.where(DATA.index == 7, "F", np.where(DATA.k > 1, "boy", "girl"))
    with pytest.raises(qg.InputError, match=said):
        qg.gcrq(f"y ~ {right}", DATA.assign(g=g))
