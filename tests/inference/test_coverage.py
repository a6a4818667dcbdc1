"""Short simulations of coverage. The long ones are in benchmarks/coverage.py."""

import numpy as np
import pytest

import qgrowth as qg
from benchmarks.coverage import coverage


def test_bands_cover_the_sine_curves():
    shares = coverage("sine", samples=15, n_boot=50)
    assert 0.91 <= shares["bootstrap, pointwise"].mean() <= 0.99
    assert 0.91 <= shares["sandwich, pointwise"].mean() <= 0.99
    assert shares["bootstrap, simultaneous"].mean() >= 0.85


def test_intervals_cover_a_coefficient():
    for shares in coverage("coefficient", samples=40, n_boot=20).values():
        assert 0.89 <= shares.mean() < 1


def test_repeated_measures_need_their_clusters():
    def covered(seed):
        data = qg.datasets.simulate_growth(80, visits=5, seed=seed).eval("sham = id % 2")
        formula = "height ~ sham + gender + ps(age, lam=1, ndx=8)"
        fit = qg.gcrq(formula, data, tau=0.5, cluster="id", n_boot=25, seed=seed)
        plain = qg.gcrq(formula, data, tau=0.5)
        intervals = fit.conf_int(), fit.conf_int(method="sandwich"), plain.conf_int()
        return [limits.loc["sham"].prod() <= 0 for limits in intervals]

    bootstrap, sandwich, unclustered = np.mean([covered(seed) for seed in range(60)], axis=0)
    assert min(bootstrap, sandwich) >= 0.88 > unclustered


@pytest.mark.parametrize("borrow", [False, True])
def test_bands_hold_a_ripple_that_the_fit_flattens(borrow):
    shares = coverage("fetal", samples=4, n_boot=40, borrow=borrow)
    assert shares["bootstrap, pointwise"].mean() >= 0.9
