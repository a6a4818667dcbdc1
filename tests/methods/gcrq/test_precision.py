"""precision() against the known variance of a sample quantile."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qgrowth as qg

TAU = np.array([0.1, 0.5, 0.9])
SD = np.sqrt(TAU * (1 - TAU)) / stats.norm.pdf(stats.norm.ppf(TAU))
Y = np.random.default_rng(0).lognormal(size=400)


def test_it_is_the_error_of_a_sample_quantile():
    table = qg.gcrq("y ~ 1", {"y": Y}, tau=TAU, transform="log").precision([100, 3200])
    assert list(table) == ["n", "tau", "se_z"]
    assert_allclose(table.se_z, np.ravel(SD / np.sqrt([[100], [3200]])), rtol=0.25)


def test_copies_within_a_cluster_add_no_precision():
    data = pd.DataFrame({"y": np.log(Y), "id": np.arange(400)}).loc[np.repeat(np.arange(400), 4)]
    table = qg.gcrq("y ~ 1", data, tau=TAU, cluster="id").precision(1600)
    assert_allclose(table.se_z, SD / 20, rtol=0.25)


def test_refusals_say_what_to_do():
    data = qg.datasets.simulate_growth(40, visits=2, seed=1)
    refusals = {
        "n=0|n must": lambda: qg.gcrq("height ~ age", data).precision(0),
        "more than one curve": lambda: qg.gcrq("height ~ age", data, tau=0.5).precision(100),
        "cluster= in its place": lambda: qg.gcrq("height ~ age + ps(C(id))", data).precision(100),
        "with gcrq": lambda: qg.quantile_sheet("height ~ ps(age)", data, lam=1).precision(100),
    }
    for message, call in refusals.items():
        with pytest.raises(qg.InputError, match=message):
            call()
    pinned = qg.gcrq("height ~ age", data, constraints=lambda c: [c({"age": 0}) >= 0])
    with pytest.raises(qg.InputError, match="pickled"):
        pickle.loads(pickle.dumps(pinned)).precision(100)
