"""formulaic's own splines and contrasts, and formulas that mean something else."""

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from formulaic.transforms import TRANSFORMS
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BSpline, CubicSpline

import qgrowth as qg
from qgrowth.formula import read_sample
from qgrowth.formula.language import bases
from qgrowth.formula.language.freezing import freeze
from qgrowth.formula.language.scope import Scope
from qgrowth.formula.language.syntax import parse_expression
from qgrowth.frames.columns import Column
from qgrowth.frames.table import Table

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
    data = {"y": DATA.y, "X": columns[:, varying]}
    plain = qg.gcrq("y ~ X - 1" if varying.all() else "y ~ X", data, tau=0.5)
    np.testing.assert_allclose(np.sort(fit.params[0.5]), np.sort(plain.params[0.5]), rtol=1e-6)
    fit.save(tmp_path / "fit.json")
    np.testing.assert_array_equal(qg.load(tmp_path / "fit.json").predict(DATA), fit.fittedvalues)


TRANSFORM_CALLS = [
    "scale(x)",
    "scale(x, center=False, ddof=0)",
    "scale(x, center=2, scale=3)",
    "center(x)",
    *(f"poly(x, {degree})" for degree in (1, 2, 5)),
    *(f"bs(x, df=6, degree={degree}, extrapolation='extend')" for degree in (1, 2, 3)),
    "bs(x, knots=[4, 4, 7], lower_bound=-1, upper_bound=12, extrapolation='extend')",
    "bs(x, df=2, degree=0, include_intercept=True, extrapolation='extend')",
    *(f"cr(x, df={df}, constraints='center')" for df in (2, 3, 6)),
    "cr(x, knots=[4, 7], constraints=None)",
    "cr(x, df=3, constraints=[-1, 2, 0, 1])",
    *(f"cc(x, df={df}, lower_bound=1, upper_bound=9, constraints='center')" for df in (1, 2, 5)),
    "cc(x, df=4, lower_bound=0, upper_bound=12, constraints=None)",
]


@pytest.mark.parametrize("call", TRANSFORM_CALLS)
@pytest.mark.parametrize("tied_at_the_ends", [False, True])
def test_new_rows_get_formulaics_columns_also_beyond_the_data(call, tied_at_the_ends):
    x = DATA.x / 2.4
    if tied_at_the_ends:
        x = x.clip(3, 7.5)
    new = pd.DataFrame({"x": [*np.linspace(-15, 25, 81), x.min(), x.max()]})
    expected = model_matrix(f"{call} - 1", x.to_frame()).model_spec.get_model_matrix(new)

    node = learnt(call, x)
    found = bases.STEPS[node.value](new.x.to_numpy(), *(arg.value for arg in node.args[1:]))
    np.testing.assert_allclose(found.reshape(expected.shape), expected, rtol=1e-10, atol=1e-10)


def learnt(call, x):
    resolved = Scope(Table({"x": x}), {}).resolve(parse_expression(call))
    return freeze(resolved, {"x": Column("x", "numeric", x.to_numpy())})


@settings(max_examples=30)
@given(widths=st.lists(st.floats(0.1, 10), min_size=3, max_size=8), degree=st.integers(0, 4))
def test_the_splines_are_scipys(widths, degree):
    knots = np.cumsum([0, *widths])
    inside = np.linspace(0, knots[-1], 40)
    around = np.linspace(-5, knots[-1] + 5, 40)
    none = np.empty(0)

    padded = np.pad(knots, degree, mode="edge")
    expected = BSpline(padded, np.eye(len(widths) + degree), degree)(around)
    found = bases.b_splines(around, padded, degree, True)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)

    expected = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(inside)
    np.testing.assert_allclose(bases.cubic_splines(inside, knots, none, False), expected, atol=1e-9)

    values = np.eye(len(widths))[[*range(len(widths)), 0]]
    expected = CubicSpline(knots, values, bc_type="periodic")(around)
    np.testing.assert_allclose(bases.cubic_splines(around, knots, none, True), expected, atol=1e-9)


def test_the_transforms_do_without_formulaics(monkeypatch):
    formula = "y ~ poly(x, 2) + bs(x, df=4) + cr(x, df=3) + scale(x)"
    expected = read_sample(formula, DATA, namespace={}).values
    for name in ("poly", "bs", "cr", "cc", "scale", "center"):
        monkeypatch.setitem(TRANSFORMS, name, None)
    np.testing.assert_equal(read_sample(formula, DATA, namespace={}).values, expected)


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
        ("bs(x, df=5, knots=c(3, 9))", "Keep one"),
        ("cr(x, knots=c(3, 90))", "within the range"),
        ("cr(k, knots=c(1, 2))", "knots coincide"),
        ("cr(x, df=3, lower_bound=50, upper_bound=60)", "no value lies between"),
        ("cr(x, df=3, constraints='sum')", "'center', None, or one row of 4"),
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
