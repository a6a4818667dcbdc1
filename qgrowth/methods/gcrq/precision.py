"""How precise the curves would be in a study of another size.

Studies of three sizes are simulated from the pilot's chart and fitted as the pilot was. The
spread of their curves, in z, is then taken to be a power of the size:

    se_z(n) = se_z(pilot) * (n / pilot) ** -rate
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arguments import checked_count
from qgrowth.arrays import Array, evenly_spread
from qgrowth.curves.covariate_rows import CovariateRows
from qgrowth.curves.curves import Curves
from qgrowth.curves.grid import locate_grid, product_grid
from qgrowth.errors import InputError, warn
from qgrowth.formula import Sample
from qgrowth.frames.table import is_sequence
from qgrowth.memory import check_memory
from qgrowth.methods.gcrq.estimator import estimate_curves
from qgrowth.methods.gcrq.options import GrowthOptions
from qgrowth.methods.gcrq.population.components import VarianceComponents
from qgrowth.parallel import check_workers, run_tasks
from qgrowth.scores.centiles import values_at, z_scores
from qgrowth.scores.chart import beside
from qgrowth.smoothing.settings import SmoothingSettings
from qgrowth.warning_capture import caught_warnings

# The sizes that are simulated, as multiples of the pilot's.
MULTIPLES = np.array([0.25, 1.0, 4.0])
# With so many studies of each size, the simulation's own error in se_z is about 7%.
STUDIES = 32
# A line's error falls as n^-1/2. A smooth spends more degrees of freedom as n grows, but even one
# with a single derivative reaches n^-1/3.
RATES = (1 / 3, 1 / 2)
# The rate is measured at so many of the pilot's rows, so that it does not depend on `at`.
ROWS_FOR_RATE = 50
# `benchmarks.precision` tries sizes from a quarter of the pilot's to eight times it.
TRIED = (0.25, 8.0)


def precision_table(
    curves: Curves,
    sample: Sample,
    options: GrowthOptions,
    n: Any,
    at: Any,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> pd.DataFrame:
    """See `Fit.precision`."""
    check_workers(n_jobs, progress)
    sizes = _checked_sizes(n, len(sample.y))
    _check_model(curves)
    grid = product_grid(curves, at)
    # Every study's scores are kept, and the table has five or more columns for each size.
    check_memory(
        len(grid) * len(curves.tau) * (len(MULTIPLES) * STUDIES + 5 * len(sizes)),
        f"precision() at {len(grid):,} rows",
        "Give fewer values in at=, or fewer n.",
    )
    asked = locate_grid(curves, grid)
    some = np.argsort(sample.sampling.ranks)[evenly_spread(ROWS_FOR_RATE, len(sample.y))]
    spread_out = curves.locate(sample.columns, len(sample.y)).take(some)

    # A simulated study has no fold labels, and is fitted quietly by one worker.
    folds = options.folds if isinstance(options.folds, int) else SmoothingSettings.n_folds
    pilot = Pilot(curves, sample, replace(options, folds=folds, n_jobs=1, progress=False))
    streams = np.random.SeedSequence(checked_count("seed", seed, 0, 2**64)).spawn(
        len(MULTIPLES) * STUDIES
    )
    studies = run_tasks(
        partial(pilot.scores_of_study, (asked, spread_out)),
        zip(np.repeat(MULTIPLES, STUDIES), streams, strict=True),
        n_jobs=n_jobs,
        progress=progress,
        description="Simulated studies",
    )
    multiples, errors = _errors_by_size(studies)
    rate = _rate(multiples, errors[:, len(grid) :])

    # Each size gives an estimate of the error at the pilot's size. They are averaged as variances.
    at_pilot = errors[:, : len(grid)] * multiples[:, None, None] ** rate
    at_pilot = np.sqrt(np.mean(at_pilot**2, axis=0))
    at_pilot[_on_a_bound(curves, asked)] = np.nan
    se_z = at_pilot.T * (sizes[:, None, None] / len(sample.y)) ** -rate

    size, curve, row = np.indices(se_z.shape).reshape(3, -1)
    results = {"n": sizes[size], "tau": curves.tau[curve], "se_z": se_z.ravel()}
    table = beside(grid.take(row), results)
    return table[["n", *table.columns.drop("n")]]


def _checked_sizes(n: Any, pilot_size: int) -> Array:
    given = list(n) if is_sequence(n) else [n]
    if not given:
        raise InputError("n is empty. Give one or more numbers of rows, such as [500, 1000].")
    sizes = np.array([checked_count("n", size, 2) for size in given])
    least, most = (multiple * pilot_size for multiple in TRIED)
    if sizes.min() < np.floor(least) or sizes.max() > most:
        warn(
            f"A pilot of {pilot_size:,} rows tells most about studies of {least:,.0f} to "
            f"{most:,.0f}. For other sizes, se_z is an extrapolation."
        )
    return sizes


def _check_model(curves: Curves) -> None:
    for term in curves.terms:
        if term.kind == "levels":
            raise InputError(
                f"precision() cannot tell whether a larger study has more levels of {term.label} "
                "or more rows in each. Fit the pilot without that term, with cluster= in its place."
            )


def _errors_by_size(studies: list[Array | None]) -> tuple[Array, Array]:
    """The multiples at which most studies could be fitted, and the SD of z there."""
    multiples = []
    errors = []
    for k, multiple in enumerate(MULTIPLES):
        fitted = [z for z in studies[k * STUDIES : (k + 1) * STUDIES] if z is not None]
        if len(fitted) > STUDIES / 2:
            multiples.append(multiple)
            errors.append(np.std(fitted, axis=0, ddof=1))
    if len(multiples) < 2:
        raise InputError(
            "Most of the studies simulated from this pilot could not be fitted, as happens when "
            "a level has very few rows. Merge rare levels, or use a simpler model."
        )
    return np.array(multiples), np.array(errors)


def _rate(multiples: Array, errors: Array) -> float:
    """The power of the size at which the `errors`, (sizes, rows, tau), typically fall."""
    errors = errors.reshape(len(multiples), -1)
    errors = errors[:, (errors > 0).all(axis=0)]
    if not errors.size:
        return RATES[1]
    slope, _ = np.polyfit(np.log(multiples), np.log(errors).mean(axis=1), 1)
    return float(np.clip(-slope, *RATES))


def _on_a_bound(curves: Curves, located: CovariateRows) -> Array:
    if not curves.response.bounded:
        return np.zeros((len(located.usable), len(curves.tau)), dtype=bool)
    return curves.response.censored(curves.quantiles(located)) != 0


@dataclass(frozen=True, eq=False)
class Pilot:
    """A fit that stands for the population, and the studies that can be drawn from it."""

    curves: Curves
    sample: Sample
    options: GrowthOptions

    @cached_property
    def population(self) -> Curves:
        """The pilot's chart of the underlying measure, in which no values are tied by steps."""
        response = replace(self.curves.response.underlying, rounding=0.0)
        return replace(self.curves, response=response)

    @cached_property
    def located(self) -> CovariateRows:
        return self.curves.locate(self.sample.columns, len(self.sample.y))

    @cached_property
    def design_effects(self) -> tuple[Array, float]:
        """Each unit's stratum effect in z, and the variance of z between clusters in a stratum."""
        sampling = self.sample.sampling
        if sampling.independent:
            return np.zeros(sampling.n_units), 0.0
        z = z_scores(self.curves, self.located, self.sample.y).z
        # A wild value must not set a variance.
        z = np.clip(z, -4, 4)
        z = z / np.sqrt(np.average(z**2, weights=sampling.weights))
        strata = VarianceComponents(z, sampling.unit_strata[sampling.units], sampling.weights)
        effects = strata.means - np.average(z, weights=sampling.weights)

        between_clusters = 0.0
        if sampling.clusters is not None:
            # The strata's own means have taken some of the spread between their clusters.
            within_strata = z - strata.means[strata.codes]
            clusters = VarianceComponents(within_strata, sampling.units, sampling.weights)
            between_clusters = min(clusters.between / sampling.freedom_per_unit, 1.0)
        return effects[sampling.unit_strata], between_clusters

    def scores_of_study(
        self, rows: tuple[CovariateRows, ...], task: tuple[float, np.random.SeedSequence]
    ) -> Array | None:
        """The true z of one simulated study's curves, (all the rows, tau); None if it fails."""
        multiple, stream = task
        study = self._study(multiple, np.random.default_rng(stream))
        try:
            with caught_warnings():
                response = self.options.response(study)
                estimate = estimate_curves(study, response, self.options)
                coefs = estimate.coefs
        except InputError:
            if multiple > 1:
                raise
            # A small study may have too few rows for some term.
            return None

        truth = self.population
        fitted = Curves(truth.layout, estimate.model.terms, truth.tau, coefs, truth.response)
        parts = []
        for located in rows:
            quantiles = fitted.quantiles(located)
            parts.append(np.column_stack([z_scores(truth, located, q).z for q in quantiles.T]))
        return np.vstack(parts)

    def _study(self, multiple: float, rng: np.random.Generator) -> Sample:
        """The pilot's units, repeated or thinned out, with new responses."""
        sample = self.sample
        sampling = sample.sampling
        units = self._drawn_units(multiple, rng)
        rows, copies = _rows_of_units(sampling.units, sampling.ranks, units)

        # A z-score is the sum of its stratum's effect, its cluster's, and its own.
        stratum_effects, between_clusters = self.design_effects
        fixed = stratum_effects[sampling.units]
        own_variance = 1 - between_clusters - np.average(fixed**2, weights=sampling.weights)
        z = fixed[rows] + np.sqrt(between_clusters) * rng.normal(size=len(units))[copies]
        z += np.sqrt(max(own_variance, 0)) * rng.normal(size=len(rows))

        response = self.curves.response
        underlying = values_at(self.population, self.located.take(rows), z[:, None])[:, 0]
        return replace(
            sample,
            index=pd.RangeIndex(len(rows)),
            columns={name: values[rows] for name, values in sample.columns.items()},
            values={name: values[rows] for name, values in sample.values.items()},
            y=response.recorded(response.forward(underlying)),
            weights=sample.weights[rows],
            labels={} if sampling.clusters is None else {"cluster": copies},
        )

    def _drawn_units(self, multiple: float, rng: np.random.Generator) -> Array:
        """Every unit so many times, or that share of the units, spread evenly over the strata."""
        sampling = self.sample.sampling
        shuffled = np.lexsort([rng.random(sampling.n_units), sampling.unit_strata])
        steps = np.arange(max(round(multiple * sampling.n_units), 2))
        places = ((steps + rng.random()) / len(steps) * sampling.n_units).astype(np.intp)
        return shuffled[places]


def _rows_of_units(units: Array, ranks: Array, drawn: Array) -> tuple[Array, Array]:
    """The rows of the `drawn` units, and for each the place of its unit among those."""
    by_unit = np.lexsort([ranks, units])
    sizes = np.bincount(units)
    starts = np.cumsum(sizes) - sizes
    copies = np.repeat(np.arange(len(drawn)), sizes[drawn])
    within = np.arange(len(copies)) - np.searchsorted(copies, copies)
    return by_unit[starts[drawn][copies] + within], copies
