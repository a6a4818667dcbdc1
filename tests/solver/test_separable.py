"""Programs that fall apart by level, and the sparse normal equations of those that do not."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import qgrowth as qg
from qgrowth.solver.tuned import operators, separable

pytestmark = pytest.mark.filterwarnings("ignore::qgrowth.QGrowthWarning")


@pytest.mark.parametrize(("extra", "parts"), [("", 6), (" + z", None)])
def test_levels_solved_alone_reach_the_optimum_of_the_whole(extra, parts, monkeypatch):
    rng, seen = np.random.default_rng(0), []
    data = pd.DataFrame({"g": rng.choice(list("abcdef"), 400), "x": rng.uniform(size=400)})
    data = data.assign(z=rng.normal(size=400), y=np.sin(4 * data.x) + rng.normal(size=400))

    def watched(*arguments):
        seen.append(found := separable.separate(*arguments))
        return found

    monkeypatch.setattr("qgrowth.solver.tuned.engine.separate", watched)
    formula = "y ~ g + ps(x, by=g, ndx=9, lam=0.5, monotone=1)" + extra
    ours, stock = (qg.gcrq(formula, data, tau=[0.2, 0.5], solver=s) for s in (None, "HIGHS"))
    assert (seen[0] and len(seen[0].parts)) == parts
    np.testing.assert_allclose(ours.objective[0.5], stock.objective[0.5], rtol=1e-7)


@pytest.mark.parametrize("most", [0, 10**6])
def test_the_normal_matrix_is_the_weighted_cross_product(most, monkeypatch):
    monkeypatch.setattr(operators, "MOST_PRODUCTS", most)
    rng = np.random.default_rng(0)
    rows, weights = rng.normal(size=(60, 12)) * (rng.random((60, 12)) < 0.2), rng.random(60)
    normal = operators.NormalMatrix(sparse.csr_array(rows))(weights)
    np.testing.assert_allclose(normal.toarray(), rows.T * weights @ rows, atol=1e-12)
