"""``jitter=``: whole quantiles of counts, against Poisson's own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import stats

import qgrowth as qg

TAU = [0.25, 0.5, 0.75]


def poisson(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=n)
    mean = np.exp(1 + np.sin(2 * np.pi * x))
    return pd.DataFrame({"x": x, "y": rng.poisson(mean), "mean": mean})


SMALL = poisson(200)


@pytest.mark.parametrize("options", [{}, {"transform": "log", "bounds": (1, 6)}], ids=str)
def test_most_quartiles_are_exactly_right(tmp_path, options):
    data, bounds = poisson(3000), options.get("bounds", (0, None))
    data["y"] = data.y.clip(*bounds)
    fit = qg.gcrq("y ~ ps(x)", data, tau=TAU, jitter=4, **options)
    fitted = fit.fittedvalues.to_numpy()
    assert (fitted == stats.poisson.ppf(TAU, data[["mean"]]).clip(*bounds)).mean() > 0.85
    assert (fitted == fitted.round()).all()
    assert np.diff(fitted).min() >= 0
    fit.save(tmp_path / "counts.json")
    np.testing.assert_array_equal(qg.load(tmp_path / "counts.json").predict(data), fitted)


def test_it_is_the_mean_of_fits_that_each_choose_their_smoothing():
    formula = "y ~ ps(x, ndx=8)"
    fit = qg.gcrq(formula, SMALL, tau=TAU, jitter=3, seed=5)
    responses = [fit._estimate.jitter.values(k) for k in range(3)]
    assert (np.floor(responses) == SMALL.y.to_numpy()).all()
    assert all(stats.kstest(y % 1, "uniform").pvalue > 0.01 for y in responses)
    fits = [qg.gcrq(formula, SMALL.assign(y=y), tau=TAU) for y in responses]
    assert len({own.lambdas.iloc[0, 0] for own in fits}) == 3
    np.testing.assert_allclose(fit.params, np.mean([own.params for own in fits], 0), atol=0.02)
    assert "3 jittered" in str(fit.summary())


def test_the_seed_decides_and_the_workers_do_not(capsys):
    def params(**options):
        return qg.gcrq("y ~ x", SMALL, tau=0.5, jitter=3, **options).params

    with parallel_config(backend="threading"):
        assert params(seed=1).equals(params(seed=1, n_jobs=2, progress=True))
    assert "Jittered fits" in capsys.readouterr().err
    assert params().equals(params())
    assert not params(seed=1).equals(params(seed=2))


def test_a_replicate_that_draws_every_row_once_is_the_fit():
    """With a chosen lam the replicates are smoothed more lightly, so this one is fixed."""
    fit = qg.gcrq("y ~ ps(x, lam=1)", SMALL, tau=TAU, jitter=2)
    estimate = pickle.loads(pickle.dumps(fit))._estimate
    np.testing.assert_allclose(estimate.refit(np.ones((1, 200)))[0], estimate.coefs, atol=1e-6)


def test_constraints_are_in_counts():
    at, options = {"x": 0.9}, {"tau": [0.4, 0.5], "jitter": 2, "borrow": True}
    fit = qg.gcrq("y ~ ps(x)", SMALL, constraints=lambda curve: [curve(at) == 3], **options)
    assert (fit.predict(at).to_numpy() == 3).all()


def test_zero_counts_take_a_logarithm_in_many_charts():
    data = SMALL.assign(g=SMALL.index % 2)
    fits = qg.gcrq_many("y ~ x", data, groups="g", tau=0.5, jitter=2, transform="log")
    assert [fit.fittedvalues.min().item() >= 0 for fit in fits.values()] == [True, True]


@pytest.mark.parametrize(
    ("shift", "options", "message"),
    [
        (0.5, {}, "not a whole number"),
        (-1, {}, "is -1 in row"),
        (0, {"jitter": True}, "whole number from 0"),
        (0, {"jitter": 0.5}, "whole number from 0"),
        (0, {"transform": "log(y - 0.2)"}, "plus its jitter"),
    ],
)
def test_refusals(shift, options, message):
    with pytest.raises(qg.InputError, match=message):
        qg.gcrq("y ~ x", SMALL.assign(y=SMALL.y + shift), **{"jitter": 2} | options)


def test_no_single_problem_is_handed_out():
    with pytest.raises(qg.InputError, match="no single problem"):
        qg.gcrq("y ~ x", SMALL, tau=0.5, jitter=2).problem(0.5)
