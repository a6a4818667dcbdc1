"""A chart shows people who exist, in the words and units of its users."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qgrowth as qg


@pytest.fixture(scope="module")
def children():
    rng = np.random.default_rng(0)
    age, sex = rng.uniform(2, 18, 600), rng.integers(1, 3, 600)
    weight = (5 + 3 * age) * np.exp(0.1 * rng.normal(size=600))
    height = 75 + 3 * age + 0.8 * weight + 2 * sex + 3 * rng.normal(size=600)
    return pd.DataFrame({"age": age, "sex": sex, "weight": weight, "height": height})


@pytest.fixture(scope="module")
def fit(children):
    return qg.gcrq("height ~ sex + ps(age) + weight", children, tau=[0.1, 0.5, 0.9])


def centiles(ax):
    return [line.get_xydata().T for line in ax.lines if line.get_gid() == "centile"]


def test_a_left_out_covariate_follows_age_and_a_coded_sex_gets_panels(fit):
    for sex, ax in zip((1, 2), fit.plot(), strict=True):
        assert ax.get_title() == f"sex = {sex}, weight typical for age"
        age, median = centiles(ax)[1]
        assert_allclose(median, 79 + 5.4 * age + 2 * sex, atol=2.5)
        assert not [shade for shade in ax.collections if shade.get_gid() == "gap"]


def test_ages_at_which_nobody_has_the_held_weight_are_marked(fit):
    ax = fit.plot(at={"sex": 1, "weight": 55})
    (shade,) = (shade for shade in ax.collections if shade.get_gid() == "gap")
    grey = np.concatenate([path.vertices[:, 0] for path in shade.get_paths()])
    assert grey.min() < 2.2
    assert 5 < grey.max() < 15


def test_another_reference_is_drawn_at_the_same_centiles_within_its_range(children, tmp_path):
    table = pd.DataFrame({"age": [5, 10, 15], "L": 1, "M": [110, 135, 160], "S": 0.04})
    qg.from_table(table, "height ~ age").save(tmp_path / "t.json", description="$National_1$")
    own = qg.gcrq("height ~ ps(age)", children, tau=[0.1, 0.5])
    ax = own.plot(compare=qg.load(tmp_path / "t.json"))
    age, tenth = centiles(ax)[2]
    assert (age.min(), age.max()) == (5, 15)
    assert_allclose(tenth, (85 + 5 * age) * (1 - 0.04 * 1.2815516), rtol=1e-6)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "this chart",
        "$National_1$",
    ]


def test_a_comparison_that_cannot_be_drawn_says_why(children, fit):
    own = qg.gcrq("height ~ ps(age)", children, tau=[0.1, 0.5])
    with pytest.raises(qg.InputError, match=r"reads 'sex'.*'weight'"):
        own.plot(compare=fit)
    assert len(centiles(own.plot(compare=fit, at={"sex": 1, "weight": 30}))) == 4
    with pytest.raises(qg.InputError, match="from_table"):
        own.plot(compare=children)
    months = qg.gcrq("height ~ ps(age)", children.assign(age=12 * children.age), tau=[0.1, 0.5])
    with pytest.raises(qg.InputError, match="same units"):
        own.plot(compare=months)


def test_the_axes_show_saved_units(fit, tmp_path):
    fit.save(tmp_path / "m.json", units={"age": "years", "height": "cm", "weight": "kg"})
    ax = qg.load(tmp_path / "m.json").plot(at={"sex": 1, "weight": 30})
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("age (years)", "height (cm)")
    assert "weight = 30 kg" in ax.get_title()


def test_clinics_names_label_the_curves(children):
    fit = qg.gcrq("height ~ ps(age)", children, tau="uk")
    assert_allclose(fit.tau[[0, 4, 8]], [0.00383, 0.5, 0.99617], atol=1e-5)
    labels = [text.get_text() for text in fit.plot().texts]
    assert labels == ["0.4th", "2nd", "9th", "25th", "50th", "75th", "91st", "98th", "99.6th"]


def test_sd_lines_are_the_table_at_those_z(fit):
    ax = fit.plot(z=[-2, 0, 2], at={"sex": 1, "weight": 30})
    age, top = centiles(ax)[2]
    table = fit.chart({"age": age, "sex": 1, "weight": 30}, z=2).iloc[:, 0]
    outside = fit.centiles({"age": age, "sex": 1, "weight": 30, "height": 100})["outside"]
    assert_allclose(top, np.where(outside, np.nan, table))


@pytest.mark.parametrize("column", ["age", "height"])
def test_a_wild_value_is_left_off_the_scale(children, column):
    typed = children.assign(**{column: np.r_[9999, children[column][1:]]})
    ax = qg.gcrq("height ~ ps(age)", typed, tau=0.5).plot()
    assert ax.get_ylim()[1] < 250
    assert ax.get_xlim()[1] < 25
    assert any("9999" in text.get_text() for text in ax.texts)


def test_an_unknown_keyword_gets_its_near_spelling(fit):
    with pytest.raises(qg.InputError, match="points"):
        fit.plot(point=False)
