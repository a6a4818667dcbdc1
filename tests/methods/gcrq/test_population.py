import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtri

import qgrowth as qg

TAU = [0.03, 0.5, 0.97]


def children(effects, visits=4, seed=0):
    rng, child = np.random.default_rng(seed), np.repeat(np.arange(len(effects)), visits)
    age = rng.uniform(4, 12, len(effects))[child] + np.resize(np.arange(visits), len(child))
    y = 80 + 5.5 * age + rng.permutation(effects)[child] + rng.normal(size=len(child))
    return pd.DataFrame({"id": child, "age": age, "y": y})


def evenly(distribution, count=200):
    return distribution.ppf((np.arange(count) + 0.5) / count)


@pytest.fixture(scope="module")
def fit():
    data = children(evenly(stats.norm(0, 6)))
    return qg.gcrq("y ~ ps(age) + ps(C(id))", data, tau=TAU, cluster="id")


def test_the_population_has_the_spread_between_children(fit):
    population = pickle.loads(pickle.dumps(fit)).population()
    np.testing.assert_allclose(population.predict({"age": 10}), [[123.6, 135, 146.4]], atol=0.7)
    with pytest.raises(qg.InputError, match="population"):
        fit.predict({"age": 10, "id": -1})


def test_skewed_children_are_not_made_normal():
    spread = stats.expon(0, 6)
    skewed = qg.gcrq("y ~ age + ps(C(id))", children(evenly(spread)), tau=TAU, select="sic")
    found = skewed.population().predict({"age": 10})
    np.testing.assert_allclose(found, [135 + spread.ppf(TAU)], atol=1.5)


def test_a_held_out_child_is_scored_as_a_new_one(fit):
    z = fit.centiles(held_out=True).z
    assert abs(z.mean()) < 0.1 and 0.9 < z.std() < 1.1


def test_held_out_scores_match_new_controls():
    shares = []
    for seed in range(6):
        study, new = (qg.datasets.simulate_growth(n, seed=seed + n) for n in (200, 1000))
        fit = qg.gcrq("height ~ gender + ps(age)", study, tau=[0.025, 0.5, 0.975])
        scores = fit.centiles(), fit.centiles(held_out=True), fit.centiles(new)
        shares.append([(own.z.abs() > 1.961).mean() for own in scores])
    training, held_out, fresh = np.mean(shares, axis=0)
    assert abs(held_out - fresh) < 0.02 < fresh - training


@pytest.mark.filterwarnings("ignore:The curves cross")
def test_a_row_is_scored_by_the_fit_without_its_whole_cluster():
    data = children(evenly(stats.norm(0, 6), 12), visits=7)
    data["w"] = np.random.default_rng(0).uniform(1, 2, len(data))
    options = {"tau": [0.3, 0.5, 0.7], "weights": "w", "noncrossing": False}
    held_out = qg.gcrq("y ~ age", data, cluster="id", **options).centiles(held_out=True)
    own = data.id == data.id[(data.age - 10).abs().idxmin()]
    without = qg.gcrq("y ~ age", data[~own], **options).centiles(data[own])
    np.testing.assert_allclose(held_out.z[own], without.z, atol=1e-3)


def test_refusals_say_what_to_do(fit):
    with pytest.raises(qg.InputError, match=r"ps\(C\(id\)\)"):
        qg.gcrq("y ~ age", children(np.zeros(20))).population()
    with pytest.raises(qg.InputError, match="takes no newdata"):
        fit.centiles({"age": 9, "id": 0, "y": 130}, held_out=True)
    with pytest.raises(qg.InputError, match="original fit"):
        fit.population().centiles(held_out=True)
    with pytest.raises(qg.InputError, match="population"):
        fit.tracking(children(np.zeros(20)))


def sites(effects, rows, draw):
    site = np.repeat(np.arange(len(effects)), rows)
    return pd.DataFrame({"site": site, "y": draw(effects[site])})


def test_a_child_who_came_often_counts_no_more_than_another():
    """Skewed children are fitted as they stand. The tallest quarter come four times as often."""
    spread = stats.expon(0, 6)
    effects = evenly(spread)
    rng = np.random.default_rng(0)
    visits = np.where(effects > spread.ppf(0.75), 12, 3)
    data = sites(effects, visits, lambda own: own + rng.normal(0, 0.5, len(own)))
    population = qg.gcrq("y ~ ps(C(site))", data, tau=0.5).population()
    assert "as in the data" in str(population.summary())
    assert population.params.iloc[0, 0] == pytest.approx(spread.median(), abs=0.5)


def test_counts_keep_their_median():
    rng = np.random.default_rng(0)
    effects = evenly(stats.norm(0, 0.15), 12)
    data = sites(effects, 200, lambda own: rng.poisson(6 * np.exp(own)))
    fit = qg.gcrq("y ~ ps(C(site))", data, tau=[0.1, 0.5, 0.9], jitter=2)
    underlying = np.quantile(data.y + rng.uniform(size=len(data)), fit.tau)
    np.testing.assert_allclose(fit.population().params.iloc[0], underlying, atol=0.25)


def test_sites_count_by_their_weights():
    rng = np.random.default_rng(0)
    effects = evenly(stats.norm(0, 5), 40)
    data = sites(effects, 30, lambda own: rng.normal(own, 5))
    data["w"] = np.where(effects[data.site] > 0, 9, 1)
    expected = qg.gcrq("y ~ 1", data, tau=0.5, weights="w").params
    fit = qg.gcrq("y ~ ps(C(site))", data, tau=0.5, weights="w")
    np.testing.assert_allclose(fit.population().params, expected, atol=0.8)


@pytest.mark.parametrize("sign", [1, -1])
def test_half_of_the_rows_on_a_bound_leave_the_far_centile_right(sign):
    rng = np.random.default_rng(0)
    effects = evenly(stats.norm(0, 1.5), 15)
    data = sites(effects, 80, lambda own: sign * np.maximum(rng.normal(own, 0.6), 0))
    bounds = (0, None) if sign > 0 else (None, 0)
    fit = qg.gcrq("y ~ ps(C(site))", data, tau=[0.1, 0.5, 0.9], bounds=bounds)
    far = fit.population().params.iloc[0, 1 + sign]
    assert sign * far == pytest.approx(stats.norm(0, np.hypot(1.5, 0.6)).ppf(0.9), abs=0.25)


def test_rounding_does_not_widen_the_population():
    """The step is as wide as the SD, so to round twice would add 4% to that."""
    site = np.repeat(np.arange(100), 60)
    effects = ndtri((np.arange(100) + 0.5) / 100)
    own = ndtri((np.arange(len(site)) + 0.5) * np.sqrt(2) % 1)
    x = np.random.default_rng(0).random(len(site))
    data = {"site": site, "x": x, "y": np.round(x + 0.7 * effects[site] + np.sqrt(0.51) * own)}
    fit = qg.gcrq("y ~ x + ps(C(site), lam=1)", data, tau=[0.1, 0.5, 0.9], rounding=1, jitter=2)
    low, _, high = fit.population().predict({"x": 0.5}).iloc[0]
    assert (high - low) / (2 * ndtri(0.9)) == pytest.approx(1, abs=0.025)
