import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import qgrowth as qg

AGES = np.arange(0.0, 11)


def lms_at(age, male=0):
    return {"L": -1.21 + 0.15 * age, "M": 10 + male + 6 * np.sqrt(age + 1), "S": 0.1 + 0.003 * age}


def cole_value(z, L, M, S):
    return M * (1 + L * S * z) ** (1 / L)


LMS = pd.concat(
    [pd.DataFrame({"sex": k + 1, "age": AGES + 0.25, **lms_at(AGES + 0.25, k)}) for k in (0, 1)],
    ignore_index=True,
)


def centiles(headers, z):
    """A table in which the value at z is 100 + 5 age + 4 z."""
    return pd.DataFrame(
        {"age": AGES} | {h: 100 + 5 * AGES + 4 * v for h, v in zip(headers, z, strict=True)}
    )


@settings(max_examples=10)
@given(st.integers(0, 99), st.floats(-3, 3), st.sampled_from([str.lower, str.upper]))
def test_lms_scores_by_coles_formula_in_any_case_and_order(seed, z, case):
    table = LMS.sample(frac=1, random_state=seed).rename(columns=case)
    rows = LMS.assign(y=cole_value(z, LMS.L, LMS.M, LMS.S))
    reference = qg.from_table(table, "y ~ age + sex")
    np.testing.assert_allclose(reference.centiles(rows.iloc[::6]).z, z, atol=1e-9)
    np.testing.assert_allclose(reference.measurements(rows, np.full(len(rows), z)), rows.y)


def test_between_rows_it_is_near_the_truth_and_has_no_corner():
    reference, age = qg.from_table(LMS, "y ~ age + sex"), np.linspace(1, 10, 37)
    z = reference.centiles({"age": age, "sex": 2, "y": cole_value(1.5, **lms_at(age, 1))}).z
    np.testing.assert_allclose(z, 1.5, atol=0.005)
    slopes = reference.derivative("age", {"age": [3.249, 3.251], "sex": 1})
    np.testing.assert_allclose(slopes.iloc[0], slopes.iloc[1], rtol=1e-3)


def test_a_power_of_zero_is_the_logarithm():
    reference = qg.from_table({"age": [0, 1], "L": 0, "M": 10, "S": 0.2}, "y ~ age")
    assert reference.centiles({"age": 0.5, "y": 10 * np.exp(0.3)}).z[0] == pytest.approx(1.5)


def test_the_whos_tails_count_in_the_distance_from_two_to_three_sd():
    reference, own = qg.from_table(LMS, "y ~ age + sex", tails="who"), lms_at(2.25)
    sd = {z: cole_value(z, **own) for z in (-3, -2, 2, 3)}
    y = [sd[3] + 1.5 * (sd[3] - sd[2]), sd[-3] - (sd[-2] - sd[-3]), sd[2]]
    at = {"age": 2.25, "sex": 1}
    np.testing.assert_allclose(reference.centiles(at | {"y": y}).z, [4.5, -4, 2])
    np.testing.assert_allclose(reference.chart(at, z=[-4, 2, 4.5]).iloc[0], np.sort(y))


@pytest.mark.parametrize(
    ("headers", "z"),
    [
        (["P3", "p50", "P97"], norm.ppf([0.03, 0.5, 0.97])),
        (["97th", "Median", "3RD"], norm.ppf([0.97, 0.5, 0.03])),
        (["0.03", "0.5", "0.97"], norm.ppf([0.03, 0.5, 0.97])),
        ([0.03, 0.5, 0.97], norm.ppf([0.03, 0.5, 0.97])),
        (["P01", "P1", "P50", "P99", "P999"], norm.ppf([0.001, 0.01, 0.5, 0.99, 0.999])),
        (["0.4th", "50th", "99.6th"], norm.ppf([0.004, 0.5, 0.996])),
        (["SD2neg", "SD0", "sd2"], [-2, 0, 2]),
        (["-2 SD", "Median", "+2 SD", "\u22123 SD"], [-2, 0, 2, -3]),
    ],
)
def test_centile_headers_as_they_are_published(headers, z):
    reference = qg.from_table(centiles(headers, z), "y ~ age")
    np.testing.assert_allclose(reference.tau, norm.cdf(np.sort(z)))
    np.testing.assert_allclose(reference.centiles({"age": 2.5, "y": [104.5, 116.5]}).z, [-2, 1])


@pytest.mark.parametrize("options", [{}, {"long": True}, {"z": [-2, 0, 1]}], ids=str)
def test_our_own_tables_read_back(options, tmp_path):
    data, at = qg.datasets.simulate_growth(400, seed=0), {"age": [3, 6, 9]}
    fit = qg.gcrq("height ~ gender + ps(age, lam=5)", data)
    table, z = fit.chart(at, **options), options.get("z")
    table.to_csv(tmp_path / "chart.csv", index=not options.get("long"))
    for source in table, pd.read_csv(tmp_path / "chart.csv"):
        copy = qg.from_table(source, "height ~ age + gender")
        np.testing.assert_allclose(copy.chart(at, z=z), fit.chart(at, z=z))
    lms = qg.from_table(fit.lms(at), "height ~ age + gender")
    np.testing.assert_allclose(lms.lms(at)[["L", "M", "S"]], fit.lms(at)[["L", "M", "S"]], 1e-5)
    with pytest.raises(qg.InputError, match="from_table"):
        qg.load(tmp_path / "chart.csv")


@pytest.mark.parametrize("seed", range(3))
def test_a_repeated_age_is_a_step_in_any_order_of_rows(seed):
    age = np.array([0, 1, 2, 2, 3, 4])
    table = pd.DataFrame(
        {"age": age, "L": 1, "M": 50 + 9 * age - 0.7 * (np.arange(6) > 2), "S": 0.04}
    )
    reference = qg.from_table(table.sample(frac=1, random_state=seed), "y ~ age")
    np.testing.assert_allclose(reference.predict({"age": [1.999, 2]})[0.5], [67.991, 67.3])


def test_rows_past_the_table_or_missing_are_flagged():
    reference = qg.from_table(LMS, "y ~ age + sex")
    with pytest.warns(qg.ExtrapolationWarning):
        scores = reference.centiles({"age": [5, 12, np.nan], "sex": 1, "y": [24, 31, 24]})
    assert scores.extrapolated.tolist() == [False, True, False]
    assert scores.z.isna().tolist() == [False, False, True]


THREE = centiles(["P3", "P50", "P97"], [-2, 0, 2])


@pytest.mark.parametrize(
    ("table", "formula", "message"),
    [
        (THREE.assign(P50=THREE.P97 + 1), "y ~ age", "cross in row 0: 'P50'"),
        (LMS.drop(columns="S"), "y ~ age + sex", "no column 'S'"),
        (LMS, "y ~ age + gender", "gender"),
        (LMS, "y ~ age", "tells them apart"),
        (LMS, "y ~ ps(age)", "only names columns"),
        (LMS.assign(S=-0.1), "y ~ age + sex", "S must be positive"),
        (LMS.assign(M=LMS.M.where(LMS.age != 3.25)), "y ~ age + sex", "'M' is missing in row 3"),
        (THREE.assign(**{"3rd": 1}), "y ~ age", "same centile"),
        (centiles(["1", "2", "3"], [1, 2, 3]), "y ~ age", "'1'.*ambiguous"),
    ],
)
def test_refusals_name_the_cause(table, formula, message):
    with pytest.raises(qg.InputError, match=message):
        qg.from_table(table, formula)


def test_one_references_centiles_as_scores_of_another():
    lower = qg.from_table(centiles(["SD2neg", "SD0", "SD2"], [-2, 0, 2]), "y ~ age")
    wider = qg.from_table(centiles(["SD2neg", "SD0", "SD2"], [-2, 0.5, 3]), "y ~ age")
    np.testing.assert_allclose(wider.compare(lower, {"age": [1, 7.5]}), [[-2, 0.5, 3]] * 2)
    with pytest.raises(qg.InputError, match="reads 'sex'"):
        lower.compare(qg.from_table(LMS, "y ~ age + sex"))
    with pytest.raises(qg.InputError, match="from_table"):
        lower.compare(LMS)
