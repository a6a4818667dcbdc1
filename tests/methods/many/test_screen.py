import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import qgrowth as qg
from qgrowth.methods.many.entry import gcrq_many
from qgrowth.methods.many.screening import larger_count_pvalue, reference_error

pytestmark = pytest.mark.filterwarnings("ignore::qgrowth.errors.ExtrapolationWarning")
NAMES = [f"r{k}" for k in range(60)]


def people(n, seed):
    rng = np.random.default_rng(seed)
    age = rng.uniform(7, 25, n)
    values = np.sin(age / 5)[:, None] + rng.normal(size=(n, len(NAMES)))
    return pd.DataFrame(values, columns=NAMES).assign(age=age)


@pytest.fixture(scope="module")
def fits():
    return gcrq_many("~ ps(age)", people(128, 0), responses=NAMES, tau=[0.1, 0.9])


@settings(max_examples=30)
@given(
    st.integers(1, 14),
    st.floats(0, 1),
    st.tuples(st.floats(0.01, 0.45), st.floats(0.01, 0.45)),
    st.sampled_from([np.inf, 5.0, 128.0]),
)
def test_pvalues_are_sums_over_every_outcome(n, share, tails, size):
    statistic, chances = round(share * n), np.array([*tails, 1 - sum(tails)])
    counts = np.array([(a, b, n - a - b) for a in range(n + 1) for b in range(n + 1 - a)])
    if np.isinf(size):
        mass = stats.multinomial.pmf(counts, n, chances)
    else:
        mass = stats.dirichlet_multinomial.pmf(counts, size * chances, n)
    expected = mass[counts[:, :2].max(axis=1) >= statistic].sum()
    found = larger_count_pvalue(statistic, n, np.array(tails), size)
    assert found == pytest.approx(expected, rel=1e-8, abs=0)


def test_counts_pvalues_and_false_discovery_rates(fits):
    cases = people(46, 1)
    cases.loc[:9, "r2"], cases["r3"] = np.nan, np.nan
    cases["r0"] += 2
    cases["r1"] -= 2
    table = fits.screen(cases, curve_error=False)
    for name in NAMES[:6]:
        curves, y = fits[name].predict(cases), cases[name]
        counts = [y.count(), (y < curves[0.1]).sum(), (y > curves[0.9]).sum()]
        assert table.loc[name, ["n", "below", "above"]].tolist() == counts
    tested = table.drop("r3").sort_values("pvalue")
    step_up = (tested.pvalue * len(tested) / np.arange(1, len(tested) + 1))[::-1].cummin()[::-1]
    np.testing.assert_allclose(tested.fdr, step_up)
    assert table.loc["r3", ["pvalue", "fdr"]].isna().all()
    assert list(fits.screen(cases).query("fdr < 0.05").index) == ["r0", "r1"]


def test_the_error_of_the_curves_keeps_the_null_rate(fits):
    cases = people(500, 2)
    assert (fits.screen(cases).pvalue < 0.05).mean() <= 0.1
    assert (fits.screen(cases, curve_error=False).pvalue < 0.05).mean() > 0.3


def test_a_line_has_the_leverage_of_least_squares():
    controls, age = people(128, 3), np.array([8.0, 9.0, 12.0])
    fit = qg.gcrq("r0 ~ age", controls, tau=[0.1, 0.9])
    located = fit._people({"age": age, "r0": 0})[1]
    leverage, size = reference_error(fit, fit._curves.design(located))
    design = np.vander(controls.age, 2)
    hat = np.vander(age, 2) @ np.linalg.solve(design.T @ design, np.vander(age, 2).T)
    np.testing.assert_allclose(
        [*leverage, 1 / size], [*[np.diag(hat).mean()] * 2, hat.mean()], 1e-6
    )


def test_cases_on_a_floor_are_not_below_it():
    controls, cases = (people(200, seed).clip(lower=0) for seed in (4, 5))
    fits = gcrq_many("~ age", controls, responses=["r0"], tau=[0.05, 0.9], bounds=(0, None))
    assert (cases.r0 == 0).sum() > 50
    assert fits.screen(cases).loc["r0", "below"] == 0


def test_one_curve_cannot_screen():
    with pytest.raises(qg.InputError, match="a lower and an upper"):
        gcrq_many("~ age", people(50, 0), responses=["r0"], tau=0.9).screen(people(9, 1))


def size_of_reference(controls, **design):
    fit = qg.gcrq("r0 ~ age", controls, tau=[0.1, 0.9], **design)
    _, located, _ = fit._people({"age": [8.0, 16.0, 24.0], "r0": 0})
    return reference_error(fit, fit._curves.design(located))[1]


def test_a_cluster_counts_for_as_many_rows_as_it_is_worth():
    controls = people(1200, 6).assign(site=np.arange(1200) % 40, row=np.arange(1200))
    independent = size_of_reference(controls)
    copied = size_of_reference(pd.concat([controls] * 4), cluster="row")
    assert copied == pytest.approx(independent, rel=0.01)
    assert size_of_reference(controls, cluster="site") > 0.6 * independent


def test_strata_take_out_the_differences_between_them():
    controls = people(1200, 7).assign(site=np.arange(1200) % 40, region=np.arange(1200) % 4)
    controls["r0"] += controls.region
    clustered = size_of_reference(controls, cluster="site")
    assert size_of_reference(controls, cluster="site", strata="region") > 3 * clustered
