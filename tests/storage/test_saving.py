"""Saved references: exact, private, and safe to open whatever has been done to them."""

import contextlib
import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qgrowth as qg
from qgrowth import load
from qgrowth.storage import files as saving
from qgrowth.storage import json_text
from tests.saved.make import FOLDER, MODELS, SINCE_FORMAT_THREE, SINCE_FORMAT_TWO, answers, people

DATA = people(400, 0)
ROWS = pd.read_csv(FOLDER / "rows.csv")
TEXTS = {name: (FOLDER / f"v1-{name}.json").read_text("utf-8") for name in MODELS}
EVERY_TEXT = [file.read_text("utf-8") for file in sorted(FOLDER.glob("v*.json"))]


@pytest.fixture(scope="module")
def fits():
    return {name: fit_to(DATA) for name, fit_to in MODELS.items()}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("saved") / "chart.json"


@pytest.mark.parametrize(
    "name",
    [
        *(f"v1-{name}" for name in MODELS),
        *(f"v2-{name}" for name in MODELS | SINCE_FORMAT_TWO),
        *(f"v3-{name}" for name in MODELS | SINCE_FORMAT_TWO | SINCE_FORMAT_THREE),
    ],
)
@pytest.mark.filterwarnings("ignore:.* pairs of ages are much closer together")
def test_files_of_each_format_still_give_their_numbers(name):
    expected = json.loads((FOLDER / f"{name}.expected").read_text())
    for what, found in answers(load(FOLDER / f"{name}.json"), ROWS).items():
        np.testing.assert_allclose(found, expected[what], rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_a_copy_is_exact(fits, name, path):
    fit = fits[name]
    fit.save(path)
    for copy in (
        load(path),
        pickle.loads(pickle.dumps(fit)),
        pickle.loads(pickle.dumps(load(path))),
    ):
        assert answers(copy, DATA) == answers(fit, DATA)
        for part in ("lambdas", "edf", "loss", "objective"):
            assert getattr(copy, part).equals(getattr(fit, part))
        assert copy.calibration(DATA, by="age").equals(fit.calibration(by="age"))
    first = path.read_bytes()
    load(path).save(path)
    assert path.read_bytes() == first
    assert "<table" in load(path)._repr_html_()


def test_a_new_process_gives_the_same_numbers(fits, tmp_path):
    for name, fit in fits.items():
        fit.save(tmp_path / name)
    script = (
        "import json, pathlib, sys\n"
        "from qgrowth import load\n"
        "from tests.saved.make import answers, people\n"
        "files = pathlib.Path(sys.argv[1]).iterdir()\n"
        "print(json.dumps({f.name: answers(load(f), people(400, 0)) for f in files}))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path], cwd=FOLDER.parents[1]
    )
    assert json.loads(output) == {name: answers(fit, DATA) for name, fit in fits.items()}


def test_the_file_holds_no_training_row(fits, path):
    fits["transform"].save(path)
    text = path.read_text()
    for name in ("age", "y"):
        assert sum(repr(value) in text for value in DATA[name]) <= 3  # the range and the median
    with pytest.raises(qg.InputError, match="no training rows"):
        load(path).centiles()


def test_a_formula_that_needs_code_is_refused(path):
    def double(x):
        return 2 * x

    path.write_text("old")
    with pytest.raises(qg.InputError, match="Cannot save"):
        qg.gcrq("y ~ double(age)", DATA).save(path)
    assert path.read_text() == "old"


def edited(name, **changes):
    return json.dumps(json.loads(TEXTS[name]) | changes).encode()


BAD_FILES = {
    "not valid JSON": lambda: TEXTS["sheet"][:900].encode(),
    "not a qgrowth reference": lambda: b"[1, 2]",
    "pickle": lambda: pickle.dumps({}),
    "newer qgrowth": lambda: edited("bounds", version=saving.VERSION + 1, terms=None),
    "nested": lambda: b"[" * 50_000 + b"]" * 50_000,
    "too large": lambda: b"[" + b"0,0," * json_text.MOST_VALUES + b"0]",
    "repeated": lambda: TEXTS["bounds"].replace("{", '{"gap": 1,', 1).encode(),
    "surrogates": lambda: TEXTS["bounds"].replace("gcrq", "\\ud800").encode(),
    "coefs does not have the size": lambda: edited("bounds", tau=[0.1, 0.5]),
    "not ascending": lambda: edited("bounds", tau=[0.1, 0.5, 0.3, 0.9]),
    "does not agree": lambda: edited("sheet", tau=[0.1, 0.4, 0.5, 0.9]),
    "gap is not finite": lambda: edited("bounds", gap=float("nan")),
    "not allowed": lambda: TEXTS["transform"].replace("log(y + 1)", "eval(y)").encode(),
    "must increase": lambda: TEXTS["transform"].replace("log(y + 1)", "1 / y").encode(),
    "fixed list": lambda: TEXTS["expressions"].replace('"sqrt"', '"eval"').encode(),
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_bad_files_are_explained(message, path):
    path.write_bytes(BAD_FILES[message]())
    with pytest.raises(qg.InputError, match=message):
        load(path)


@pytest.mark.parametrize(
    ("below", "above", "bulk"), [(0, 1e9, None), (1e99, 0, None), (0.5, 0, 1e-9)]
)
def test_an_absurd_range_is_refused(path, below, above, bulk):
    document = json.loads((FOLDER / "v2-transform.json").read_text("utf-8"))
    age = next(known for known in document["layout"]["covariates"] if known["name"] == "age")
    document["support"]["nominal"]["age"] = [age["low"] - below, age["high"] + above]
    if bulk:
        document["support"]["trimmed"] = {"age": [age["low"], age["low"] + bulk]}
    path.write_text(json.dumps(document))
    with pytest.raises(qg.InputError, match="nominal range is too long"):
        load(path)


def test_an_oversized_file_is_refused(path):
    with path.open("wb") as file:
        file.truncate(2 * json_text.MOST_BYTES)
    with pytest.raises(qg.InputError, match="too large"):
        load(path)


ODD_VALUES = [None, True, 0, -1, 3, 0.5, 10**9, 1e99, -1e308, 10**400, "", "age", "nan", "spline"]
ODD_VALUES += [[], {}, [[]], [1, 2], ["age"], {"column": "age"}]


def places(node):
    """Every entry of the document, with only the ends of long lists."""
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in keys if len(keys) < 8 or isinstance(node, dict) else (0, len(keys) - 1):
        yield node, key
        yield from places(node[key])


def use(reference):
    """Each use must work, or say what is wrong with the input."""
    tracked = []
    if isinstance(reference, qg.Tracking):
        tracking = reference
        reference = tracking.reference
        tracked.append(lambda: answers(tracking, ROWS))
    for call in (
        *tracked,
        lambda: reference.predict(ROWS),
        lambda: reference.centiles(ROWS),
        lambda: reference.chart(z=[-3, 0.1]),
        lambda: reference.calibration(ROWS),
        lambda: str(reference.summary()),
        lambda: (reference.params, reference.edf, reference.objective),
    ):
        with warnings.catch_warnings(), contextlib.suppress(qg.InputError):
            warnings.simplefilter("ignore")
            call()


@settings(max_examples=150)
@given(text=st.sampled_from(EVERY_TEXT), random=st.randoms(use_true_random=True))
def test_any_damage_gives_an_input_error_or_a_working_model(text, random, path):
    document = json.loads(text)
    node, key = random.choice(list(places(document)))
    other, other_key = random.choice(list(places(json.loads(text))))
    if random.random() < 0.15:
        del node[key]
    else:
        node[key] = random.choice([*ODD_VALUES, *5 * [other[other_key]]])
    path.write_text(json.dumps(document))
    try:
        reference = load(path)
    except qg.InputError as error:
        assert str(error).startswith("Cannot load")
    else:
        use(reference)
        assert np.isfinite(reference._curves.coefs).all()


@pytest.mark.parametrize("name", ["transform", "sheet", "sqr"])
def test_a_copy_draws_the_same_curves(fits, name, path):
    def lines(reference):
        return [line.get_xydata() for ax in np.ravel(reference.plot()) for line in ax.lines]

    fits[name].save(path)
    copied, original = lines(load(path)), lines(fits[name])
    assert len(copied) >= 4
    assert all(any(np.array_equal(line, other) for other in original) for line in copied)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_loads_in_any_unicode_encoding(encoding, path):
    path.write_text(TEXTS["terms"], encoding)
    assert answers(load(path), ROWS) == answers(load(FOLDER / "v1-terms.json"), ROWS)


def test_a_transform_does_not_keep_the_extremes_of_a_rounded_response(tmp_path):
    rng = np.random.default_rng(0)
    y = rng.lognormal(4, 0.2, 200).round(1)
    data = {"age": rng.uniform(2, 18, 200), "y": y}
    fit = qg.gcrq("y ~ age", data, tau=0.5, transform="log", rounding=0.1)
    fit.save(tmp_path / "chart.json")
    low, high = qg.load(tmp_path / "chart.json")._curves.response.around
    assert low < y.min() - 0.1
    assert high > y.max() + 0.1
