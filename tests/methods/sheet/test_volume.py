import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qgrowth as qg

TAU = np.array([0.1, 0.5, 0.9])
GRID = pd.DataFrame(
    [(a, b) for a in np.linspace(0.02, 0.98, 9) for b in np.linspace(0.02, 0.98, 9)],
    columns=["a", "b"],
)


def truth(rows):
    return stats.norm(rows.a + rows.a * np.sin(3 * rows.b), 0.1 + 0.2 * rows.b)


def draw(count):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform(size=(count, 2)), columns=["a", "b"])
    return rows.assign(y=truth(rows).rvs(random_state=rng))


@pytest.fixture(scope="module")
def volume():
    formula = "y ~ te(a, b, ndx=(2, 3), monotone=(1, 0))"
    return qg.quantile_sheet(formula, draw(1000), tau=TAU, lam=(1, None, 10), folds=3)


def test_a_volume_is_near_the_truth_and_keeps_its_order_and_shape(volume):
    exact = truth(GRID).ppf(TAU[:, None]).T
    assert np.abs(volume.predict(GRID) - exact).to_numpy().mean() < 0.035
    every = volume.predict(GRID, tau=np.linspace(0.01, 0.99, 30)).to_numpy().reshape(9, 9, -1)
    assert np.diff(every, axis=2).min() > 0 and np.diff(every, axis=0).min() >= 0
    assert volume.lambdas.iloc[[0, 2], 0].tolist() == [1, 10]


def test_a_volume_saves_sums_up_and_plots(volume, tmp_path):
    volume.save(tmp_path / "volume.json")
    rows = GRID.assign(y=0.7)
    pd.testing.assert_series_equal(qg.load(tmp_path / "volume.json").cdf(rows), volume.cdf(rows))
    assert "te(a, b" in str(volume.summary())
    assert volume.plot_sheet().get_xlabel() == "a, with typical b"


def test_the_density_is_continuous_where_the_tails_join(volume):
    at = {"a": 0.5, "b": 0.3}
    for edge in volume.predict(at, tau=[0.01, 0.99]).iloc[0]:
        inside, outside = volume.density(at | {"y": edge + np.array([-1e-4, 1e-4])})
        assert inside == pytest.approx(outside, rel=0.02)


def test_a_cyclic_sheet_joins_up():
    data = draw(300).eval("y = y + sin(6.283 * b)")
    sheet = qg.quantile_sheet("y ~ ps(b, period=1)", data, lam=1)
    np.testing.assert_allclose(*sheet.predict({"b": [0.3, 1.3]}).to_numpy())


@pytest.mark.parametrize(
    ("formula", "lam", "message"),
    [
        ("y ~ te(a, b)", (1, 2, 3, 4), "along b"),
        ("y ~ te(a, b, lam=2)", 1, "twice"),
        ("y ~ te(a, b, ndx=20)", 1, "smaller ndx"),
        ("y ~ ps(a) + ps(b)", 1, r"one ps\(\) or te"),
    ],
)
def test_refusals_say_what_to_do(formula, lam, message):
    with pytest.raises(qg.InputError, match=message):
        qg.quantile_sheet(formula, draw(60), lam=lam)
