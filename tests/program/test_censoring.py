"""``bounds=`` is Powell's estimator: against every candidate line, and against known truths."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import qgrowth as qg
from qgrowth.arrays import check_loss

pytestmark = pytest.mark.usefixtures("no_fallback")


def rms(values):
    return np.sqrt(np.mean(np.square(np.asarray(values))))


def best_line(x, y, tau, bounds):
    """Powell's least loss, among the lines through two rows, one of which attains it."""
    i, j = np.array(list(combinations(range(len(x)), 2))).T
    lines = y[i, None] + ((y[j] - y[i]) / (x[j] - x[i]))[:, None] * (x - x[i, None])
    return check_loss(y - lines.clip(*bounds), tau).sum(axis=1).min()


@pytest.mark.parametrize(("tau", "bounds"), [(0.2, (0, None)), (0.8, (-1, 1.5))], ids=str)
def test_the_loss_is_near_the_least_of_all_lines(tau, bounds):
    excess = []
    for seed in range(5):
        x, noise = np.random.default_rng(seed).normal(size=(2, 100))
        y = (0.5 + 1.5 * x + noise).clip(*bounds)
        fit = qg.gcrq("y ~ x", {"x": x, "y": y}, tau=tau, bounds=bounds)
        assert fit.loss[tau] == pytest.approx(check_loss(fit.resid[tau].to_numpy(), tau).sum())
        excess.append(fit.loss[tau] / best_line(x, y, tau, bounds) - 1)
    assert np.median(excess) < 1e-3
    assert max(excess) < 0.05


@pytest.mark.parametrize("options", [{}, {"select": "sic"}, {"solver": "HIGHS"}], ids=str)
def test_limits_shrink_no_effect(options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(0, 10, 1000), "z": rng.normal(size=1000)})
    centre = 3 * data.x + 4 * data.z
    data["y"] = rng.normal(centre, 2).clip(4, 25)
    fit = qg.gcrq("y ~ z + ps(x)", data, tau=[0.25, 0.5], bounds=(4, 25), **options)
    np.testing.assert_allclose(fit.params.loc["z"], 4, atol=0.3)
    assert rms(fit.fittedvalues[0.5] - centre.clip(4, 25)) < 0.3
    assert set(fit.fittedvalues[0.5][centre < 3]) == {4}


@pytest.mark.parametrize(("sign", "drop"), [(1, 7), (-1, 20)])
def test_a_group_beyond_the_limit_disturbs_no_other(sign, drop):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(0, 10, 3000), "g": rng.choice(list("abc"), 3000)})
    centre, spread = (3 + 0.2 * data.x - drop * (data.g == "c")).values, 0.5 + 0.3 * data.x.values
    data["y"] = sign * rng.normal(centre, spread).clip(0)
    fit = qg.gcrq("y ~ g + ps(x)", data, bounds=(0, None)[::sign])
    truth = sign * (centre[:, None] + spread[:, None] * norm.ppf(fit.tau)).clip(0)[:, ::sign]
    assert max(rms(error) for error in (fit.fittedvalues.to_numpy() - truth).T) < 0.25
    assert drop < 20 or rms(fit.fittedvalues[data.g == "c"]) < 1e-12


@pytest.mark.parametrize("select", ["hfs", "sic"])
def test_a_curve_comes_back_from_under_the_floor(select):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 18, 800)
    centre = np.where(x < 12, 4, 2) * np.sin(x / 2) - 0.5
    data = {"x": x, "y": rng.normal(centre, 0.5).clip(0)}
    fit = qg.gcrq("y ~ ps(x)", data, tau=0.5, bounds=(0, None), select=select)
    assert rms(fit.fittedvalues[0.5] - centre.clip(0)) < 0.12


def test_limits_that_nothing_reaches_change_nothing():
    data = qg.datasets.load_nhanes().iloc[::9]
    free, bounded = (qg.gcrq("height ~ ps(age)", data, bounds=b) for b in (None, (0, 300)))
    np.testing.assert_allclose(bounded.fittedvalues, free.fittedvalues, atol=1e-3)


def test_a_reported_curve_takes_all_of_powells_steps_though_a_search_takes_few(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 20, 2000)
    data = {"x": x, "y": np.maximum(np.sqrt(x) + rng.normal(size=2000), 2)}
    # The search then stops after its first step.
    monkeypatch.setattr("qgrowth.program.censoring.SETTLED_SHARE", 1.0)
    estimate = qg.gcrq("y ~ ps(x)", data, tau=0.2, bounds=(2, None))._estimate
    program, solution = estimate.program, estimate.solution
    next_step = program.censoring.program_at(solution.batch, solution.coefs)
    np.testing.assert_allclose(program.solver.solve(next_step).coefs, solution.coefs, atol=1e-7)
