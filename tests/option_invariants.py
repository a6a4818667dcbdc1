"""What must hold of a fit, whatever its options. Each function takes a `Model`."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import qgrowth as qg
from qgrowth.sklearn import QuantileGrowthRegressor
from tests.option_models import FLAT_AT, LOG_SD, OWN_SD, SITE_SD, STEP, TAU, Model

GRID = pd.DataFrame({"age": np.linspace(0.2, 9.8, 49), "sex": "F", "site": 0})
# Ages at which the median lies between the bounds.
INSIDE = pd.DataFrame({"age": [3.0, 4.0, 5.0, 6.0], "sex": "F", "site": 12})


def distance_in_z(model, curves, truth):
    """How far each curve lies above the truth at each row, in SDs of the population."""
    offset = 0.5 if model.counts else 0
    return np.log((np.asarray(curves) + offset) / (truth + offset)) / LOG_SD


def assert_near_truth(model, chart, *, within_sites):
    truth = model.true_curves(model.fresh, within_sites=within_sites)
    error = distance_in_z(model, chart.predict(model.fresh), truth)
    assert np.abs(error.mean(axis=0)).max() < 0.2
    # A site's own level rests on a dozen rows.
    assert np.sqrt((error**2).mean()) < (0.5 if within_sites else 0.3)


def assert_restrictions_hold(model, chart):
    """On the lines from -3 to 3 SD, which are more than the fitted curves."""
    lines = chart.chart(GRID, z=np.arange(-3, 3.1, 0.5)).to_numpy()
    low, high = model.limits
    assert np.isfinite(lines).all()
    assert low <= lines.min() and lines.max() <= high
    assert np.diff(lines, axis=1).min() >= 0
    if model.counts:
        assert (lines == np.round(lines)).all()
    if "monotone" in model:
        assert np.diff(lines, axis=0).min() > -1e-4


# These need no further fit.


def curves_are_near_the_truth(model):
    assert_near_truth(model, model.fit, within_sites="intercepts" in model)


def restrictions_hold(model):
    assert_restrictions_hold(model, model.fit)
    if "crossing" not in model:
        assert np.diff(model.fit.fittedvalues).min() >= 0
    if "constraints" in model and not model.counts:
        assert np.abs(model.fit.derivative("age", FLAT_AT).to_numpy()).max() < 1e-4


def scores_follow_the_true_ones(model):
    fresh = model.fresh
    truth = fresh.own if "intercepts" in model else fresh.z
    error = model.fit.centiles(fresh).z - truth
    central = (truth.abs() < 1.5) & fresh.y.between(*model.limits, inclusive="neither")
    assert np.isfinite(error).all()
    assert abs(error[central].mean()) < 0.2
    assert error[central].std() < (0.65 if "intercepts" in model else 0.35)


def measurements_invert_scores(model):
    fresh = model.fresh
    back = model.fit.measurements(fresh, model.fit.centiles(fresh).z.to_numpy())
    # The middle centile of a step lies somewhere within it.
    allowed = STEP / 2 if "rounding" in model else 0
    assert (back - fresh.y).abs().max() < allowed + 1e-4


def own_rows_are_calibrated(model):
    table = model.fit.calibration()
    assert table.consistent.all()


def criteria_follow_their_definition(model):
    """The AIC is that of the asymmetric Laplace law, in the data's units and on Kish's size."""
    fit = model.fit
    data = model.data
    weights = data.w if "weights" in model else np.ones(len(data))
    size = weights.sum() ** 2 / (weights**2).sum()
    edf = (fit.aic + 2 * fit.llf) / 2
    assert (edf > 1).all() and (edf < len(fit.params) + 1e-6).all()
    if "jitter" in model or "rounding" in model:
        return
    residuals = data[["y"]].to_numpy() - fit.fittedvalues.to_numpy()
    loss = np.average(residuals * (TAU - (residuals < 0)), axis=0, weights=weights)
    assert np.allclose(fit.llf, size * (np.log(TAU * (1 - TAU) / loss) - 1))


def errors_have_a_plausible_size(model):
    """A median of some dozens of rows has an error of about a tenth of an SD."""
    errors = model.fit.standard_errors(INSIDE)[0.5]
    in_z = errors / (LOG_SD * model.underlying(INSIDE, 0))
    assert 0.05 < in_z.mean() < 0.45


def copies_give_the_same_numbers(model):
    fit = model.fit
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "chart.json"
        fit.save(path)
        loaded = qg.load(path)
    rows = model.fresh[::8]
    for copy in loaded, pickle.loads(pickle.dumps(fit)):
        assert_frame_equal(copy.predict(rows), fit.predict(rows))
        assert_frame_equal(copy.centiles(rows), fit.centiles(rows))


def methods_text_names_the_options(model):
    words = {
        "weights": "weight",
        "cluster": "cluster",
        "strata": "strata",
        "transform": "log",
        "bounds": "censored",
        "jitter": "fits to",
        "rounding": "rounded",
        "constraints": "constraint",
        "cv": "cross-validation",
    }
    text = model.fit.methods_text()
    for option in model.options & words.keys():
        assert words[option] in text


CHEAP = [
    curves_are_near_the_truth,
    restrictions_hold,
    scores_follow_the_true_ones,
    measurements_invert_scores,
    own_rows_are_calibrated,
    criteria_follow_their_definition,
    errors_have_a_plausible_size,
    copies_give_the_same_numbers,
    methods_text_names_the_options,
]


# These fit the model again.


def the_form_of_the_file_is_idle(model):
    """Neither the order of the rows, the total of the weights nor the names of labels matter."""
    other = model.data.sample(frac=1, random_state=0)
    other["w"] *= 1000 / 7
    other["cluster"] = 50 - other.cluster
    other["stratum"] = other.stratum.map(dict(enumerate("dbca")))
    if "fixed_lam" in model:
        # At a fixed lam, weights count rows.
        other["w"] = model.data.w
    refit = model.fitted_to(other)
    assert np.allclose(refit.predict(GRID), model.fit.predict(GRID), atol=0.02)
    assert np.allclose(refit.standard_errors(INSIDE), model.fit.standard_errors(INSIDE), rtol=0.02)


def units_are_idle(model):
    """A count has no other unit, and the fixed lam of a squared penalty has one of its own."""
    if model.counts or {"fixed_lam", "squared"} <= model.options:
        return
    changes = {}
    if "bounds" in model:
        changes["bounds"] = tuple(100 * limit for limit in model.limits)
    if "rounding" in model:
        changes["rounding"] = 100 * STEP
    refit = model.fitted_to(model.data.assign(y=100 * model.data.y), **changes)
    z = [-3, -1, 0, 1, 3]
    assert np.allclose(refit.chart(GRID, z=z) / 100, model.fit.chart(GRID, z=z), atol=0.05)


def bootstrap_agrees_with_the_sandwich(model):
    fit = model.fitted_to(model.data, n_boot=40, seed=0)
    by_replicates = fit.standard_errors(INSIDE, method="bootstrap")[0.5].mean()
    by_formula = fit.standard_errors(INSIDE, method="sandwich")[0.5].mean()
    assert 0.5 < by_replicates / by_formula < 2

    bands = fit.bootstrap_bands(GRID[::6])
    assert bands.lower.min() >= model.limits[0] and bands.upper.max() <= model.limits[1]


def held_out_scores_are_those_of_new_people(model):
    data = model.data
    new_sites = "cluster" in model or "intercepts" not in model
    truth = data.z if new_sites else data.own
    error = model.fit.centiles(held_out=True, folds=6).z - truth
    central = (truth.abs() < 1.5) & data.y.between(*model.limits, inclusive="neither")
    assert np.isfinite(error).all()
    assert abs(error[central].mean()) < 0.25
    assert error[central].std() < (0.75 if "intercepts" in model else 0.35)


def population_is_near_the_truth(model):
    with_sites = Model(model.options | {"intercepts"})
    if "constraints" in model:
        with pytest.raises(qg.InputError, match=r"population\(\).*constraints="):
            with_sites.fit.population()
        return
    chart = with_sites.fit.population()
    assert_near_truth(model, chart, within_sites=False)
    assert_restrictions_hold(model, chart)


def adapt_finds_a_shift(model):
    controls = model.fresh.copy()
    controls["y"] = model.recorded(model.underlying(controls, controls.z + 0.5))
    chart = model.fit.adapt(controls)
    shift = 0.5 / (OWN_SD if "intercepts" in model else 1)
    assert chart.params.loc["shift"].iloc[0] == pytest.approx(shift, abs=0.2)
    assert_restrictions_hold(model, chart)


def tracking_finds_the_correlation(model):
    """A site stands for a person, whose visits share its effect."""
    # Intercepts would take those effects out of the scores.
    chart = Model(model.options - {"intercepts"}).fit
    with pytest.warns(qg.QGrowthWarning, match="Only 24 of the values"):
        tracking = chart.tracking(model.fresh, id="site", variable="age")
    correlation = tracking.correlation([3, 6]).iloc[0, 1]
    assert correlation == pytest.approx(SITE_SD**2, abs=0.15)


def a_smooth_beats_a_constant(model):
    design = {
        name: model.keywords[name] for name in model.options & {"weights", "cluster", "strata"}
    }
    constant = qg.gcrq("y ~ 1", model.data, tau=TAU, **design)
    table = qg.compare_fits({"constant": constant, "smooth": model.fit}, folds=4)
    assert table.index[0] == "smooth"
    assert table.difference.iloc[1] > 2 * table.se.iloc[1] > 0


def gcrq_many_gives_the_same_fit(model):
    fits = qg.gcrq_many(model.formula, model.data.assign(all=1), groups="all", **model.keywords)
    assert_frame_equal(fits[1].predict(GRID), model.fit.predict(GRID))
    assert_frame_equal(fits[1].standard_errors(INSIDE), model.fit.standard_errors(INSIDE))


def errors_follow_the_design(model):
    """Clusters raise an error, as their rows are alike. Strata of like clusters lower it again."""
    errors = []
    for design in (), ("cluster",), ("cluster", "strata"):
        others = model.options - {"cluster", "strata", "intercepts"}
        fit = Model(others.union(design)).fit
        errors.append(fit.bse.loc["Intercept"].mean())
    independent, clustered, stratified = errors
    assert clustered > 1.05 * independent
    assert stratified < 0.95 * clustered


def the_regressor_gives_the_same_fit(model):
    model = Model(model.options - {"cluster", "strata", "cv"})
    keywords = model.keywords
    weights = model.data[keywords.pop("weights")] if "weights" in model else None
    keywords["response_transform"] = keywords.pop("transform", None)
    regressor = QuantileGrowthRegressor(model.formula.removeprefix("y ~ "), **keywords)
    regressor.fit(model.data[GRID.columns], model.data.y, sample_weight=weights)
    assert np.allclose(regressor.predict(GRID), model.fit.predict(GRID))


DEAR = [
    the_form_of_the_file_is_idle,
    units_are_idle,
    bootstrap_agrees_with_the_sandwich,
    held_out_scores_are_those_of_new_people,
    population_is_near_the_truth,
    adapt_finds_a_shift,
    tracking_finds_the_correlation,
    a_smooth_beats_a_constant,
    gcrq_many_gives_the_same_fit,
    errors_follow_the_design,
    the_regressor_gives_the_same_fit,
]
