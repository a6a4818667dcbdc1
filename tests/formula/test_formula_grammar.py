"""Terms, expressions and the options of ps()."""

import itertools
import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qgrowth import limits
from qgrowth.errors import InputError
from qgrowth.formula import caller_namespace, compile_expression, penalty_weights, read_sample


def linear_design(sample):
    columns = {}
    for term in sample.layout.linear:
        blocks = [
            sample.values[label] if coding is None else coding[sample.values[label]]
            for label, coding in zip(term.features, term.codings, strict=True)
        ]
        products = itertools.product(*(block.T for block in blocks))
        for name, parts in zip(term.names, products, strict=True):
            columns[name] = np.prod([np.ones(len(sample.y)), *parts], axis=0)
    return pd.DataFrame(columns)


@pytest.mark.parametrize(
    "terms",
    [
        "1",
        "x + g",
        "0 + g + h",
        "x * g",
        "g:h",
        "g + x:g - 1",
        "h / x",
        "(x + g + h)**2 - g:h",
        "C(site) + np.log(x)",
        "C(h, contr.sum) * g",
        "C(h, contr.helmert) + C(site, contr.poly)",
        "C(h, contr.treatment(base='c'))",
        "C(h, levels=['d', 'c', 'b', 'a'])",
        "center(x) + scale(z)",
        "poly(x, 3):g",
        "bs(x, df=5) + cr(z, df=4, constraints='center')",
    ],
)
def test_linear_terms_equal_formulaic(read, frame, terms):
    expected = formulaic.model_matrix(terms, frame)
    design = linear_design(read(f"y ~ {terms}"))
    assert set(design) == set(expected)
    assert_allclose(design[list(expected)], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I(site^2)", lambda d: d.site**2),
        ("{x ** 2}", lambda d: d.x**2),
        ("I(-x^2 + 2^-z)", lambda d: -(d.x**2) + 2**-d.z),
        ("I(2^z^2 - 1 - x / 2 / 4)", lambda d: 2 ** (d.z**2) - 1 - d.x / 8),
        ("exp10(z)", lambda d: 10**d.z),
        ("log(x, base=2)", lambda d: np.log2(d.x)),
        ("I(x %% 2 + x %/% 3)", lambda d: d.x % 2 + d.x // 3),
        ("I(x > 5 & g == 'male')", lambda d: (d.x > 5) & (d.g == "male")),
        ("I((x > 5) | ~('male' != g))", lambda d: (d.x > 5) | (d.g == "male")),
        ("I(!h %in% c('a', 'b'))", lambda d: ~d.h.isin(["a", "b"])),
        ("site.isin([1, 2])", lambda d: d.site.isin([1, 2])),
        ("ifelse(z > 0, sqrt(z), 0)", lambda d: np.sqrt(d.z.clip(lower=0))),
        ("np.where(z > 0, x, pmin(x, 3))", lambda d: np.where(d.z > 0, d.x, np.minimum(d.x, 3))),
        ("x.clip(upper=9)", lambda d: d.x.clip(upper=9)),
        ("I((x - mean(x)) / sd(x))", lambda d: (d.x - d.x.mean()) / d.x.std()),
        ("I(x - (x + z).median() + np.std(x))", lambda d: d.x - (d.x + d.z).median() + np.std(d.x)),
    ],
)
def test_expressions_and_their_independence_of_other_rows(read, frame, text, expected):
    sample = read(f"y ~ {text}")
    assert_allclose(sample.values[text][:, 0], expected(frame))
    alone = sample.layout.evaluate(sample.layout.read(frame.iloc[[7]])[1])
    assert_allclose(alone[text], sample.values[text][[7]])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("lambda=0", {"lam": 0.0}),
        ("lambda=-1, by=NULL, ndx=NULL, decom=FALSE, constr.fit=FALSE", {"lam": None, "ndx": None}),
        ("lambda=seq(0,10,l=3)", {"lam": (0, 5, 10)}),
        ("lam=seq(1, 2, by=.5)", {"lam": (1, 1.5, 2)}),
        ("lam=10^(-1:1)", {"lam": (0.1, 1, 10)}),
        ("lam=c(1, 2:3)", {"lam": (1, 2, 3)}),
        ("lam=np.linspace(0, 1, x + 1)", {"lam": (0, 0.5, 1)}),
        ("lam=grid[1], ndx=x", {"lam": 4, "ndx": 2}),
        ("ndx=8.5, d=2L, deg=2", {"ndx": 8, "d": 2, "deg": 2}),
        ("monotone = TRUE, concave=-1", {"monotone": 1, "concave": -1}),
        ("monotone='decreasing', concave=T", {"monotone": -1, "concave": 1}),
        ('var.pen="(1:k)^2", ad=.8, K=log(1)+2', {"var_pen": "(1:k)^2", "ad": 0.8, "K": 2}),
        ("by=g, shared.pen=TRUE", {"label": "ps(x):g", "by": "g", "shared_pen": True}),
        ("by=factor(site), dropc=FALSE, center=F", {"dropc": False, "center": False}),
    ],
)
def test_options(read, options, expected):
    (smooth,) = read(f"y ~ ps(x, {options})", x=2, grid=[3, 4]).layout.smooths
    assert {name: getattr(smooth, name) for name in expected} == expected


def test_array_options_are_copied_and_may_summarise_the_data(read, frame):
    matrix = np.eye(4)
    text = "y ~ ps(x, pen.matrix=A) + ps(z, deg=1, knots=seq(min(z), max(z), length.out=6))"
    first, second = read(text, A=matrix).layout.smooths
    matrix[0, 0] = 9
    assert_array_equal(first.pen_matrix, np.eye(4))
    assert_allclose(second.knots, np.linspace(frame.z.min(), frame.z.max(), 6))
    built = read("y ~ ps(x, pen.matrix=diag(rep(1:2, c(1, 2))) %*% diff(diag(4)))")
    assert_array_equal(
        built.layout.smooths[0].pen_matrix, np.diff(np.eye(4), axis=0) * [[1], [2], [2]]
    )


@pytest.mark.parametrize(
    ("term", "kind", "label"),
    [
        ("ps(sqrt(x), ndx=5)", "spline", "ps(sqrt(x))"),
        ("ps(C(g))", "levels", "ps(C(g))"),
        ("ps(factor(site))", "levels", "ps(factor(site))"),
        ("ps(h)", "levels", "ps(h)"),
        ("ps(X, st=TRUE, ad=1)", "matrix", "ps(X)"),
        ("ps(names)", "matrix", "ps(names)"),
        ("ps(['x', 'z'])", "matrix", "ps(['x', 'z'])"),
        ("ps(cbind(x, z))", "matrix", "ps(cbind(x, z))"),
        ("ps(x, z)", "matrix", "ps(x, z)"),
    ],
)
def test_kinds_of_smooth(read, frame, term, kind, label):
    matrix = frame[["x", "z"]].to_numpy()
    sample = read(f"y ~ {term}", frame.astype({"h": "category"}), X=matrix, names=["x", "z"])
    (smooth,) = sample.layout.smooths
    assert (smooth.kind, smooth.label) == (kind, label)
    if kind == "matrix":
        assert_array_equal(sample.values[smooth.feature], matrix)


def test_dot_leaves_out_the_response_weights_and_groupings(read):
    layout = read("log(y) ~ . - x + ps(x)", weights="site", labels={"cluster": "h"}).layout
    assert [term.label for term in layout.linear] == ["Intercept", "z", "g"]
    assert (layout.response, layout.response_columns) == ("log(y)", ("y",))


def test_a_column_can_be_both_a_factor_and_a_number(read, frame):
    sample = read("y ~ C(site) + site:x")
    assert sample.layout.covariates["site"].levels == (1, 2, 3, 7, 10)
    assert_array_equal(sample.layout.evaluate(sample.columns)["site"][:, 0], frame.site)


def test_variables_of_the_calling_function_are_found_and_copied(frame):
    dose, shift = np.arange(60.0), 2
    sample = read_sample("y ~ I(dose + shift)", frame, namespace=caller_namespace())
    dose[:] = 0
    assert_array_equal(sample.values["I(dose + shift)"][:, 0], np.arange(60) + shift)
    assert_array_equal(sample.data["dose"], np.arange(60))
    with pytest.raises(InputError, match="no column 'dose'"):
        sample.layout.read(frame)


def test_own_functions_win_and_must_be_row_wise(read, frame):
    assert_allclose(read("y ~ log(x)", log=lambda x: 2 * x).values["log(x)"][:, 0], 2 * frame.x)
    banded = read("y ~ band(x)", band=lambda x: np.where(x > 9, "old", "young")).layout
    assert banded.evaluate(banded.read({"x": [20, 1, None]})[1])["band(x)"].tolist() == [0, 1, -1]
    for function in (np.cumsum, np.sort, lambda x: x / x.max(), lambda x: x.rank()):
        with pytest.raises(InputError, match="depends on the other rows"):
            read("y ~ f(x)", f=function)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("ps(x)", "no response"),
        ("y ~ ps(x", r"expected ',' or '\)'"),
        ("y ~ head circ", "back-ticks"),
        ("y ~ 0", "no terms"),
        ("y + z ~ x", "one response"),
        ("y ~ ps(y)", "both the response and a covariate"),
        ("y ~ x^2", r"write I\(x\^2\)"),
        ("y ~ 2*x", r"inside I\(\)"),
        ("y ~ x + (1 | g)", r"ps\(C\(g\)\)"),
        ("y ~ . - sight", "no column 'sight'"),
        ("y ~ s(x)", r"ps\(x\)"),
        ("y ~ sqr(x)", "Did you mean 'sqrt'"),
        ("y ~ ps(x) * g", "Use by="),
        ("y ~ log(ps(x))", "term of its own"),
        ("y ~ ps(x) + ps(x)", "twice"),
        ("y ~ ps(x) + ps(x, d=2)", "twice"),
        ("y ~ ps(g)", r"(?s)holds text.*ps\(C\(g\)\)"),
        ("y ~ ps(x, 3)", "options by name"),
        ("y ~ ps(x, monoton=1)", "Did you mean 'monotone'"),
        ("y ~ ps(x, monotone=2)", "monotone must be"),
        ("y ~ ps(x, monotone=increasing)", "in quotes"),
        ("y ~ ps(x, lam=1, lambda=2)", "twice"),
        ("y ~ ps(x, lam=c(-1, 1))", "from 0 up"),
        ("y ~ ps(x, lam=z)", "constant is needed"),
        ("y ~ ps(x, ndx=1e9)", "whole number from 1"),
        ("y ~ ps(x, ndx=1000)", "limit is 1,000"),
        ("y ~ ps(x, lam=1:1e12)", "length must be"),
        ("y ~ ps(x, ndx=5, knots=1:9)", "Keep one"),
        ("y ~ ps(x, knots=c(3, 9))", "full vector"),
        ("y ~ ps(x, decom=TRUE)", "Leave it out"),
        ("y ~ ps(x, constr.fit=TRUE)", "Leave it out"),
        ("y ~ ps(x, by=z, shared.pen=TRUE)", "needs a factor"),
        ("y ~ ps(x, penalty='curvature', d=2)", "no meaning"),
        ("y ~ ps(x, penalty='l2', ad=1)", "absolute penalty"),
        ("y ~ ps(C(g), ndx=3)", "no meaning for a factor"),
        ("y ~ ps(x, z, by=g)", "no meaning for a matrix"),
        ("y ~ log(z)", r"log\(z\) is undefined or infinite in row \d+, where z is -"),
        ("y ~ scale(log(z))", "undefined"),
        ("y ~ I(g == 'Male')", "Did you mean 'male'"),
        ("y ~ I(1 < x < 3)", "write a range"),
        ("y ~ I(x + c(1, 2))", "not one for each row"),
        ("y ~ max(x, 0)", "pmax"),
        ("y ~ clip()", "needs an argument"),
        ("y ~ C(h, levels=['a'])", "leaves out"),
        ("y ~ C(h, contr.treatment(base='q'))", "base must be one of"),
        ("y ~ " + "(" * 500 + "x" + ")" * 500, "levels deep"),
        ("y ~ x" + " * x" * 2000, "levels deep"),
        ("y ~ x" + " " * limits.FORMULA_LENGTH, "characters"),
        ("y ~ " + "*".join(f"a{i}" for i in range(30)), "more than 500 terms"),
        ("y ~ (" + "+".join(f"a{i}" for i in range(30)) + ")^30", "more than 500 terms"),
        ("y ~ C(x):C(z)", "unpenalised columns"),
    ],
    ids=lambda text: text[:40],
)
def test_mistakes_are_explained(read, formula, message):
    with pytest.raises(InputError, match=message):
        read(formula)


def test_penalty_weights():
    assert_array_equal(penalty_weights("((1:k)^2)", 3), [1, 4, 9])
    assert_array_equal(penalty_weights("1:k-1", 3), [0, 1, 2])
    assert_array_equal(penalty_weights("c(rep(1, k - 1), 50)", 3), [1, 1, 50])
    assert_array_equal(penalty_weights(np.array([2, 1]), 2), [2, 1])
    for wrong in ("1:k^2", "-(1:k)", "1:n", "open('f')", "1/(0:2)", np.ones(2)):
        with pytest.raises(InputError, match="var_pen"):
            penalty_weights(wrong, 3)


def test_compiled_expressions():
    y = np.array([[1.0, 2.0], [3.0, 4.0]])
    function = pickle.loads(pickle.dumps(compile_expression("np.log(y + 0.1) + y^2", "y")))
    assert_allclose(function(y), np.log(y + 0.1) + y**2)
    for wrong in ("log(x)", "3", "y - mean(y)", "y.sum()", "np.load(y)", "sqrt(y, y)", "y +"):
        with pytest.raises(InputError):
            compile_expression(wrong, "y")
