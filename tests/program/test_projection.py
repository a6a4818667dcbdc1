"""Moving lines onto the restrictions."""

import numpy as np
import pytest

import qgrowth as qg
from qgrowth.program import projection


@pytest.mark.parametrize(
    "formula",
    ["y ~ ps(x, monotone=True)", "y ~ g + ps(x, monotone=True, concave=True) + ps(w)"],
)
def test_least_squares_and_the_batched_solver_find_the_same_lines(monkeypatch, formula):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 300)
    y = np.minimum(x, 4) + (0.2 + x / 10) * rng.normal(size=300)
    data = {"x": x, "w": rng.random(300), "g": rng.choice(["a", "b"], 300), "y": y}

    def far_out():
        fit = qg.gcrq(formula, data)
        return [fit.measurements(data, z) for z in (-4, -2.5, 2.5, 4)]

    with monkeypatch.context() as patch:
        patch.delattr(projection, "_batch")
        direct = far_out()
    monkeypatch.setattr(projection, "MOST_DIRECT_VARIABLES", 0)
    np.testing.assert_allclose(direct, far_out(), atol=1e-4)
