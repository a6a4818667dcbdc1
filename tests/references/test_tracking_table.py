import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import qgrowth as qg

AGES = np.array([1.0, 2, 4, 8])
TABLE = pd.DataFrame(
    [[1, 0.8, 0.6, 0.5], [0.8, 1, 0.85, 0.7], [0.6, 0.85, 1, 0.9], [0.5, 0.7, 0.9, 1]], AGES, AGES
)


@pytest.fixture(scope="module")
def tracking(chart):
    return chart.tracking_from_table(TABLE)


def test_the_gain_at_the_tables_ages_is_coles(tracking):
    np.testing.assert_allclose(tracking.correlation(AGES), TABLE, atol=1e-12)
    gain = tracking.scores({"id": 1, "age": [1, 4], "y": [105, 95]}).gain_z[1]
    assert gain == pytest.approx((-1 - 0.6) / np.sqrt(1 - 0.6**2))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), size=st.integers(2, 8))
@pytest.mark.filterwarnings("ignore::qgrowth.ExtrapolationWarning")
def test_any_valid_table_is_exact_at_its_ages_and_valid_elsewhere(chart, seed, size):
    rng = np.random.default_rng(seed)
    loadings = rng.uniform(size=(size, size + 1)) ** 3
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    ages = rng.uniform(1, 9, size)
    table = pd.DataFrame(loadings @ loadings.T, ages, ages)
    at = np.concatenate([ages, ages + 1e-9, ages - 1e-9, rng.uniform(0, 10, 40)])
    found = chart.tracking_from_table(table).correlation(at).to_numpy()
    np.testing.assert_allclose(found[:size, :size], table, atol=1e-12)
    assert np.linalg.eigvalsh(found)[0] > 0
    others = ~np.eye(size, dtype=bool)
    nearby = found[size : 2 * size, 2 * size : 3 * size]
    np.testing.assert_allclose(nearby[others], table.to_numpy()[others], atol=1e-5)


@pytest.mark.parametrize("reliability, rate", [(1, 0.2), (0.9, 0.02), (0.8, 0)])
def test_an_autoregression_with_error_is_recovered_between_the_ages(chart, reliability, rate):
    def truth(ages):
        apart = np.abs(ages[:, None] - ages)
        return np.where(apart == 0, 1, reliability * np.exp(-rate * apart))

    ages = np.arange(11.0)
    tracking = chart.tracking_from_table(pd.DataFrame(truth(ages), ages, ages))
    between = np.array([0.3, 0.8, 2.5, 3.5, 9.9])
    np.testing.assert_allclose(tracking.correlation(between), truth(between), atol=0.004)


def test_a_triangle_from_a_file_in_any_order_is_the_same_table(chart):
    triangle = TABLE.where(np.tri(4, k=-1, dtype=bool)).iloc[[2, 0, 3, 1], ::-1]
    read = pd.read_csv(io.StringIO(triangle.to_csv()), index_col=0)
    np.testing.assert_allclose(chart.tracking_from_table(read).correlation(AGES), TABLE)


def changed(row, column, value, both=True):
    table = TABLE.astype(object)
    table.iloc[row, column] = value
    if both:
        table.iloc[column, row] = value
    return table


@pytest.mark.parametrize(
    "table, message",
    [
        (TABLE.to_numpy(), "must be a pandas DataFrame"),
        (TABLE.reset_index(), "index_col=0"),
        (TABLE.reset_index(drop=True), "same ages"),
        (TABLE.rename(columns=lambda age: f"{age} years"), "must hold values of age"),
        (TABLE.rename(index={2: 1}), "repeated"),
        (TABLE * 100, "percentages"),
        (changed(0, 2, np.nan), "ages 1.0 and 4.0 is missing"),
        (changed(0, 2, "0,6"), "not a number"),
        (changed(0, 2, 0.06, both=False), "symmetric"),
        (changed(0, 2, 6), "between -1 and 1"),
        (changed(1, 2, -0.1), "positive"),
        (changed(0, 2, 0.06), "not positive definite.*at age 4.0"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(chart, table, message):
    with pytest.raises(qg.InputError, match=message):
        chart.tracking_from_table(table)


def test_ages_in_other_units_or_beyond_the_table_are_warned_of(chart, tracking):
    with pytest.warns(qg.QGrowthWarning, match="same units"):
        chart.tracking_from_table(pd.DataFrame(TABLE.to_numpy(), 12 * AGES, 12 * AGES))
    with pytest.warns(qg.ExtrapolationWarning, match="age 1 to 8"):
        tracking.scores({"id": 1, "age": [8, 10], "y": 100})


def test_a_saved_table_gives_the_same_and_a_damaged_one_is_refused(tracking, tmp_path):
    path = tmp_path / "tracking.json"
    tracking.save(path)
    history = {"age": [1.5, 3], "y": [104, 101]}
    expected = tracking.forecast(history, [5, 8])
    pd.testing.assert_frame_equal(qg.load(path).forecast(history, [5, 8]), expected)
    path.write_text(path.read_text().replace("0.85", "0.05"))
    with pytest.raises(qg.InputError, match="not positive definite"):
        qg.load(path)


@pytest.mark.parametrize("tau", [0.05, 0.9])
def test_a_child_on_a_thrive_line_gains_at_its_centile(tracking, tau):
    lines = tracking.thrive_lines([1, 2, 3, 4.5, 8], tau=tau)
    scores = tracking.scores(lines.rename(columns={"line": "id"}))
    np.testing.assert_allclose(scores.gain_centile.dropna(), 100 * tau)
    np.testing.assert_allclose(scores.z, lines.z, atol=1e-9)
    assert lines.groupby("line").size().min() >= 2


def test_a_thrive_line_starts_where_it_is_told_and_is_drawn(tracking):
    ax = Figure().subplots()
    lines = tracking.thrive_lines(AGES, z=1, ax=ax)
    second = 0.8 + stats.norm.ppf(0.05) * 0.6
    np.testing.assert_allclose(lines.y[:2], [105, 100 + 5 * second])
    (drawn,) = (line for line in ax.lines if line.get_gid() == "thrive line")
    np.testing.assert_allclose(drawn.get_xydata(), lines[["age", "y"]])


def test_thrive_lines_serve_each_group_and_are_drawn_for_one():
    table = {"age": [0, 10] * 2, "sex": list("FFMM"), "L": 1, "M": [90, 90, 100, 100], "S": 0.05}
    tracking = qg.from_table(table, "y ~ age + sex").tracking_from_table(TABLE)
    lines = tracking.thrive_lines(AGES, z=0)
    np.testing.assert_allclose(lines.query("age == 1").y, [90, 100])
    with pytest.raises(qg.InputError, match="one group at a time"):
        tracking.thrive_lines(AGES, ax=Figure().subplots())
    with pytest.raises(qg.InputError, match="increasing"):
        tracking.thrive_lines([2, 1])
