import importlib
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import qgrowth as qg
from qgrowth.sklearn import QuantileGrowthRegressor

DATA = qg.datasets.simulate_growth(240, seed=1)
X, Y = DATA[["gender", "age"]], DATA.height


@pytest.mark.filterwarnings("ignore::qgrowth.errors.QGrowthWarning")
@parametrize_with_checks([QuantileGrowthRegressor()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("formula", [None, "~ gender + ps(age)"])
def test_it_is_gcrq(formula):
    weights, tau = 1 + np.arange(len(Y)) % 3, [0.9, 0.1]
    model = QuantileGrowthRegressor(formula, tau, response_transform="log")
    model.fit(X, Y.set_axis(Y.index[::-1]), sample_weight=weights)
    fit = qg.gcrq("height ~ gender + ps(age)", DATA, tau=tau, weights=weights, transform="log")
    np.testing.assert_allclose(model.predict(X), fit.fittedvalues)


def test_the_score_is_the_share_of_check_loss_explained():
    model = QuantileGrowthRegressor(tau=0.9).fit(X, Y)
    constant = qg.gcrq("height ~ 1", DATA, tau=0.9)
    explained = 1 - model.result_.loss[0.9] / constant.loss[0.9]
    assert model.score(X, Y) == pytest.approx(explained, abs=1e-4)


def test_default_terms_leave_out_what_adds_nothing():
    features = X.assign(one=1, months=12 * X.age, y=DATA.id % 3, male=X.gender == "Male")
    assert QuantileGrowthRegressor().fit(features, Y).formula_ == "gender + ps(age) + y"
    with pytest.warns(qg.QGrowthWarning, match="ridge"):
        model = QuantileGrowthRegressor().fit(np.random.default_rng(0).random((9, 20)), Y[:9])
    assert "penalty='l2'" in model.formula_


def test_a_search_over_a_pipeline_prefers_the_smooth():
    columns = make_column_transformer((StandardScaler(), ["age"]), (OneHotEncoder(), ["gender"]))
    pipeline = make_pipeline(columns, QuantileGrowthRegressor(tau=0.75))
    grid = {"quantilegrowthregressor__formula": ["x0 + x1", None]}
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(X, Y)
    assert search.best_estimator_[-1].formula_ == "ps(x0) + x1"
    assert np.mean(search.predict(X) > Y) == pytest.approx(0.75, abs=0.04)


def test_missing_values_matter_only_where_they_are_used():
    holed = X.assign(gender=X.gender.mask(X.index == 7))
    assert np.isfinite(QuantileGrowthRegressor("age").fit(holed, Y).predict(holed)).all()
    for formula in (None, "gender + age"):
        with pytest.raises(qg.InputError, match=r"'gender' is missing .* row 7"):
            QuantileGrowthRegressor(formula).fit(holed, Y)
    with pytest.raises(qg.InputError, match="'gender' is missing"):
        QuantileGrowthRegressor("gender").fit(X, Y).predict(holed)


def test_a_left_side_is_refused():
    with pytest.raises(qg.InputError, match="right-hand side alone"):
        QuantileGrowthRegressor("height ~ age").fit(X, Y)


def test_without_scikit_learn_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    monkeypatch.delitem(sys.modules, "qgrowth.sklearn")
    with pytest.raises(ImportError, match="pip install"):
        importlib.import_module("qgrowth.sklearn")


def test_misread_numbers_do_not_become_levels():
    weight = pd.Series(np.random.default_rng(0).uniform(10, 60, 200).round(2))
    stray, commas = weight.astype(object), weight.astype(str).str.replace(".", ",")
    stray[7] = "n/a"
    for column, words in [
        (stray, "'n/a' in row 7"),
        (commas, "decimal commas"),
        (weight.astype("category"), "Categorical of numbers"),
    ]:
        with pytest.raises(qg.InputError, match=words):
            QuantileGrowthRegressor().fit(column.to_frame("weight"), weight)
    with pytest.raises(qg.InputError, match="several columns named 'a'"):
        QuantileGrowthRegressor().fit(pd.concat([weight, weight], axis=1, keys=["a", "a"]), weight)


def test_an_extrapolation_that_fit_accepts_also_predicts():
    x = np.linspace(0, 1, 30)[:, None]
    model = QuantileGrowthRegressor("x0", extrapolate="NaN").fit(x, 2 * x[:, 0])
    np.testing.assert_allclose(model.predict([[0.5], [2.0]]), [1, np.nan], atol=1e-6)
