"""Saved layouts, and fuzzing: any text or file gives a result or an InputError."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qgrowth.errors import InputError
from qgrowth.formula import read_sample
from qgrowth.storage.layout import LayoutRecord, read_layout, write_layout
from qgrowth.storage.records import from_json_types, refusing_damage, to_json_types

QUICK = settings(max_examples=250, derandomize=True, deadline=None, database=None)
EVERYTHING = (
    "log(y) ~ g * poly(x, 2) + C(h, contr.sum) + bs(z, df=4) + cr(x, df=3) + ps(X)"
    " + cc(z, df=3, lower_bound=-5, upper_bound=5)"
    " + I((x - x.mean()) * k + (g == 'male')) + cut(x, c(0, 9, Inf)) + ps(C(site)) + scale(X)"
    " + poly(z, 2, raw=TRUE) + I(site %in% c(1, 2)) + clip(round(x, 1), lower=3) + ps(x, z)"
)


def to_dict(layout):
    return to_json_types(write_layout(layout))


def from_dict(document):
    with refusing_damage():
        return read_layout(from_json_types(document, LayoutRecord))


@pytest.fixture(scope="module")
def sample(make_frame):
    variables = {"X": np.random.default_rng(1).normal(size=(60, 3)), "k": 2}
    return read_sample(EVERYTHING, make_frame(), namespace=variables)


@pytest.fixture(scope="module")
def stored(sample):
    return json.dumps(to_dict(sample.layout), allow_nan=False)


def test_a_loaded_layout_reads_as_the_original(sample, stored):
    loaded = from_dict(json.loads(stored))
    assert loaded.covariates == sample.layout.covariates
    assert loaded.features == sample.layout.features
    for new, old in zip(loaded.linear, sample.layout.linear, strict=True):
        np.testing.assert_equal(vars(new), vars(old))
    np.testing.assert_array_equal(loaded.read_response(sample.data), sample.y)
    for rows in (slice(None), slice(4, 5), slice(0)):
        for label, value in loaded.evaluate(loaded.read(sample.data[rows])[1]).items():
            np.testing.assert_allclose(value, sample.values[label][rows], atol=1e-13)


def test_a_missing_covariate_makes_its_features_missing(sample):
    values = sample.layout.evaluate(sample.layout.read(sample.data[:2].assign(x=[None, 1e3]))[1])
    for label, feature in sample.layout.features.items():
        missing = values[label] < 0 if feature.levels else np.isnan(values[label]).all(axis=1)
        assert missing.tolist() == ["x" in feature.covariates, False]


def test_own_functions_cannot_be_saved(read):
    with pytest.raises(InputError, match=r"Cannot save log\(f\(x\)\): f\(x\) needs more"):
        to_dict(read("y ~ log(f(x))", f=lambda x: x + 1).layout)


def nested(depth):
    tree = {"column": "x"}
    for _ in range(depth):
        tree = {"call": "abs", "args": [tree]}
    return tree


@pytest.mark.parametrize(
    "tree",
    [
        "x + 1",
        {"call": "eval", "args": [{"column": "x"}]},
        {"call": "mean", "args": [{"column": "x"}]},
        {"call": "sqrt", "args": [{"column": "x"}, {"column": "x"}]},
        {"call": "+", "args": [{"column": "x"}, {"numbers": [1, 2, 3]}]},
        {"call": "shifted", "args": [{"column": "x"}, {"numbers": [1, 2, 3]}, {"number": 1}]},
        {"call": "b_splines", "args": [{"column": "x"}, {"numbers": [0, 1]}, {"number": 1e9}]},
        {"call": "cbind", "args": [{"column": "x"}] * 2},
        {"column": "unknown"},
        {"number": 10**400},
        nested(2000),
    ],
)
def test_expressions_outside_the_fixed_list_are_refused(read, tree):
    entry = to_dict(read("y ~ x").layout)
    entry["features"][0]["expression"] = tree
    with pytest.raises(InputError, match="damaged"):
        from_dict(entry)


JUNK = [None, True, -1, 0, 1e308, 10**400, float("nan"), "", "x", "g", "cut", [], [[]], [1], {}]


@QUICK
@given(st.lists(st.integers(0, 100), min_size=1, max_size=9), st.sampled_from(JUNK))
def test_damage_anywhere_is_refused_or_harmless(sample, stored, path, junk):
    root = child = json.loads(stored)
    for step in path:
        if isinstance(child, dict | list) and child:
            keys = list(child) if isinstance(child, dict) else range(len(child))
            parent, key = child, keys[step % len(keys)]
            child = parent[key]
    parent[key] = junk
    with contextlib.suppress(InputError):
        layout = from_dict(root)
        values = layout.evaluate(layout.read(sample.data)[1])
        assert all(len(value) == 60 for value in values.values())


ATOMS = [
    "x",
    "z",
    "g",
    "h",
    "site",
    "y",
    "X",
    "k",
    ".",
    "0",
    "1",
    "2",
    "-1",
    "1e999",
    ".5",
    "TRUE",
    "NULL",
    "'male'",
    "`x`",
    "[]",
    "np",
    "contr.sum",
]
OPERATORS = ["+", "-", "*", "/", ":", "^", "%in%", "%%", "@", "==", "<", "&", "|", "$"]
CALLS = [
    "ps",
    "ps",
    "ps",
    "C",
    "factor",
    "I",
    "log",
    "c",
    "seq",
    "rep",
    "cbind",
    "poly",
    "bs",
    "cr",
    "scale",
    "center",
    "cut",
    "mean",
    "quantile",
    "ifelse",
    "round",
    "clip",
    "diag",
    "diff",
    "Q",
    "np.log",
    "x.mean",
    "contr.treatment",
    "isin",
    "range",
]
OPTIONS = [
    "by",
    "lam",
    "ndx",
    "knots",
    "d",
    "monotone",
    "var.pen",
    "pen.matrix",
    "levels",
    "df",
    "base",
    "center",
    "l",
]


def larger(inner):
    keyword = st.builds("{}={}".format, st.sampled_from(OPTIONS), inner)
    arguments = st.lists(inner | keyword, max_size=3).map(", ".join)
    return (
        st.builds("{} {} {}".format, inner, st.sampled_from(OPERATORS), inner)
        | st.builds("{}({})".format, st.sampled_from(CALLS), arguments)
        | st.builds("{}({}, {})".format, st.sampled_from(CALLS), st.sampled_from("xgX"), arguments)
        | st.builds(str.format, st.sampled_from(["({})", "[{}]", "-{}", "X[{}]"]), inner)
    )


TREES = st.recursive(st.sampled_from(ATOMS), larger, max_leaves=5)
SOUP = st.lists(st.sampled_from([*ATOMS, *OPERATORS, *CALLS, *"()[]{},=~`'\" "]), max_size=9)


@QUICK
@given(st.just("y") | TREES, TREES | SOUP.map("".join) | st.text(max_size=12))
def test_any_text_gives_a_usable_sample_or_an_input_error(sample, left, right):
    variables = {"X": sample.columns["X"], "k": 2}
    try:
        result = read_sample(f"{left} ~ {right}", sample.data, namespace=variables)
    except InputError:
        return
    assert all(np.isfinite(value).all() for value in (result.y, *result.values.values()))
    loaded = from_dict(json.loads(json.dumps(to_dict(result.layout))))
    np.testing.assert_equal(loaded.evaluate(loaded.read(result.data)[1]), result.values)
