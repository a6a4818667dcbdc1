import numpy as np
import pytest

from qgrowth.methods.sheet.cross_validation import choose_lam


def bowl(lam):
    tau_spline, along = np.log10(lam) - [-5.0, 2.5]
    return 1 + tau_spline**2 + along**2 + 0.3 * tau_spline * along


def test_search_finds_a_minimum_beyond_its_first_scan():
    assert choose_lam(bowl, [None, None], 10.0) == pytest.approx([1e-5, 10**2.5])


def test_search_keeps_to_given_candidates():
    candidates = [np.array([1e-4, 1.0, 10.0]), np.array([7.0])]
    assert list(choose_lam(bowl, candidates, 10.0)) == [1e-4, 7.0]
