import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import qgrowth as qg
from qgrowth.errors import ExtrapolationWarning
from qgrowth.inference import bands as module

LIMITS = ["fit", "lower", "upper"]


@pytest.fixture(scope="module")
def children():
    return qg.datasets.simulate_growth(150, visits=2, seed=1).rename(index=lambda k: f"r{k}")


@pytest.fixture(scope="module")
def fit(children):
    return qg.gcrq("height ~ gender + ps(age)", children, tau=[0.25, 0.5], n_boot=39, seed=1)


def test_bands_are_long_and_as_wide_as_the_errors_say(fit, children):
    bands = fit.bootstrap_bands()
    assert list(bands) == ["gender", "age", "tau", *LIMITS]
    assert list(bands.index) == [*children.index] * 2
    assert_allclose(bands.pivot(columns="tau", values="fit").loc[children.index], fit.fittedvalues)
    errors = fit.standard_errors().to_numpy().T.ravel()
    assert np.median((bands["upper"] - bands["lower"]) / errors) == pytest.approx(4.1, abs=0.4)


@pytest.mark.parametrize("beyond", [np.inf, 8])
def test_a_simultaneous_band_holds_a_further_replicate_at_its_level(beyond):
    """Thirty independent errors, with a spread that few replicates or few subjects must measure."""
    rng, held = np.random.default_rng(0), []
    for _ in range(300):
        values = np.pad(rng.normal(size=(30, 39, 1)), ((0, 0), (1, 0), (0, 0)))
        _, lower, upper = module.band_limits(values.__getitem__, values.shape, 0.9, True, beyond)
        errors = rng.normal(size=(30, 50)) if beyond == np.inf else rng.standard_t(beyond, (30, 50))
        held.append(((lower <= errors) & (errors <= upper)).all(axis=0).mean())
    assert 0.87 < np.mean(held) < 0.94


def test_a_subject_drawn_twice_is_two_subjects():
    data = qg.datasets.simulate_growth(30, visits=4, seed=2)
    formula, twice = "height ~ age + ps(C(id), lam=1.37)", (data.id % 3 == 0).to_numpy()
    fit = qg.gcrq(formula, data, tau=0.43, cluster="id")
    copies = pd.concat([data, data[twice].assign(id=lambda rows: rows.id + 1000)])
    expected = qg.gcrq(formula, copies, tau=0.43).params.iloc[:2]
    assert_allclose(fit._estimate.replicate(1.0 + twice[None])[0, :2], expected, rtol=1e-6)


def test_the_band_of_a_median_is_the_order_statistics_interval():
    y = np.sort(np.random.default_rng(0).normal(size=401))
    band = qg.gcrq("y ~ 1", {"y": y}, tau=0.5).bootstrap_bands(n_boot=600, seed=0).iloc[0]
    ranks = np.searchsorted(y, band[["lower", "upper"]].to_numpy(float))
    assert_allclose(ranks, 200 + np.array([-1, 1]) * 1.96 * np.sqrt(401) / 2, atol=3.5)


def test_workers_do_not_change_the_bands_but_the_seed_does(fit):
    bands = fit.bootstrap_bands(n_boot=60, seed=2)
    assert_frame_equal(fit.bootstrap_bands(n_boot=60, seed=2, n_jobs=2), bands)
    assert not fit.bootstrap_bands(n_boot=60, seed=3).equals(bands)


def test_kept_replicates_are_used_unless_others_are_asked_for(fit):
    kept = fit._bootstrap().coefs
    assert fit._bootstrap(39, seed=1).coefs is kept
    assert len(fit._bootstrap(5).coefs) == 5
    for other in ({"seed": 2}, {"cluster": "id"}):
        assert fit._bootstrap(**other).coefs.shape == kept.shape
        assert not np.allclose(fit._bootstrap(**other).coefs, kept)


def test_copies_within_a_cluster_add_no_information(children):
    single = children.iloc[::2]
    copies = pd.concat([single] * 4)
    options = {"tau": 0.43, "n_boot": 20, "seed": 0}
    expected = qg.gcrq("height ~ age", single, **options).bootstrap_bands(single)
    found = qg.gcrq("height ~ age", copies, cluster="id", **options).bootstrap_bands(single)
    assert_allclose(found[LIMITS], expected[LIMITS], rtol=1e-6)


@settings(max_examples=15)
@given(ages=st.lists(st.floats(1, 19), min_size=1, max_size=6), level=st.floats(0.5, 0.9))
def test_bands_nest_and_a_row_stands_alone(fit, ages, level):
    rows = pd.DataFrame({"age": ages, "gender": "Male"})
    narrow, wide = (fit.bootstrap_bands(rows, level=share) for share in (level, 0.95))
    for inner, outer in (narrow, wide), (wide, fit.bootstrap_bands(rows, simultaneous=True)):
        assert (outer["lower"] <= inner["lower"]).all() and (inner["upper"] <= outer["upper"]).all()
    assert_allclose(fit.bootstrap_bands(rows[:1])[LIMITS], wide.loc[[0], LIMITS])


def test_blocks_of_rows_change_nothing(fit, monkeypatch):
    whole = fit.bootstrap_bands(simultaneous=True)
    monkeypatch.setattr(module, "NUMBERS_AT_ONCE", 500)
    assert_frame_equal(fit.bootstrap_bands(simultaneous=True), whole)


def test_missing_and_distant_rows(fit):
    rows = {"age": [5, np.nan, 5, 30], "gender": ["Male", "Male", None, "Male"]}
    with pytest.warns(ExtrapolationWarning):
        bands = fit.bootstrap_bands(rows, simultaneous=True)
    assert bands[LIMITS].isna().sum(axis=1).tolist() == [0, 3, 3, 0] * 2
    assert fit.bootstrap_bands({"age": [np.nan], "gender": "Male"})[LIMITS].isna().all(axis=None)


def test_bands_are_on_the_original_scale(children):
    options = {"tau": 0.43, "n_boot": 20, "seed": 0}
    logged = qg.gcrq("log(height) ~ age", children, **options).bootstrap_bands()
    bands = qg.gcrq("height ~ age", children, transform="log", **options).bootstrap_bands()
    assert_allclose(bands[LIMITS], np.exp(logged[LIMITS]))


def test_bands_keep_within_bounds(children):
    capped = children.assign(height=children["height"].clip(upper=150))
    fit = qg.gcrq("height ~ ps(age)", capped, tau=0.5, bounds=(None, 150))
    assert fit.bootstrap_bands(n_boot=20, seed=0, simultaneous=True)["upper"].max() == 150


def test_covariates_named_like_results_are_kept():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 4)))
    data.columns = ["y", "tau", "fit", "fit_"]
    bands = qg.gcrq("y ~ tau + fit + fit_", data, tau=0.5).bootstrap_bands(n_boot=5)
    assert_allclose(bands[["tau_", "fit__", "fit_"]], data[["tau", "fit", "fit_"]])
    assert (bands["tau"] == 0.5).all()


@pytest.mark.parametrize("rare", ["a", "z"])
def test_rare_levels_stay_near_their_rows_or_are_unknown(rare):
    y = np.r_[99, 100, 101, 50, np.random.default_rng(0).normal(size=60)]
    fit = qg.gcrq("y ~ g", {"y": y, "g": [rare] * 3 + ["lone"] + ["many"] * 60}, tau=0.5)
    with pytest.warns(qg.QGrowthWarning, match="1 of 3 rows rest on a level"):
        bands = fit.bootstrap_bands({"g": [rare, "lone", "many"]}, n_boot=150, level=0.99, seed=0)
    assert_allclose(bands[LIMITS][:2], [[100, 99, 101], [50, np.nan, np.nan]])
    assert -1 < bands["lower"].iloc[2] < bands["upper"].iloc[2] < 1


def test_a_rare_indicator_is_treated_as_a_level():
    y = np.r_[99, 100, 101, np.random.default_rng(0).normal(size=60)]
    fit = qg.gcrq("y ~ ill", {"y": y, "ill": (y > 50) * 1.0}, tau=0.5)
    band = fit.bootstrap_bands({"ill": 1}, n_boot=150, level=0.99, seed=0)
    assert_allclose(band[LIMITS], [[100, 99, 101]])


def test_an_additive_difference_is_its_coefficient(fit):
    bands = fit.difference_bands("gender", "Male", "Female", {"age": [3, 12, np.nan]})
    assert list(bands) == ["age", "tau", *LIMITS]
    draws = fit._bootstrap().coefs[:, 1]
    expected = np.c_[fit.params.loc["gender[T.Male]"], draws.min(axis=0), draws.max(axis=0)]
    for row in 0, 1:
        assert_allclose(bands.loc[row, LIMITS], expected)
    assert bands.loc[2, LIMITS].isna().all(axis=None)


def test_a_difference_is_in_the_units_of_the_response(children):
    fit = qg.gcrq("height ~ gender * age", children, tau=0.5, transform="log", n_boot=20, seed=0)
    boys, girls = (fit.predict(children.assign(gender=g))[0.5] for g in ("Male", "Female"))
    bands = fit.difference_bands("gender", "Male", "Female")
    assert_allclose(bands["fit"], boys - girls)
    assert_allclose(fit.difference_bands("gender", "Female", "Male")["upper"], -bands["lower"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("Gender", "Male", "Female"), "Did you mean 'gender'"),
        (("gender", "Male", "Boy"), "known levels"),
        (("gender", "Male", "Male"), "two distinct"),
        (("gender", ["Male"], "Female"), "single values"),
    ],
)
def test_wrong_groups_are_refused(fit, arguments, message):
    with pytest.raises(qg.InputError, match=message):
        fit.difference_bands(*arguments)


@pytest.mark.parametrize(
    "wrong",
    [
        {"n_boot": 1},
        {"n_boot": 10**8},
        {"level": 95},
        {"seed": -1},
        {"n_jobs": 0},
        {"simultaneous": "yes"},
        {"cluster": np.zeros(300)},
    ],
)
def test_wrong_options_are_refused(fit, wrong):
    with pytest.raises(qg.InputError, match=next(iter(wrong))):
        fit.bootstrap_bands(**wrong)


def test_few_clusters_warn(fit):
    with pytest.warns(qg.QGrowthWarning, match="only 4 clusters"):
        fit.bootstrap_bands(cluster=np.arange(300) % 4, n_boot=2, seed=0)


def test_the_slope_band_of_a_line_is_that_of_its_coefficient(children):
    fit = qg.gcrq("height ~ age", children, tau=0.5, n_boot=39, seed=1)
    bands = fit.bootstrap_bands({"age": [3, np.nan, 9]}, derivative="age")
    slopes = fit._bootstrap.kept.coefs[:, 1, 0]
    expected = fit.params.loc["age", 0.5], slopes.min(), slopes.max()
    assert_allclose(bands[LIMITS].iloc[[0, 2]], [expected] * 2, rtol=1e-6)
    assert bands[LIMITS].iloc[1].isna().all()
    with pytest.raises(ValueError, match="numeric covariates"):
        fit.bootstrap_bands(derivative="weight")
