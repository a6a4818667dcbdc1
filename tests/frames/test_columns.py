"""Data as people have it: the same result as the clean frame, or a message with the fix."""

import io
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qgrowth.errors import InputError
from qgrowth.formula import read_sample
from qgrowth.storage.layout import write_layout

FORMULA = "y ~ g + C(site) + ps(x)"
FORMS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow dtypes": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda d: d.astype(object),
    "decimal": lambda d: d.assign(x=[Decimal(str(x)) for x in d.x]),
    "unused level": lambda d: d.assign(g=pd.Categorical(d.g, ["female", "other", "male"])),
    "blank text": lambda d: d.assign(g=d.g.fillna(" ")),
    "repeated index": lambda d: d.set_axis([0, 1] * 30),
    "multi-index": lambda d: d.set_index(["h", "z"]),
    "polars": pl.from_pandas,
    "polars NaN": lambda d: pl.from_pandas(d).with_columns(pl.col("x").fill_null(np.nan)),
    "polars lazy": lambda d: pl.from_pandas(d).cast({"g": pl.Categorical, "site": int}).lazy(),
    "arrow table": pa.Table.from_pandas,
    "dict": lambda d: d.to_dict("list"),
    "records": lambda d: d.to_dict("records"),
}


@pytest.fixture
def gappy(frame):
    return frame.assign(
        x=frame.x.mask(frame.index == 3),
        g=frame.g.mask(frame.index == 5),
        site=frame.site.mask(frame.index == 8),
    )


@pytest.mark.parametrize("form", FORMS)
def test_each_form_equals_the_clean_frame(read, frame, gappy, form):
    clean = read(FORMULA, frame.drop([3, 5, 8]))
    sample = read(FORMULA, FORMS[form](gappy))
    assert write_layout(sample.layout) == write_layout(clean.layout)
    assert sample.n_missing == 3
    assert_array_equal(
        sample.positions, clean.positions + np.searchsorted([3, 4, 6], clean.positions, "right")
    )
    assert_array_equal(sample.y, clean.y)
    _, columns = clean.layout.read(FORMS[form](gappy))
    assert (np.isnan(columns["x"][3]), columns["g"][5], columns["site"][8]) == (True, -1, -1)
    for name, expected in clean.columns.items():
        assert_array_equal(sample.columns[name], expected)
        assert_array_equal(columns[name][sample.positions], expected)


def test_variables_alone_will_do(read, frame):
    sample = read("y ~ ps(x)", None, y=frame.y.set_axis(range(1, 61)), x=list(frame.x))
    assert list(sample.index) == list(range(1, 61))
    assert_array_equal(sample.columns["x"], frame.x)


@pytest.mark.parametrize(
    "name",
    [
        "head circ",
        "head.circ",
        "âge",
        "age (years)",
        "mother's",
        "cost$",
        "2nd",
        "class",
        "C",
        "log",
        "T",
        "a ~ b",
        "x[0]",
    ],
)
def test_awkward_names(read, frame, name):
    data = frame.rename(columns={"x": name})
    sample = read(f"y ~ C(g) + ps(`{name}`) + log(Q({name!r}))", data)
    assert sample.layout.smooths[0].label == f"ps({name})"
    assert_allclose(list(sample.values.values())[2][:, 0], np.log(frame.x))
    if name.replace(".", "").isalpha():
        assert_array_equal(read(f"y ~ C(g) + ps({name})", data).columns[name], frame.x)


def test_rows_drop_before_anything_is_learnt(read, frame):
    data = frame.copy()
    data.loc[0, ["y", "x", "h"]] = np.nan, 1e6, "only here"
    data.loc[1, ["x", "h"]] = -1e6, "weightless"
    sample = read("y ~ center(x) + h", data, weights=np.arange(60) != 1)
    assert (sample.n_missing, sample.n_zero_weight) == (1, 1)
    assert sample.layout.covariates["h"].levels == ("a", "b", "c", "d")
    assert sample.layout.covariates["x"].high == frame.x[2:].max()
    assert_allclose(sample.values["center(x)"][:, 0], frame.x[2:] - frame.x[2:].mean())


def test_weights_equal_repeats_and_follow_labels(read, frame):
    counts = pd.Series(np.where(frame.g == "female", 5, 1) + 3 * (frame.x > 12))
    sample = read(FORMULA, weights=counts[::-1])
    assert_array_equal(sample.weights, counts)
    repeated = read(FORMULA, frame.loc[frame.index.repeat(counts)])
    assert sample.layout.covariates == repeated.layout.covariates
    for wrong, message in [
        (counts.set_axis(range(1, 61)), "index of weights"),
        (counts.to_numpy()[1:], "59 values"),
        (-counts, "negative"),
        (0 * counts, "weight zero"),
        (np.inf * counts, "infinite"),
        ("g", "holds text"),
        (2, "one value for each row"),
    ]:
        with pytest.raises(InputError, match=message):
            read(FORMULA, weights=wrong)


def test_groupings_before_and_after_the_fit(read, gappy):
    sample = read("y ~ x", gappy, labels={"cluster": "h", "folds": None})
    expected = pd.factorize(gappy.h.drop(3), sort=True)[0]
    assert list(sample.labels) == ["cluster"]
    assert_array_equal(sample.labels["cluster"], expected)
    for given in ("h", gappy.h, gappy.h[::-1], list(gappy.h), list(gappy.h.drop(3))):
        assert_array_equal(sample.codes(given, "cluster"), expected)
    with pytest.raises(InputError, match="cluster is missing in row 5"):
        sample.codes("g", "cluster")


def test_the_frame_and_the_sample_do_not_touch_each_other(read, frame):
    before = frame.copy()
    sample = read("y ~ g + f(x)", frame, f=np.negative)
    pd.testing.assert_frame_equal(frame, before)
    frame.loc[:, ["x", "y", "z"]] = 0.0
    sample = pickle.loads(pickle.dumps(sample))
    pd.testing.assert_frame_equal(sample.data, before)
    assert_array_equal(sample.columns["x"], before.x)
    assert_array_equal(sample.y, before.y)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d,
        lambda d: d.astype(object),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.assign(seen=d.seen.dt.date),
        lambda d: d.assign(seen=d.seen.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
        pl.from_pandas,
    ],
)
def test_durations_and_dates_are_days(read, frame, convert):
    days = np.arange(60.0)
    age = pd.Series(pd.to_timedelta(days, unit="D")).mask(days == 59)
    data = convert(frame.assign(age=age, seen=pd.Timestamp("1970-01-11") + age))
    sample = read("y ~ ps(age / 365.25) + seen + I(seen > '1970-01-20')", data)
    layout = sample.layout
    assert_allclose(sample.values["age / 365.25"][:, 0], days[:59] / 365.25)
    assert_array_equal(sample.columns["seen"], days[:59] + 10)
    assert_array_equal(sample.values["I(seen > '1970-01-20')"][:, 0], days[:59] > 9)
    assert layout.frame(sample.columns).iloc[2].tolist() == [age[2], pd.Timestamp("1970-01-13")]
    assert layout.read({"age": age[2], "seen": "1970-01-13"})[1]["seen"].tolist() == [12]
    with pytest.raises(InputError, match="ambiguous"):
        layout.read({"age": 3, "seen": "1970-01-13"})


def test_booleans_are_factors_and_numbers(read, frame):
    data = frame.assign(ill=(frame.z > 0).astype("boolean").mask(frame.index == 0))
    sample = read("y ~ ill + I(ill * x)", data)
    assert sample.layout.linear[1].names == ("ill[T.True]",)
    assert_array_equal(sample.values["I(ill * x)"][:, 0], ((frame.z > 0) * frame.x)[1:])


def with_cell(data, name, value):
    return data.assign(**{name: data[name].astype(object).mask(data.index == 12, value)})


@pytest.mark.parametrize("formula", ["y ~ g + x", "y ~ g + ps(x)", "x ~ g + y", "y ~ g + log(x)"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.assign(x=[f"{x}".replace(".", ",") for x in d.x]), 'decimal=","'),
        (lambda d: d.assign(x=[f"{1000 * x:,.0f}" for x in d.x]), 'thousands=","'),
        (lambda d: d.assign(x=[f"{x} kg" for x in d.x]), "Remove units"),
        (lambda d: d.astype({"x": str}), "pd.to_numeric"),
        (lambda d: with_cell(d, "x", "n/a"), r"(?s)'n/a' in row 12.*na_values"),
        (lambda d: with_cell(d, "x", np.inf), "infinite value, inf in row 12"),
        (lambda d: with_cell(d, "g", "Male "), "differ only by case"),
        (lambda d: with_cell(d, "g", "male."), "Merge them"),
        (lambda d: d.assign(x=[[1]] * 60), "one real number or one label"),
        (lambda d: d.assign(x=2), "constant"),
        (lambda d: d.assign(g="male"), "constant"),
        (lambda d: d.assign(x=np.nan), "no complete rows.*'x' in 60"),
        (lambda d: d[:0], "no rows"),
        (lambda d: d.rename(columns={"x": "X "}), "Did you mean 'X '"),
        (lambda d: d.rename(columns={"z": "x"}), "2 columns named 'x'"),
        (lambda d: d.set_index("x"), "reset_index"),
        (lambda d: pd.read_csv(io.StringIO(d.to_csv(sep=";"))), "sep=';'"),
        (lambda d: "growth.csv", "pd.read_csv"),
    ],
)
def test_doubtful_data_is_explained(read, frame, formula, spoil, message):
    with pytest.raises(InputError, match=message):
        read(formula, spoil(frame))


def test_text_is_a_factor_on_request(read, frame):
    data = with_cell(frame.astype({"site": str}), "g", "n/a")
    assert len(read("y ~ C(site) + C(g)", data).layout.features["C(site)"].levels) == 5


def test_new_data(read):
    layout = read("log(y) ~ g + C(site) + sqrt(x)").layout
    index, columns = layout.read({"g": "male", "site": [10.0, None, 1], "x": [4, 9, -1]})
    assert list(index) == [0, 1, 2]
    values = layout.evaluate(columns)
    assert values["C(site)"].tolist() == [4, -1, 0]
    assert_array_equal(values["sqrt(x)"], [[2], [3], [np.nan]])
    assert list(layout.evaluate({"x": columns["x"]}, ["sqrt(x)"])) == ["sqrt(x)"]
    np.testing.assert_equal(layout.read(layout.frame(columns))[1], columns)
    assert_array_equal(layout.read_response({"y": [1, None]}), [0, np.nan])
    row = {"g": "male", "site": 1, "x": 2}
    assert len(layout.read(row)[0]) == len(layout.read(pd.Series(row))[0]) == 1
    for change, message in [
        ({"g": "Male"}, "known levels are 'female', 'male'"),
        ({"g": 1}, "has not seen: 1"),
        ({"x": "7,5"}, "decimal"),
        ({"x": np.inf}, "infinite"),
        ({"x": pd.Timedelta(days=3)}, "now holds durations"),
        ({"x": [1, 2], "site": [1, 2, 3]}, "one value for each row"),
    ]:
        with pytest.raises(InputError, match=message):
            layout.read(row | change)


def test_a_computed_level_can_be_unseen_too(read):
    with pytest.raises(InputError, match="has not seen: 9"):
        read("y ~ C(floor(x / 10))").layout.read({"x": 95})


def test_matrices_in_new_data(read, frame):
    matrix = frame[["x", "z"]]
    layout = read("y ~ ps(X)", X=matrix).layout
    for new in (frame, {"X": matrix[["z", "x"]]}, {"X": matrix.to_numpy()}):
        assert_array_equal(layout.read(new)[1]["X"], matrix)
    with pytest.raises(InputError, match="had 2 columns"):
        layout.read({"X": np.ones((4, 3))})


def test_a_column_never_stands_in_for_a_different_one_of_a_matrix(read, frame):
    doubled = 2 * frame[["x", "z"]]
    sample = read("y ~ ps(X)", X=doubled)
    for new in (sample.data, {"X": doubled[["z", "x"]]}, sample.layout.frame(sample.columns)):
        assert_array_equal(sample.layout.read(new)[1]["X"], doubled)
    with pytest.raises(InputError, match="lacks the matrix"):
        sample.layout.read(frame)


def test_a_categorical_of_measurements_needs_c():
    data = pd.DataFrame({"x": pd.Categorical(np.arange(60) // 2 / 4), "y": np.arange(60.0)})
    for right in ("ps(x)", "x"):
        with pytest.raises(InputError, match=r"Categorical of numbers, such as 0\.25 in row 2"):
            read_sample(f"y ~ {right}", data, namespace={})
    assert read_sample("y ~ ps(C(x))", data, namespace={}).layout.smooths[0].kind == "levels"


def test_a_smooth_of_labels_is_told_to_be_a_factor():
    data = {"y": [1.0, 2, 4, 3], "g": ["a", "b", "site 3", "a"], "x": ["1", "2", "n/a", "3"]}
    with pytest.raises(InputError, match=r"write ps\(C\(g\)\)") as caught:
        read_sample("y ~ ps(g)", data, namespace={})
    assert "na_values" not in str(caught.value)
    with pytest.raises(InputError, match=r"na_values=\['n/a'\]"):
        read_sample("y ~ ps(x)", data, namespace={})


@pytest.mark.parametrize("text", [pa.string(), pa.string_view()])
@pytest.mark.parametrize("form", [lambda frame: frame, dict])
def test_arrow_labels_inside_pandas(text, form):
    doses = pa.array(["low", "mid", "high"], text)
    table = pa.table(
        {
            "y": [1.0, 2, 3, 4, 5, 6],
            "dose": pa.DictionaryArray.from_arrays(pa.array([2, 1, 0, None, 1, 0]), doses),
            "sex": pa.array(["m", "f", "f", "m", None, "m"], text),
        }
    )
    data = pa.concat_tables([table[:2], table[2:]]).to_pandas(types_mapper=pd.ArrowDtype)
    before = data.dtypes.tolist()
    sample = read_sample("y ~ dose + sex", form(data), namespace={})
    assert sample.layout.covariates["dose"].levels == ("low", "mid", "high")
    assert sample.columns["dose"].tolist() == [2, 1, 0, 0]
    assert sample.data.sex.tolist() == ["m", "f", "f", "m"]
    assert sample.layout.read(form(data))[1]["sex"].tolist() == [1, 0, 0, 1, -1, 1]
    assert data.dtypes.tolist() == before


@pytest.mark.parametrize(
    ("cell", "bounds"),
    [("<0.3", "limit, None"), ("< LOD", "limit, None"), ("\u2265 500", "None, limit")],
)
def test_a_detection_limit_is_pointed_to_bounds(read, frame, cell, bounds):
    with pytest.raises(InputError, match=rf"(?s)row 12.*bounds=\({bounds}\).*Detection limits"):
        read("y ~ ps(x)", with_cell(frame, "y", cell))
