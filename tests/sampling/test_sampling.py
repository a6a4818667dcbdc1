"""Weights, clusters and strata, against R's survey package and known variances."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import qgrowth as qg
from benchmarks.coverage import survey_rows
from qgrowth.sampling import Sampling

R = json.loads((Path(__file__).parents[1] / "reference" / "survey.json").read_text())
ROWS = survey_rows(0)
DESIGN = {"weights": "w", "cluster": "area", "strata": "stratum"}


def sampling_of(rows):
    columns = (rows[name].to_numpy() for name in ("w", "area", "stratum"))
    return Sampling(*columns, keys=(rows.y.to_numpy(),))


def test_the_error_of_a_mean_is_that_of_r():
    sampling = sampling_of(ROWS)
    assert_allclose(sampling.standard_error(ROWS[["y"]].to_numpy()), R["mean_se"], rtol=1e-9)
    assert sampling.degrees_of_freedom() == R["df"]
    assert sampling.description == "30 clusters in 15 strata"


def test_replicates_have_the_variance_of_the_design():
    sampling, rng = sampling_of(ROWS), np.random.default_rng(0)
    factors = np.array([sampling.resample(rng)[sampling.units] for _ in range(3000)])
    means = (factors * ROWS.w.to_numpy()) @ ROWS.y / ROWS.w.sum()
    assert means.std() == pytest.approx(R["mean_se"], rel=0.05)


@pytest.mark.parametrize("method", ["sandwich", "bootstrap"])
def test_a_median_and_its_error_are_those_of_r(method):
    fit = qg.gcrq("y ~ 1", ROWS, tau=0.5, n_boot=300, seed=1, **DESIGN)
    assert fit.params.iloc[0, 0] == pytest.approx(R["median"], abs=1e-6)
    assert fit.cov_params(0.5, method=method).iloc[0, 0] ** 0.5 == pytest.approx(
        R["median_se"], rel=0.2
    )
    assert "30 clusters in 15 strata" in str(fit.summary(method=method))


def test_cluster_labels_are_read_within_strata():
    distinct = ROWS.assign(area=10 * ROWS.stratum + ROWS.area)
    one, two = (qg.gcrq("y ~ x", rows, tau=0.3, **DESIGN).bse for rows in (ROWS, distinct))
    assert_allclose(one, two)


@pytest.mark.parametrize("method", [qg.gcrq, qg.quantile_sheet])
def test_a_stratum_of_one_cluster_is_refused_with_the_fix(method):
    rows = ROWS.query("stratum != 7 or area == 1")
    with pytest.raises(qg.InputError, match=r"only one cluster.*such as 7.*Merge it"):
        method("y ~ ps(x)", rows, **DESIGN)


@given(seed=st.integers(0, 1000), n_folds=st.integers(2, 7), clustered=st.booleans())
def test_draws_follow_the_design_and_not_the_order_or_the_names(seed, n_folds, clustered):
    rng = np.random.default_rng(seed)
    y = rng.permutation(60)
    strata = np.arange(60) % 3
    clusters = np.arange(60) // 12 if clustered else None
    sampling = Sampling(np.ones(60), clusters, strata, (y,))
    order = rng.permutation(60)
    renamed = None if clusters is None else 4 - clusters[order]
    shuffled = Sampling(np.ones(60), renamed, 2 - strata[order], (y[order],))

    folds = sampling.folds(n_folds, seed)
    assert_array_equal(shuffled.folds(n_folds, seed), folds[order])
    assert_array_equal(shuffled.uniforms(seed), sampling.uniforms(seed)[order])
    one, two = (s.resample(np.random.default_rng(seed))[s.units] for s in (sampling, shuffled))
    assert_array_equal(two, one[order])
    for stratum in range(3):
        own = strata == stratum
        assert one[own].mean() == pytest.approx(1)
        n_units = len(np.unique(sampling.units[own]))
        assert len(np.unique(folds[own])) == min(n_folds, n_units)


@pytest.mark.parametrize(
    ("select", "penalty"),
    [("hfs", "l1"), ("hfs", "l2"), ("sic", "l2"), ("aic", "l2"), ("likelihood", "l2")],
)
def test_rows_of_no_weight_change_neither_the_smoothing_nor_the_errors(select, penalty):
    rng = np.random.default_rng(2)
    x = np.tile(rng.uniform(size=200), 8)
    y = np.sin(7 * x) + 0.4 * rng.normal(size=len(x))
    formula = f"y ~ ps(x, ndx=12, penalty='{penalty}')"
    weights = np.where(np.arange(len(x)) < 200, 1, 1e-9)
    weighted = qg.gcrq(formula, {"x": x, "y": y}, tau=0.5, weights=weights, select=select)
    kept = qg.gcrq(formula, {"x": x[:200], "y": y[:200]}, tau=0.5, select=select)
    at = {"x": np.linspace(0.1, 0.9, 9)}
    assert_allclose(weighted.edf, kept.edf, atol=0.7)
    assert_allclose(weighted.predict(at), kept.predict(at), atol=0.04)
    assert_allclose(weighted.standard_errors(at), kept.standard_errors(at), rtol=0.2)
    assert_allclose(weighted.bic, kept.bic, atol=4)
