import numpy as np
import pytest

import qgrowth as qg

DATA = qg.datasets.simulate_growth(60, visits=3, seed=1).assign(
    height=lambda rows: rows.height.round().clip(lower=80),
    w=lambda rows: 1 + rows.id % 3,
    stratum=lambda rows: rows.id % 4,
)
# Each option, with words that are in the text if and only if it is on.
CLAIMS = {
    "sampling weights": {"weights": "w"},
    "60 clusters": {"cluster": "id"},
    "4 strata": {"strata": "stratum"},
    "Powell JL (1986)": {"bounds": (80, None)},
    "log(y)": {"transform": "log"},
    "one flexible distribution": {"borrow": True},
    "Machado JAF": {"jitter": 2},
    "rounded to 1": {"rounding": 1, "jitter": 2},
    "12 rescaled bootstrap replicates": {"n_boot": 12},
    "Schwarz": {"select": "sic"},
    "for each curve": {"single_lambda": False},
    "held to constraints": {"constraints": lambda curve: [curve.slope("age", {"age": 9}) >= 0]},
}


@pytest.mark.parametrize("claim", [None, *CLAIMS])
def test_it_claims_what_the_fit_did_and_nothing_else(claim):
    text = qg.gcrq("height ~ ps(age)", DATA, tau=[0.1, 0.5], **CLAIMS.get(claim, {})).methods_text()
    assert [words for words in CLAIMS if words in text] == [claim] * bool(claim)
    assert f"version {qg.__version__}" in text and "10th and 50th centiles of height" in text
    assert ("Harville" in text) == (claim not in ("Schwarz", "one flexible distribution"))


def test_rows_shapes_and_a_fixed_lam():
    data = DATA.assign(age=DATA.age.where(DATA.index > 2), w=np.where(DATA.index == 9, 0, 1))
    formula = "height ~ ps(age, lam=2, monotone=True, ndx=5)"
    text = qg.gcrq(formula, data, tau=0.5, weights="w").methods_text()
    assert "176 observations, after leaving out 3 with a missing value and 1 of zero" in text
    assert "non-decreasing in age" in text and "fixed, with a parameter of 2" in text
    assert "8 penalised B-splines" in text
    assert "non-crossing" not in text and "2021" not in text


def test_the_other_methods_cite_their_own_papers():
    sheet = qg.quantile_sheet("height ~ ps(age)", DATA, lam=1).methods_text()
    spline = qg.sqr("height ~ age", DATA, tau=[0.25, 0.5, 0.75], spar=0.5).methods_text()
    assert "Schnabel SK" in sheet and "were fixed" in sheet
    assert "Li T-H" in spline and "Muggeo" not in sheet + spline
