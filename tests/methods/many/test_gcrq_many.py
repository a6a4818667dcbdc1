import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import qgrowth as qg
from qgrowth.frames.groups import split_rows
from qgrowth.frames.table import Table
from qgrowth.methods.many import entry as many
from qgrowth.methods.many.entry import gcrq_many

TAU = [0.1, 0.9]


@pytest.fixture
def df():
    data = qg.datasets.simulate_growth(160, seed=1)
    noise = np.random.default_rng(1).lognormal(0, 0.1, len(data))
    data["body mass"] = data.height**2 / 500 * noise
    return data.set_axis(np.arange(len(data))[::-1] // 2)


def test_each_fit_is_gcrq_on_its_rows(df):
    weights, site = np.arange(len(df)) % 4, np.arange(len(df)) // 3
    options = {"tau": TAU, "n_boot": 20, "seed": 1}
    responses = ["height", "body mass"]
    fits = gcrq_many(
        "log(y) ~ ps(age)",
        df,
        responses=responses,
        groups="gender",
        weights=weights,
        cluster=site,
        **options,
    )
    assert list(fits) == [(r, g) for r in responses for g in ("Female", "Male")]
    for (response, gender), fit in pickle.loads(pickle.dumps(fits)).items():
        rows = (df.gender == gender).to_numpy()
        formula = f"log(`{response}`) ~ ps(age)"
        alone = qg.gcrq(formula, df[rows], weights=weights[rows], cluster=site[rows], **options)
        assert_frame_equal(fit.fittedvalues, alone.fittedvalues)
        assert_frame_equal(fit.bse, alone.bse)


@pytest.mark.parametrize(
    ("formula", "first"),
    [
        ("age", "`body mass` ~ age"),
        (" ~ age", "`body mass` ~ age"),
        ("height ~ age", "`body mass` ~ age"),
        ("I(y - y.mean()) ~ age", "I(`body mass` - `body mass`.mean()) ~ age"),
        ("y ~ . - id", "`body mass` ~ gender + age"),
    ],
)
def test_where_the_response_goes(df, formula, first):
    fits = gcrq_many(formula, df, responses=["body mass", "height"], tau=0.3)
    assert_frame_equal(fits["body mass"].params, qg.gcrq(first, df, tau=0.3).params)
    assert list(fits["height"].params.index) == list(fits["body mass"].params.index)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("id ~ age", {}, "not clear where"),
        ("y ~ age + y", {}, "could stand for"),
        ("~ ps(agee)", {}, "Did you mean 'age'"),
        ("~ ps(age, ndx=-3)", {}, "ndx must be"),
        ("~ age", {"tau": [3, 97]}, "divide by 100"),
        ("~ age", {"wieghts": "id"}, "Did you mean weights"),
        ("~ age", {"weights": [1, 2]}, "2 values in weights"),
        ("~ age", {"transform": "-y"}, "must increase"),
        ("~ age", {"groups": "sex"}, "no column 'sex'"),
        ("~ gender", {"groups": "gender"}, "gender is constant"),
        ("~ age", {"responses": ["height", "height"]}, "2 times"),
        ("~ age", {"responses": []}, "is empty"),
        ("height ~ age", {"responses": None}, "Give responses="),
    ],
)
def test_mistakes_raise_before_any_fit(df, monkeypatch, formula, options, message):
    monkeypatch.delattr(many, "run_tasks")
    with pytest.raises(qg.InputError, match=message):
        gcrq_many(formula, df, **{"responses": ["height", "body mass"]} | options)


def test_a_column_called_y_is_not_taken_for_the_placeholder(df):
    with pytest.raises(qg.InputError, match="could stand for"):
        gcrq_many("y ~ age", df.assign(y=df.id), responses=["height"])


def test_a_task_holds_only_what_it_needs(df, monkeypatch):
    shipped, run = [], many._run
    monkeypatch.setattr(many, "_run", lambda task: shipped.append(task) or run(task))
    lam = 2.0
    gcrq_many("~ ps(df.age, lam=lam)", df, responses=["height", "body mass"], groups="gender")
    assert set(shipped[-1].columns) == {"df.age", "body mass"}
    assert len(shipped[-1].columns["df.age"]) == (df.gender == "Male").sum()
    assert shipped[-1].variables == {"lam": lam}


@pytest.mark.parametrize("backend", ["loky", "threading", "dask"])
def test_workers_give_the_serial_fits_and_warnings(df, backend):
    def run(n_jobs):
        def root(x):
            return np.sqrt(x)

        grid, extra = [0.5, 1.0], np.cos(np.arange(len(df)))  # noqa: F841
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            fits = gcrq_many(
                "~ ps(root(age), lam=grid) + extra",
                df,
                responses=["height", "body mass"],
                groups="gender",
                tau=TAU,
                folds=np.arange(len(df)) % 3,
                n_boot=20,
                seed=2,
                n_jobs=n_jobs,
            )
        said = [str(w.message) for w in seen if w.category is qg.QGrowthWarning]
        return pd.concat([fit.bse for fit in fits.values()]), fits.centiles(), fits.warnings, said

    serial = run(None)
    if backend == "dask":
        distributed = pytest.importorskip("distributed")
        cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
        with distributed.Client(processes=False, **cluster), joblib.parallel_config("dask"):
            parallel = run(-1)
    else:
        with joblib.parallel_config(backend):
            parallel = run(2)
    assert_frame_equal(parallel[0], serial[0])
    assert_frame_equal(parallel[1], serial[1])
    assert parallel[2:] == serial[2:]
    assert len(serial[2]) == 4
    assert 1 <= len(serial[3]) <= 2  # one for each edge of the grid


def test_failures_are_listed_and_left_unscored(df):
    df["body mass"] = np.where(df.gender == "Male", 1.0, df["body mass"])
    with pytest.warns(qg.QGrowthWarning, match="1 of 4 fits failed") as seen:
        fits = gcrq_many("~ age", df, responses=["body mass", "height"], groups="gender")
    assert len(seen) == 1
    assert "constant" in fits.failures["body mass", "Male"]
    assert ("body mass", "Male") not in fits
    assert len(fits.chart({"age": 5})) == 3 * 5
    with pytest.warns(qg.QGrowthWarning, match="fit failed"):
        scores, tests = fits.centiles(df), fits.screen(df)
    unscored = (scores.response == "body mass") & (scores.gender == "Male")
    assert (scores.z.isna() == unscored).all()
    assert list(tests.index[tests.fdr.isna()]) == list(fits.failures)


def test_long_tables_keep_each_row_with_its_own_chart(df):
    df["gender"] = df.gender.mask(np.arange(len(df)) < 3)
    df["odd"] = df.id % 2
    with pytest.warns(qg.QGrowthWarning, match="3 rows are in no chart"):
        fits = gcrq_many("height ~ ps(age)", df, groups=["gender", "odd"], tau=TAU)
    scores, chart = fits.centiles(df), fits.chart({"age": [5, 9]}, z=[0, 1])
    assert scores.index.equals(df.index)
    assert scores.z.isna().tolist() == df.gender.isna().tolist()
    assert_frame_equal(fits.centiles(), scores.iloc[3:], check_dtype=False)
    assert list(chart) == ["gender", "odd", "age", "z", "tau", "fit"]
    for (gender, odd), fit in fits.items():
        rows = ((df.gender == gender) & (df.odd == odd)).to_numpy()
        assert scores.z[rows].tolist() == fit.centiles(df[rows]).z.tolist()
        own = chart[(chart.gender == gender) & (chart.odd == odd)]
        assert own.fit.tolist() == fit.chart({"age": [5, 9]}, z=[0, 1], long=True).fit.tolist()
    with pytest.raises(qg.InputError, match=r"no chart for the group \('Other'"):
        fits.centiles(df.assign(gender="Other"))


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from(["a", "b", None]), st.integers(0, 2)), min_size=1))
def test_groups_are_those_of_pandas(rows):
    frame = pd.DataFrame(rows, columns=["g", "h"])
    groups, ungrouped = split_rows(Table(frame), ["g", "h"])
    expected = [(key, list(part.index)) for key, part in frame.groupby(["g", "h"])]
    assert [(key, list(part)) for key, part in groups.items()] == expected
    assert list(ungrouped) == list(frame.index[frame.g.isna()])
