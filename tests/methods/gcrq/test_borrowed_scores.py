"""With ``borrow=True`` a person's score belongs to the chart, whichever curves were fitted."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import qgrowth as qg

CHOICES = [0.5, 0.9, [0.1, 0.25, 0.5, 0.75, 0.9], "uk", [0.02, 0.4, 0.99]]
pytestmark = pytest.mark.filterwarnings("ignore::qgrowth.QGrowthWarning")


def growing_spread(x, z):
    """A constant that is added to the median is a long way in z for the youngest."""
    return (3 + 3 * x) * np.exp(0.15 * z)


def hormone(x, z):
    return np.exp(0.4 * z) * (2 + 400 * expit((x - 12 + z) / 0.7))


def cut_short(x, z):
    """Nobody under 47 was measured, though the distribution goes on."""
    y = 50 + 5 * x + 3 * z
    return np.where(y > 47, y, np.nan)


def two_kinds(x, z):
    """A third of the older people form a group of their own, which the pooled shape misses."""
    return z + 4 * (z > 0.43) * expit(x - 10)


def sample(population, n):
    rng = np.random.default_rng(3)
    x = 20 * rng.uniform(size=n) ** 2
    return pd.DataFrame({"x": x, "y": population(x, rng.normal(size=n))}).dropna()


@pytest.mark.parametrize(
    ("population", "n", "options"),
    [
        (growing_spread, 400, {}),
        (hormone, 500, {}),
        (cut_short, 1500, {}),
        (lambda x, z: np.maximum(z + 1 + x / 10, 0), 600, {"bounds": (0, None)}),
    ],
)
def test_scores_do_not_depend_on_the_fitted_curves(population, n, options):
    data = sample(population, n)
    fits = [qg.gcrq("y ~ ps(x)", data, tau=tau, borrow=True, **options) for tau in CHOICES]
    z = np.column_stack([fit.centiles().z for fit in fits])
    inside = np.abs(z).min(axis=1) < 4
    assert np.ptp(z[inside], axis=1).max() < 0.1


def test_a_line_departs_from_the_pooled_shape_as_a_fitted_curve_does():
    data = sample(two_kinds, 3000)
    grid = {"x": np.linspace(0, 19.9, 40)}
    z = [0.25, 0.5]
    lines = qg.gcrq("y ~ ps(x)", data, tau=0.1, borrow=True).chart(grid, z=z)
    fitted = qg.gcrq("y ~ ps(x)", data, tau=ndtr(z), borrow=True).chart(grid, z=z)
    assert np.abs(lines - fitted).max().max() < 0.02


def test_far_lines_neither_coincide_nor_tell_the_greatest_response():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 20, 1000)
    y = np.exp(x / 20 + 0.3 * rng.standard_t(3, 1000).clip(-5, 12))
    fit = qg.gcrq("y ~ ps(x)", {"x": x, "y": y}, borrow=True)
    lines = fit.chart({"x": [2, 10, 18]}, z=[4, 5, 6, 7, 8]).to_numpy()
    assert (np.diff(lines) > 0.05 * lines[:, 1:]).all()
    # A line that was cut off at some value of the data would be level.
    assert (np.abs(np.diff(lines, axis=0)) > 0.01 * lines[1:]).all()


def test_lines_do_not_oscillate_between_whole_ages():
    rng = np.random.default_rng(0)
    x = rng.integers(6, 80, 3000)
    data = {"x": x, "y": hormone(x, rng.normal(size=3000))}
    fit = qg.gcrq("y ~ ps(x)", data, borrow=True)
    lines = fit.chart({"x": np.linspace(6, 7, 11)}, z=[-2, 0, 2]).to_numpy()
    ends = lines[[0, -1]]
    assert (lines > 0.8 * ends.min(axis=0)).all()
    assert (lines < 1.25 * ends.max(axis=0)).all()


def mostly_zero(seed, rows=2000):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 20, rows)
    amount = np.exp(x / 10 + 0.7 * rng.normal(size=rows))
    return pd.DataFrame({"x": x, "y": np.where(rng.random(rows) < 0.6, 0, amount)})


def test_lines_stay_moderate_under_a_pile_that_hides_the_lower_tail():
    fit = qg.gcrq("y ~ ps(x, monotone=True)", mostly_zero(0), transform="sqrt", borrow=True)
    lines = fit._curves.distribution.lines
    assert np.abs(lines.coefs).max() < 1e4


def test_a_lone_zero_is_a_value_like_any_other():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 20)
    data = pd.DataFrame({"x": x, "y": 2 * x + rng.exponential(size=20)})
    data["y"] -= data["y"].min()
    at_zero = qg.gcrq("y ~ ps(x)", data, borrow=True)
    below = qg.gcrq("y ~ ps(x)", data.assign(y=data.y - 5), borrow=True)
    np.testing.assert_allclose(at_zero.fittedvalues, below.fittedvalues + 5, atol=1e-6)
