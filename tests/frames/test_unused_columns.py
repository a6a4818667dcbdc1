"""A column that cannot be converted does no harm until something uses it."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import qgrowth as qg
from qgrowth.frames import foreign
from qgrowth.sklearn import QuantileGrowthRegressor

N = 60
DATA = qg.datasets.simulate_growth(N, seed=1).drop(columns="id")
FORMULA = "height ~ age"


def polars_with(values, dtype=None):
    return pl.from_pandas(DATA).with_columns(odd=pl.Series(values, dtype=dtype))


def arrow_with(array):
    return pa.Table.from_pandas(DATA).append_column("odd", array)


def pandas_with(array):
    return DATA.assign(odd=pd.arrays.ArrowExtensionArray(array))


UNREADABLE = {
    "polars list of Int128": polars_with([[1]] * N, pl.List(pl.Int128)),
    "arrow date past 9999": arrow_with(pa.array([10**9] * N, pa.date32())),
    "arrow list of views": arrow_with(pa.array([["a"]] * N, pa.list_(pa.string_view()))),
    "pandas run lengths": pandas_with(pa.RunEndEncodedArray.from_arrays([N], [1])),
    "pandas null label": pandas_with(pa.DictionaryArray.from_arrays([0, 1] * 30, ["a", None])),
    "dict with a sparse matrix": {"odd": sparse.eye_array(N), **DATA},
    "dict with a cube": {"odd": np.zeros((N, 2, 2)), **DATA},
}
AWKWARD = {
    "polars Int128": polars_with([2**100] * N, pl.Int128),
    "polars UInt64 with a gap": polars_with([None] + [2**63 + 1] * (N - 1), pl.UInt64),
    "polars struct": polars_with([{"a": 1, "b": "x"}] * N),
}
FRAMES = UNREADABLE | AWKWARD


@pytest.fixture(scope="module")
def clean():
    return qg.gcrq(FORMULA, DATA, tau=[0.2, 0.5, 0.8])


@pytest.mark.parametrize("kind", FRAMES)
def test_an_unused_column_changes_nothing(clean, kind):
    data = FRAMES[kind]
    fit = pickle.loads(pickle.dumps(qg.gcrq(FORMULA, data, tau=clean.tau)))
    assert_array_equal(fit.params, clean.params)
    assert_array_equal(clean.predict(data), clean.predict(DATA))
    assert fit.calibration(by="gender").equals(clean.calibration(by="gender"))

    many = qg.gcrq_many(FORMULA, data, groups="gender", tau=clean.tau)
    assert_array_equal(many.centiles(data).z, many.centiles(DATA).z)


@pytest.mark.parametrize("kind", [kind for kind in FRAMES if not kind.startswith("dict")])
def test_the_regressor_passes_over_an_unused_column(kind):
    expected = QuantileGrowthRegressor("age").fit(DATA, DATA.height).predict(DATA)
    regressor = QuantileGrowthRegressor("age").fit(FRAMES[kind], DATA.height)
    assert_array_equal(regressor.predict(FRAMES[kind]), expected)


@pytest.mark.parametrize("kind", UNREADABLE)
def test_using_such_a_column_names_it(kind):
    data = UNREADABLE[kind]
    with pytest.raises(qg.InputError, match="'odd'"):
        qg.gcrq("height ~ age + odd", data, tau=0.5)
    with pytest.raises(qg.InputError, match=r"Cannot read .*'odd'"):
        qg.gcrq(FORMULA, data, tau=0.5).calibration(by="odd")


@pytest.mark.parametrize("kind", ["polars list of Int128", "polars struct", "pandas run lengths"])
def test_the_automatic_formula_does_not_drop_such_a_column_in_silence(kind):
    with pytest.raises(qg.InputError, match="'odd'"):
        QuantileGrowthRegressor().fit(FRAMES[kind], DATA.height)


@pytest.mark.parametrize(("dtype", "first"), [(pl.Int128, 2**100), (pl.UInt64, 2**63)])
def test_long_identifiers_stay_distinct(read, dtype, first):
    data = polars_with([None] + [first + row // 2 for row in range(1, N)], dtype)
    sample = read(FORMULA, data, labels={"cluster": "odd"})
    assert_array_equal(sample.labels["cluster"], np.arange(1, N) // 2)


def test_predicting_converts_only_the_covariates(clean, monkeypatch):
    converted = []
    as_array = foreign._as_array

    def watched(column):
        converted.append(column.name)
        return as_array(column)

    monkeypatch.setattr(foreign, "_as_array", watched)
    clean.predict(pl.from_pandas(DATA))
    assert converted == ["age"]


def test_an_arrow_table_keeps_the_index_that_pandas_gave_it(clean):
    for index in (DATA.index + 100, pd.Index([f"child {row}" for row in range(N)], name="who")):
        table = pa.Table.from_pandas(DATA.set_axis(index))
        assert clean.predict(table).index.equals(index)
    assert len(clean.predict(pa.record_batch({"age": [3.0, 4.0]}))) == 2
