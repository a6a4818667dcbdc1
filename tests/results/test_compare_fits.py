import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import qgrowth as qg

TAU = np.array([0.2, 0.53, 0.8])


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=301)
    y = np.exp(3 * x + 0.3 * rng.normal(size=301))
    return pd.DataFrame({"x": x, "y": y, "w": rng.uniform(1, 3, 301), "fold": np.arange(301) % 3})


def test_it_is_the_loss_of_fits_without_each_fold_in_the_responses_own_units(data):
    models = {"plain": {}, "log": {"transform": "log"}}
    shared = {"tau": TAU, "weights": "w", "noncrossing": False}
    losses = pd.DataFrame(index=data.index, columns=list(models), dtype=float)
    for name, options in models.items():
        for _, fold in data.groupby("fold"):
            without = qg.gcrq("y ~ x", data.drop(fold.index), **shared, **options)
            curves = without.params.to_numpy()
            curves = curves[0] + fold[["x"]].to_numpy() * curves[1]
            residual = fold[["y"]].to_numpy() - (np.exp(curves) if options else curves)
            losses.loc[fold.index, name] = (residual * (TAU - (residual < 0))).mean(axis=1)

    fits = {name: qg.gcrq("y ~ x", data, **shared, **own) for name, own in models.items()}
    table = qg.compare_fits(fits, folds="fold")
    shares = data.w / data.w.sum()
    assert list(table.index) == ["log", "plain"]
    assert_allclose(table.loss, shares @ losses[["log", "plain"]], rtol=1e-5)
    difference = losses.plain - losses.log
    error = np.sqrt(((shares * (difference - shares @ difference)) ** 2).sum() * 301 / 300)
    assert_allclose(table.se, [0, error], rtol=1e-4)


def test_every_kind_of_fit_compares_whatever_the_order(data):
    fits = {
        "line": qg.sqr("y ~ x", data, tau=TAU, spar=0.5),
        "sheet": qg.quantile_sheet("y ~ ps(x)", data[::-1], tau=TAU, lam=1),
        "borrowed": qg.gcrq("y ~ ps(x)", data, tau=TAU, borrow=True),
    }
    table = qg.compare_fits(fits, folds=4)
    assert table.index[-1] == "line" and table.difference["line"] > 2 * table.se["line"]
    assert_frame_equal(qg.compare_fits(dict(reversed(fits.items())), folds=4), table)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tau": 0.5}, "different tau"),
        ({"rows": slice(1, None)}, r"different rows \(30"),
        ({"formula": "log(y) ~ x"}, "different responses.*transform="),
        ({"weights": "w"}, "differ in weights="),
        ({"cluster": "fold"}, "differ in cluster="),
    ],
)
def test_fits_that_differ_are_refused_by_name(data, changes, message):
    options = {"formula": "y ~ x", "tau": TAU} | changes
    other = qg.gcrq(data=data[options.pop("rows", slice(None))], **options)
    with pytest.raises(
        qg.InputError, match=f"'one' and 'two'.*{message}|'two' and 'one'.*{message}"
    ):
        qg.compare_fits({"one": qg.gcrq("y ~ x", data, tau=TAU), "two": other})
