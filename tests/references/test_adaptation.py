import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qgrowth as qg
from qgrowth.references.scoring import RecordedScores


def site(count, shift, scale, seed=0):
    rng = np.random.default_rng(seed)
    y = 100 + 5 * rng.normal(shift, scale, count)
    return pd.DataFrame({"age": rng.uniform(0, 10, count), "y": y})


def test_fifty_controls_calibrate_a_site(chart):
    new = site(4000, 0.8, 1.3, seed=99)
    z = np.array([chart.adapt(site(50, 0.8, 1.3, seed)).centiles(new).z for seed in range(40)])
    assert np.sqrt((z.mean(axis=1) ** 2).mean()) < 0.22
    assert 0.9 < z.std(axis=1).mean() < 1.1


def test_few_controls_move_it_less_than_many(chart):
    pair = pd.DataFrame({"age": 5, "y": [97.0, 113.0]})
    few, many = (chart.adapt(pd.concat([pair] * n)).params.iloc[:, 0] for n in (1, 500))
    assert 0 < few["shift"] < 0.5 and 1 < few["scale"] < 1.4
    np.testing.assert_allclose(many, [1, 1.6], atol=0.02)


def test_each_site_has_its_own_and_a_loaded_file_gives_the_same(tmp_path):
    qg.gcrq("y ~ ps(age, lam=10)", site(1000, 0, 1)).save(tmp_path / "chart.json")
    controls = pd.concat([site(300, 1, 1, 1).assign(at="a"), site(300, -1, 2, 2).assign(at="b")])
    controls = controls.query("0.1 < age < 9.9")
    adapted = qg.load(tmp_path / "chart.json").adapt(controls, by="at")
    scores = adapted.centiles(controls)
    np.testing.assert_allclose(
        scores.z.groupby(controls["at"]).agg(["mean", "std"]), [[0, 1]] * 2, atol=0.1
    )
    np.testing.assert_allclose(adapted.measurements(controls, scores.z.to_numpy()), controls.y)
    adapted.save(tmp_path / "local.json")
    pd.testing.assert_frame_equal(qg.load(tmp_path / "local.json").centiles(controls), scores)
    assert "at b: shift -" in str(adapted.summary())


def test_a_typing_error_is_warned_of_and_does_not_set_the_scale(chart):
    controls = site(100, 0, 1)
    controls.loc[0, "y"] = 1000
    with pytest.warns(qg.QGrowthWarning, match="1 of 100 controls lie far"):
        assert chart.adapt(controls).params.loc["scale", 0.5] < 1.2


def test_refusals_say_what_to_do(chart):
    with pytest.raises(qg.InputError, match="No control"):
        chart.adapt({"age": [1, 2], "y": np.nan})
    with pytest.raises(qg.InputError, match="does not use as a factor"):
        chart.adapt(site(9, 0, 1), by="age")


def test_a_description_and_units_are_saved_and_shown(chart, tmp_path):
    path = tmp_path / "chart.json"
    chart.save(path, description="Invented <boys>", units={"y": "cm", "age": "years"})
    adapted = qg.load(path).adapt(site(20, 0, 1))
    assert "Invented <boys>" in str(adapted.summary()) and "y in cm" in str(adapted.summary())
    assert "Invented &lt;boys&gt;" in adapted._repr_html_()
    chart.save(tmp_path / "months.json", units={"age": "months"})
    with pytest.raises(qg.InputError, match="'years' and the other in 'months'"):
        adapted.compare(qg.load(tmp_path / "months.json"))
    with pytest.raises(qg.InputError, match="Did you mean 'age'"):
        chart.save(path, units={"ages": "years"})


def test_weights_undo_oversampling_and_their_total_does_not_matter(chart):
    controls = pd.concat([site(1000, 2, 1).assign(w=1.0), site(1000, 0, 1, 1).assign(w=9.0)])
    found = chart.adapt(controls, weights="w").params[0.5]
    np.testing.assert_allclose(found, [0.2, np.sqrt(1 + 4 * 0.09)], atol=0.07)
    scaled = chart.adapt(controls, weights=controls.w.to_numpy() * 1e307).params[0.5]
    np.testing.assert_allclose(scaled, found)


def test_the_priors_see_the_effective_size_of_each_site(chart):
    controls = site(300, 1, 1.5).assign(at=np.arange(300) % 2)
    weights = np.where((controls["at"] == 1) | (controls.index < 8), 1, 1e-12)
    weighted = chart.adapt(controls, by="at", weights=weights)
    few = chart.adapt(controls[weights == 1], by="at")
    np.testing.assert_allclose(weighted.params, few.params, atol=1e-6)
    alone = chart.adapt(controls.query("at == 1"))
    np.testing.assert_allclose(weighted.params.iloc[2:], alone.params)


@pytest.mark.parametrize("kind", ["floor", "ceiling", "rounding", "counts"])
@pytest.mark.parametrize("shift, scale", [(0, 1), (-0.5, 1.3), (0.5, 0.7)])
def test_ties_bias_neither_the_shift_nor_the_scale(chart, recordings, kind, shift, scale):
    record, fit = recordings[kind]
    controls = site(4000, shift, scale)
    found = fit.adapt(controls.assign(y=record(controls.y))).params.iloc[:, 0]
    # A chart of counts describes them with a uniform jitter added, and is a little coarser.
    tolerance = 0.1 if kind == "counts" else 0.06
    np.testing.assert_allclose(found, chart.adapt(controls).params[0.5], atol=tolerance)


@pytest.mark.parametrize("kind", ["floor", "ceiling", "counts"])
def test_a_tie_scores_the_middle_of_its_centiles_at_the_site(recordings, kind, tmp_path):
    record, fit = recordings[kind]
    controls = site(4000, -0.8 if kind == "floor" else 0.8, 0.7)
    controls["y"] = record(controls.y)
    fit.adapt(controls).save(tmp_path / "local.json")
    local = qg.load(tmp_path / "local.json")
    assert local.centiles(controls).centile.mean() == pytest.approx(50, abs=1)
    again = local.adapt(controls).params.iloc[:, 0]
    np.testing.assert_allclose(again, [0, 1], atol=0.02)


def test_controls_that_are_all_on_the_floor_move_the_chart_down(recordings):
    _, fit = recordings["floor"]
    shift, scale = fit.adapt({"age": np.arange(10), "y": 99}).params.iloc[:, 0]
    assert -4 < shift < -0.7 and 0.5 < scale < 1.1


@pytest.mark.parametrize(
    "low, high", [(-np.inf, -30), (-np.inf, 0.3), (-1, 2), (8, 9), (0.5, 0.5001), (-40, np.inf)]
)
def test_the_moments_of_an_interval_are_those_of_a_truncated_normal(low, high):
    scores = RecordedScores(np.zeros(1), 1 + 2 * np.array([low]), 1 + 2 * np.array([high]))
    found = scores.moments(np.ones(1), np.full(1, 2.0))
    expected = stats.truncnorm.stats(low, high, loc=1, scale=2)
    np.testing.assert_allclose(np.ravel(found), expected, atol=1e-6)


def test_too_many_sites_are_refused(chart):
    with pytest.raises(qg.InputError, match="limit is 100,000"):
        chart.adapt({"age": 5, "y": 100, "id": np.arange(100_001)}, by="id")
