"""Bad input to gcrq names its cause and its fix."""

import subprocess
import sys

import numpy as np
import pytest

import qgrowth as qg

DATA = qg.datasets.load_nhanes().iloc[::10].assign(months=lambda d: 12 * d.age)


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("ps(Age)", {}, "'age'"),
        ("ps(age, monoton=1)", {}, "monotone"),
        ("ps(gender)", {}, "text"),
        ("age + months", {}, "collinear.*age, months.*Drop one"),
        ("age + ps(age)", {}, "collinear.*already holds"),
        ("ps(age) + ps(months)", {}, "collinear"),
        ("ps(age, knots=c(3, 4, 5, 6, 7, 8, 9, 10))", {}, "full knot vector"),
        ("ps(I(age > 9), d=9)", {}, "Lower d or raise ndx"),
        ("0", {}, "no terms|y ~ 1"),
        ("age", {"tau": [0, 0.5]}, "strictly between 0 and 1"),
        ("age", {"tau": [3, 50, 97]}, r"tau=\[0.03, 0.5, 0.97\]"),
        ("age", {"tau": "median"}, "must be a number"),
        ("age", {"tau": []}, "must be a number"),
        ("age", {"tau": np.nan}, "strictly between"),
        ("age", {"tau": range(10**9)}, "limit"),
        ("age", {"noncrosing": False}, "Did you mean noncrossing"),
        ("age", {"n.boot": 10}, "n_boot"),
        ("age", {"transf": "log(y)"}, "Write transform="),
        ("age", {"noncrossing": "no"}, "True or False"),
        ("age", {"solver": "best"}, "not installed.*CLARABEL"),
        ("age", {"transform": "1 / y"}, "must increase"),
        ("age", {"transform": "log(y - 150)"}, "not finite"),
        ("age", {"transform": np.log}, "must be text"),
        ("age", {"bounds": (0, 150)}, "outside bounds"),
        ("age", {"bounds": 5}, r"\(low, high\)"),
        ("age", {"borrow": True}, "formula has none"),
        ("age", {"weights": -DATA.age}, "negative"),
    ],
)
def test_message(right, options, message):
    with pytest.raises(qg.InputError, match=message):
        qg.gcrq(f"height ~ {right}", DATA, **options)


def test_infinite_value_and_unseen_level():
    with pytest.raises(qg.InputError, match="infinite"):
        qg.gcrq("height ~ age", DATA.assign(age=DATA.age.replace(5, np.inf)))
    with pytest.raises(qg.InputError, match=r"Female.*Male"):
        qg.gcrq("height ~ gender", DATA).predict({"gender": "other"})


def test_tau_is_sorted_without_repeats_and_thin_tails_warn():
    assert list(qg.gcrq("height ~ age", DATA, tau=[0.9, 0.1, 0.9]).params.columns) == [0.1, 0.9]
    with pytest.warns(qg.QGrowthWarning, match="too few for tau=0.001"):
        qg.gcrq("height ~ age", DATA, tau=0.001)


def test_import_loads_neither_matplotlib_nor_scikit_learn():
    code = "import sys, qgrowth; print({'matplotlib', 'sklearn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_lines_through_the_origin_cannot_be_ordered_on_both_sides_of_it():
    with pytest.warns(qg.QGrowthWarning, match="Without an intercept"):
        qg.gcrq("I(height - 140) ~ 0 + I(age - 10)", DATA)
