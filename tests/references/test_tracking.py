import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import qgrowth as qg
from qgrowth.references.scoring import RecordedScores
from qgrowth.references.tracking import estimation
from qgrowth.references.tracking.likelihood import Likelihood
from qgrowth.references.tracking.visits import Occasions


def truth(first, second):
    """The correlation of two measurements, which fades fastest in the young."""
    return 0.95 * np.exp(-0.5 * np.abs(np.sqrt(first) - np.sqrt(second)))


def covariance(ages):
    return truth(ages[:, None], ages) + 0.05 * np.eye(len(ages))


def cohort(count, seed):
    rng, parts = np.random.default_rng(seed), []
    for child in range(count):
        age = np.sort(rng.uniform(0, 10, rng.integers(1, 9)))
        z = np.linalg.cholesky(covariance(age)) @ rng.normal(size=len(age))
        parts.append(np.column_stack([np.full(len(age), child), age, 100 + 5 * z]))
    return pd.DataFrame(np.vstack(parts), columns=["id", "age", "y"]).astype({"id": int})


@pytest.fixture(scope="module")
def tracking(chart):
    return chart.tracking(cohort(800, 0), id="id")


def test_the_correlation_is_near_the_truth(tracking):
    ages = np.array([0.5, 1, 3, 5, 9])
    np.testing.assert_allclose(tracking.correlation(ages), truth(ages[:, None], ages), atol=0.1)


def test_the_likelihoods_gradient_is_its_slope():
    data = cohort(15, 1)
    z = (data.y.to_numpy() - 100) / 5
    scores = RecordedScores(z, np.where(z < 0, -np.inf, z), np.maximum(z, 0))
    weights = 1.0 + data.id.to_numpy() % 3
    occasions = Occasions(data.id.to_numpy(), data.age.to_numpy(), scores, weights)
    model = Likelihood.of(estimation._basis(occasions.age, weights, "age"), occasions, weights)
    point = np.append(np.random.default_rng(0).normal(0, 0.2, 5 * model.n_splines), 1.3)
    model = model.settled(point)
    slope = optimize.approx_fprime(point, lambda at: model.penalised(at)[0])
    np.testing.assert_allclose(model.penalised(point)[1], slope, atol=1e-3)


def test_the_gain_of_new_children_is_free_of_regression_to_the_mean(tracking):
    new = cohort(600, 2)
    scores = tracking.scores(new)
    earlier = scores.z.groupby(new.id).shift()
    assert (scores.z - earlier).corr(earlier) < -0.25
    assert abs(scores.gain_z.corr(earlier)) < 0.08
    assert abs(scores.gain_z.mean()) < 0.1 and 0.9 < scores.gain_z.std() < 1.1
    assert scores.gain_z.isna().equals(earlier.isna())
    shuffled = tracking.scores(new.sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(shuffled.sort_index(), scores)


def test_single_repeated_and_missing_visits(tracking):
    ids = ["a", "b", "b", "b", "b", None, "c", "c"]
    rows = {"age": [3, 2, 2, 3, 4, 5, 2, 4], "y": [90, 104, 106, np.nan, 99, 100, 105, 99]}
    scores = tracking.scores({"id": ids} | rows)
    assert scores.gain_z.notna().tolist() == [False] * 4 + [True, False, False, True]
    assert scores.z.isna().tolist() == [k == 3 for k in range(8)]
    np.testing.assert_allclose(scores.iloc[4], scores.iloc[7])


def test_a_forecast_is_the_normal_distribution_given_every_visit(tracking):
    ages, z, tau = np.array([1.0, 2, 4, 7]), np.array([-1, -1.5, -2]), [0.05, 0.5, 0.95]
    joint = covariance(ages)
    weights = np.linalg.solve(joint[:3, :3], joint[:3, 3])
    expected = stats.norm.ppf(tau, weights @ z, np.sqrt(1 - weights @ joint[:3, 3]))
    found = tracking.forecast({"age": ages[2::-1], "y": 100 + 5 * z[::-1]}, 7, tau=tau)
    np.testing.assert_allclose((found.loc[7] - 100) / 5, expected, atol=0.15)


def test_the_plot_has_the_visits_and_the_forecast(tracking):
    history = {"id": 1, "age": [1, 2.0], "y": [95, 93]}
    ax = tracking.plot(history, at=6)
    (median,) = (line for line in ax.lines if line.get_gid() == "forecast")
    np.testing.assert_allclose(median.get_xydata()[-1], [6, tracking.forecast(history, 6)[0.5][6]])
    assert sum(band.get_gid() == "fan" for band in ax.collections) == 3
    assert any(np.array_equal(line.get_ydata(), [95, 93]) for line in ax.lines)


def test_a_saved_tracking_gives_the_same(tracking, tmp_path):
    tracking.save(tmp_path / "tracking.json")
    copy, new = qg.load(tmp_path / "tracking.json"), cohort(9, 3)
    pd.testing.assert_frame_equal(copy.scores(new), tracking.scores(new), check_exact=True)


def test_refusals_say_what_to_do(tracking, chart):
    two = {"id": [1, 2], "age": [4, 5], "y": 100}
    with pytest.raises(qg.InputError, match="one person's visits"):
        tracking.forecast(two, 6)
    with pytest.raises(qg.InputError, match="from the last visit"):
        tracking.forecast(two | {"id": 1}, 4.5)
    with pytest.raises(qg.InputError, match="at least 10"):
        chart.tracking(two)
    with pytest.raises(qg.InputError, match="child"):
        chart.tracking(two, id="child")
    with pytest.raises(qg.InputError, match="Did you mean tau"):
        tracking.forecast(two, 6, taus=0.5)


def test_weights_undo_oversampling_and_their_total_does_not_matter(chart):
    data = cohort(600, 4)
    tall = data.id % 2 == 0
    data = data.assign(y=data.y + np.where(tall, 9, -1), w=np.where(tall, 1.0, 9.0))
    new = cohort(1500, 5)
    new["y"] += np.where(new.id % 10 == 0, 9, -1)
    weighted = chart.tracking(data, weights="w").scores(new)
    assert abs(weighted.gain_z.mean()) < 0.04
    assert chart.tracking(data).scores(new).gain_z.mean() < -0.08
    shuffled = data.sample(frac=1, random_state=0)
    scaled = chart.tracking(shuffled, weights=shuffled.w * 1e6).scores(new)
    pd.testing.assert_frame_equal(scaled, weighted, atol=1e-5)


def test_the_priors_see_the_effective_number_of_people(chart):
    data = cohort(200, 6)
    ages = [1, 4, 8]
    with pytest.warns(qg.QGrowthWarning, match="count as"):
        weighted = chart.tracking(data, weights=np.where(data.id < 20, 1, 1e-9))
    with pytest.warns(qg.QGrowthWarning, match="rough"):
        few = chart.tracking(data, weights=np.where(data.id < 20, 1, 0))
    np.testing.assert_allclose(weighted.correlation(ages), few.correlation(ages), atol=0.03)


@pytest.mark.parametrize("kind", ["floor", "ceiling", "rounding", "counts"])
def test_ties_do_not_weaken_the_correlation(tracking, recordings, kind):
    record, fit = recordings[kind]
    data = cohort(800, 0)
    coarse = fit.tracking(data.assign(y=record(data.y)))
    ages = [1, 3, 5, 9]
    difference = coarse.correlation(ages) - tracking.correlation(ages)
    assert abs(difference.to_numpy().mean()) < 0.025
    new = cohort(600, 2)
    assert abs(coarse.scores(new.assign(y=record(new.y))).gain_centile.mean() - 50) < 2.5


def test_a_forecast_from_visits_on_a_floor_matches_rejection_sampling(recordings):
    _, fit = recordings["floor"]
    ages = np.array([1.0, 2, 3, 4, 5])
    table = pd.DataFrame(covariance(ages), ages, ages)
    z = np.random.default_rng(0).multivariate_normal(np.zeros(5), table, 100_000)
    on_floor = (z[:, :4] < -0.2).all(axis=1)
    expected = 100 + 5 * np.quantile(z[on_floor, 4], 0.97)
    found = fit.tracking_from_table(table).forecast({"age": ages[:4], "y": 99}, 5, tau=0.97)
    assert found.iloc[0, 0] == pytest.approx(expected, abs=0.4)


def test_visits_much_closer_than_the_cohorts_are_warned_of(chart):
    rng = np.random.default_rng(0)
    y = 100 + 4 * rng.normal(size=(60, 1)) + 3 * rng.normal(size=(60, 3))
    yearly = {"id": np.arange(180) // 3, "age": np.tile([2, 3, 4], 60), "y": y.ravel()}
    tracking = chart.tracking(yearly)
    tracking.scores(yearly)
    with pytest.warns(qg.ExtrapolationWarning, match="closer together"):
        tracking.scores({"id": 1, "age": [3, 3.02], "y": 100})


def test_a_long_history_is_forecast_in_little_memory(tracking):
    history = {"age": np.linspace(1, 2, 500), "y": 95}
    tracemalloc.start()
    tracking.forecast(history, np.linspace(3, 6, 120))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 20e6


def test_sizes_past_the_limits_are_refused(tracking):
    with pytest.raises(qg.InputError, match="5,000"):
        tracking.correlation(range(10**10))
    with pytest.raises(qg.InputError, match="1,000,000"):
        tracking.forecast({"age": 1, "y": 100}, range(10**10))
    with pytest.raises(qg.InputError, match="5,000"):
        tracking.forecast({"age": np.linspace(1, 2, 5001), "y": 100}, 3)
