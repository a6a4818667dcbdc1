"""Held-out scores are those of the same estimator without the fold."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qgrowth as qg


def straight(rows=400):
    rng = np.random.default_rng(0)
    age = rng.uniform(2, 18, rows)
    return pd.DataFrame({"age": age, "y": rng.normal(80 + 5 * age, 5), "fold": np.arange(rows) % 2})


@pytest.mark.parametrize("borrow", [False, True])
def test_a_fold_two_sd_above_the_other_scores_two(borrow):
    data = straight(600)
    data["y"] += 10 * data.fold
    z = qg.gcrq("y ~ ps(age)", data, borrow=borrow).centiles(held_out=True, folds="fold").z
    assert_allclose(z.groupby(data.fold).median(), [-2, 2], atol=0.4)


@pytest.mark.parametrize("options", [{}, {"borrow": True}, {"select": "cv", "folds": 3}])
def test_the_order_of_the_rows_does_not_matter(options):
    data = straight(200)
    one, two = (
        qg.gcrq("y ~ ps(age)", rows, **options).centiles(held_out=True, folds=4).z
        for rows in (data, data.sort_values("age"))
    )
    assert (one - two).abs().max() < 1e-3


def test_folds_need_held_out_and_keep_clusters_whole():
    data = straight(100).assign(id=np.arange(100) // 2)
    fit = qg.gcrq("y ~ age", data, cluster="id")
    with pytest.raises(qg.InputError, match="Add held_out=True"):
        fit.centiles(folds=5)
    with pytest.raises(qg.InputError, match="splits 50 of the 50 clusters"):
        fit.centiles(held_out=True, folds="fold")
