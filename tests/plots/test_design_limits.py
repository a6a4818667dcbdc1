"""The limits of calibration and of the worm plot follow the sampling design."""

import numpy as np
import pandas as pd
import pytest

import qgrowth as qg
from qgrowth.sampling import Sampling
from qgrowth.sampling.domains import design_sizes


def survey(rng, town_sd=0.5, stratum_sd=0.0):
    """Four towns of 12 people in each of 25 strata."""
    town = np.arange(1200) // 12
    y = rng.normal(size=1200) + rng.normal(0, town_sd, 100)[town]
    y += stratum_sd * np.linspace(-1.7, 1.7, 25)[town // 4]
    return pd.DataFrame(
        {
            "town": town,
            "stratum": town // 4,
            "half": np.arange(1200) % 2,
            "w": 1.0 + np.arange(1200) // 2 % 3,
            "y": y,
        }
    )


def test_the_size_of_a_domain_matches_the_spread_of_its_mean():
    rng = np.random.default_rng(0)
    means, variances = [], []
    for _ in range(100):
        data = survey(rng, stratum_sd=1)
        y, weights = data.y.to_numpy(), data.w.to_numpy()
        sampling = Sampling(weights, data.town.to_numpy(), data.stratum.to_numpy(), (y,))
        domain = np.where(data.half == 0, 0, -1)
        rows = domain == 0
        size = design_sizes(sampling, domain, y[:, None], 0.95)[0, 0]
        means.append(np.average(y[rows], weights=weights[rows]))
        variances.append(np.cov(y[rows], aweights=weights[rows]) / size)
    assert np.sqrt(np.mean(variances)) == pytest.approx(np.std(means), rel=0.2)


def widths(data, **design):
    table = qg.gcrq("y ~ 1", data, tau=0.5, **design).calibration(by="half")
    return (table.upper - table.lower).mean()


def test_clusters_widen_the_limits_and_strata_take_that_back():
    data = survey(np.random.default_rng(1), town_sd=0, stratum_sd=1.5)
    by_rows = widths(data)
    assert widths(data, cluster="town") > 2 * by_rows
    assert widths(data, cluster="town", strata="stratum") == pytest.approx(by_rows, rel=0.2)


def test_copies_within_a_cluster_add_nothing_to_the_limits(drawn, edges):
    data = survey(np.random.default_rng(2)).head(300).reset_index(names="id")
    copies = pd.concat([data] * 4)
    assert widths(copies, cluster="id") == pytest.approx(widths(data), rel=0.02)
    limits = []
    for fit in qg.gcrq("y ~ 1", data), qg.gcrq("y ~ 1", copies, cluster="id"):
        ax = fit.plot_diagnostics()
        limits.append(edges(drawn(ax, "band")[0])[2])
    np.testing.assert_allclose(*limits, rtol=0.03)


def test_a_curve_that_cuts_a_step_is_consistent_with_rounded_values():
    y = np.random.default_rng(3).normal(0.3, 1.5, 3000).round()
    assert qg.gcrq("y ~ 1", {"y": y}, rounding=1).calibration()["consistent"].all()
