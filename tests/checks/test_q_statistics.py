"""The test of fit keeps its rate of false alarms on true curves, and finds each moment's fault."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from qgrowth.checks.q_statistics import Sides, bands_of, halvings, worst_departure
from qgrowth.sampling import Sampling

WHO = np.array([0.03, 0.15, 0.5, 0.85, 0.97])
UK = stats.norm.cdf(np.arange(-4, 5) * 2 / 3)


def departure(z, age, sampling=None, tau=WHO, false_alarms=0.05, least_size=0.0):
    below = z[:, None] < stats.norm.ppf(tau)
    return worst_departure(
        Sides(tau, below, np.zeros_like(below)),
        sampling or Sampling.simple(len(z)),
        list(halvings(age, np.ones(len(z), dtype=bool))),
        false_alarms=false_alarms,
        least_size=least_size,
    )


@pytest.mark.parametrize("tau", [WHO, UK, np.array([0.5])], ids=len)
def test_true_curves_are_seldom_blamed(tau):
    rng = np.random.default_rng(0)
    alarms = [departure(*rng.normal(size=(2, 200)), tau=tau) is not None for _ in range(200)]
    assert 0.005 < np.mean(alarms) <= 0.06


@pytest.mark.parametrize("design", ["weights", "clusters"])
def test_the_design_is_allowed_for(design):
    rng = np.random.default_rng(1)
    child = np.arange(240) // 6
    alarms = []
    for _ in range(30):
        age, z, own = rng.normal(size=(3, 240))
        if design == "weights":
            sampling = Sampling(rng.lognormal(0, 1, 240), keys=(z,))
        else:
            age, z = age[child], 0.95 * own[child] + 0.31 * z
            sampling = Sampling(np.ones(240), child, keys=(z,))
        alarms.append([departure(z, age, given) is not None for given in (sampling, None)])
    allowed_for, ignored = np.mean(alarms, axis=0)
    assert allowed_for <= 0.07
    assert design == "weights" or ignored > 0.5


@pytest.mark.parametrize(
    "distort",
    [
        lambda z: z + 0.5,
        lambda z: 1.5 * z,
        lambda z: (np.exp(0.6 * z) - 1.2) / 0.75,
        lambda z: 1.7 * (2 * stats.norm.cdf(z) - 1),
    ],
    ids=["location", "spread", "skewness", "kurtosis"],
)
def test_each_moment_is_found_where_it_is_wrong(distort):
    rng = np.random.default_rng(2)
    age, z = rng.uniform(size=3000), rng.normal(size=3000)
    found = departure(np.where(age > 0.75, distort(z), z), age)
    assert np.mean(age[found.rows] > 0.75) > 0.9


def test_a_slight_departure_does_not_count_however_significant():
    age, z = np.random.default_rng(3).normal(size=(2, 50_000))
    assert departure(z + 0.08, age) is not None
    assert departure(z + 0.08, age, least_size=0.2) is None


def test_ties_fall_on_either_side():
    y = np.random.default_rng(4).poisson(0.8, 2000)[:, None]
    quantiles = stats.poisson.ppf(WHO, 0.8)
    arguments = Sampling.simple(2000), [np.zeros(2000, dtype=int)]
    for shift, blamed in (0, False), (1, True):
        sides = Sides(WHO, y < quantiles + shift, y == quantiles + shift)
        found = worst_departure(sides, *arguments, false_alarms=0.01, least_size=0)
        assert (found is not None) == blamed


@settings(max_examples=50)
@given(st.lists(st.integers(0, 12), min_size=1, max_size=80), st.integers(1, 20))
def test_bands_are_large_enough_and_keep_equal_values_together(values, size):
    x = np.array(values)
    bands = bands_of(x, size)
    assert np.bincount(bands).min() >= min(size, len(x))
    assert ((bands[:, None] <= bands) | (x[:, None] > x)).all()
