"""Codes, typing errors and marks for a missing value are named at the fit."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qgrowth as qg
from qgrowth.frames.codes import missing_codes
from qgrowth.frames.outliers import outlier_limits, resolution

pytestmark = pytest.mark.filterwarnings("error::qgrowth.errors.CheckWarning")
FORMULA = "height ~ gender + ps(age, lam=1)"


@pytest.fixture(scope="module")
def children():
    return qg.datasets.simulate_growth(500, seed=4).astype({"gender": object})


def typed(data, column, value, count=1):
    data = data.copy()
    data.loc[data.index[7 : 7 + count], column] = value
    return data


@pytest.mark.parametrize(
    ("column", "value", "count", "words"),
    [
        ("height", 999, 12, "'height' holds 999, .*code.*12 rows, first row 7"),
        ("height", -99, 40, "'height' holds -99, .*code.*40 rows"),
        ("height", 0, 6, "'height' holds 0, .*code.*6 rows"),
        ("height", 1432, 1, "'height' holds 1432, far from all others.*row 7"),
        ("age", 99, 5, "'age' holds 99, .*code.*5 rows"),
        ("age", -1, 9, "'age' holds -1, .*code"),
        ("age", 143, 1, "'age' holds 143, far from all others.*row 7"),
        ("age", -1, 1, "'age' holds -1, .*code.*1 row"),
        ("height", 1.43, 1, "'height' holds 1.43, far from all others"),
        ("height", 1400 + np.arange(30), 30, "'height' holds 1400, .*far from all.*30 rows"),
        ("gender", "?", 4, r"'gender' holds '\?' in row 7.*4 rows"),
        ("gender", "-", 4, "'gender' holds '-' in row 7"),
        ("gender", "Femal", 3, "'Femal' in column 'gender'.*3 rows.*Did you mean 'Female'"),
        ("gender", "M", 2, "'M' in column 'gender'.*Did you mean 'Male'"),
        ("gender", "Total", 1, "'Total' in column 'gender'.*1 row: row 7"),
        ("gender", "N.A.", 4, "'gender' holds 'N.A.' in row 7"),
    ],
)
def test_the_column_value_count_and_row_are_named(children, column, value, count, words):
    with pytest.warns(qg.QGrowthWarning) as caught:
        fit = qg.gcrq(FORMULA, typed(children, column, value, count), tau=0.5)
    assert pd.Series([str(w.message) for w in caught]).str.contains(words).sum() == 1
    assert fit.nobs == len(children)
    assert fit.check()["finding"].str.contains(repr(column)).any()


def test_a_value_that_is_only_wrong_for_its_age(children):
    data = children.copy()
    data.loc[row := (data["age"] - 2).abs().idxmin(), "height"] = 170.0
    with pytest.warns(qg.QGrowthWarning, match=f"170, far from others with like.*row {row}"):
        qg.gcrq(FORMULA, data, tau=0.5)


def test_such_a_value_is_found_among_many_rows():
    data = qg.datasets.simulate_growth(12_000, seed=2)
    data.loc[row := (data["age"] - 2).abs().idxmin(), "height"] = 130.0
    with pytest.warns(qg.QGrowthWarning, match=f"130, far from others with like.*row {row}"):
        qg.gcrq(FORMULA, data, tau=0.5)


@pytest.mark.parametrize(("fitter", "right"), [(qg.quantile_sheet, "ps(age)"), (qg.sqr, "age")])
def test_every_method_warns(children, fitter, right):
    options = {"spar": 0.5} if fitter is qg.sqr else {"lam": 1}
    with pytest.warns(qg.QGrowthWarning, match="'height' holds 999"):
        fitter(
            f"height ~ {right}", typed(children, "height", 999, 3), tau=[0.3, 0.5, 0.7], **options
        )


def test_a_label_under_c_or_a_usual_group_is_no_warning(children):
    qg.gcrq("height ~ C(gender) + ps(age, lam=1)", typed(children, "gender", "-", 30), tau=0.5)
    fit = qg.gcrq(FORMULA, typed(children, "gender", "Unknown", 30), tau=0.5)
    assert fit.check()["finding"].str.contains("'Unknown'").any()


def test_a_row_of_units_is_blamed_although_it_is_left_out():
    rows = "\n".join(f"{'FM'[age % 2]},{age},{80.5 + 5 * age}" for age in range(2, 30))
    sheet = pd.read_csv(io.StringIO(f"sex,age,height\n,years,cm\n{rows}"))
    with pytest.raises(qg.InputError, match=r"'(cm|years)' in row 0"):
        qg.gcrq("height ~ sex + ps(age)", sheet)


def n_outliers(values):
    ordered = np.sort(values)
    low, high = outlier_limits(ordered, len(ordered) // 10, 1.6, resolution(ordered))
    return int(((values < low) | (values > high)).sum())


@pytest.mark.parametrize("law", ["normal", "exponential", "lognormal", "uniform"])
def test_a_long_tail_is_no_error(law):
    samples = getattr(np.random.default_rng(0), law)(size=(200, 300))
    assert sum(n_outliers(values) > 0 for values in samples) <= 3
    assert sum(bool(missing_codes(np.sort((30 * values).round()))) for values in samples) <= 3


@settings(max_examples=25)
@given(st.integers(0, 99), st.integers(1, 4), st.floats(1e-6, 1e6), st.sampled_from([-1, 1]))
def test_far_values_are_found_in_any_unit(seed, count, unit, side):
    rng = np.random.default_rng(seed)
    values = np.append(rng.normal(size=400), side * rng.uniform(20, 25, count))
    assert n_outliers(unit * (values + 50)) == count
