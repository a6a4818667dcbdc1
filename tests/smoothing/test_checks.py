import pytest

import qgrowth as qg


@pytest.mark.parametrize(("lam", "select"), [("", "sic"), (", lam=[0, 1e3, 1e6]", "hfs")])
@pytest.mark.filterwarnings("ignore:.*edge of the grid")
def test_max_iter_is_warned_of_where_nothing_iterates(lam, select):
    data = qg.datasets.simulate_growth(100, seed=0)
    with pytest.warns(qg.QGrowthWarning, match="max_iter=5 does nothing"):
        qg.gcrq(f"height ~ ps(age{lam})", data, tau=0.5, select=select, max_iter=5)
