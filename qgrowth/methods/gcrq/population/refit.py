"""The refit of `gcrq` that gives the chart of a subject or site that it has not seen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from qgrowth.arrays import Array
from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.inference.held_out import held_out_scores
from qgrowth.methods.gcrq.options import GrowthOptions
from qgrowth.methods.gcrq.population.rows import population_sample
from qgrowth.results.base import bootstrap_of, curves_of, statistics_of
from qgrowth.results.fit import Fit
from qgrowth.results.reference import Reference
from qgrowth.scores.centiles import Scores
from qgrowth.smoothing.settings import SmoothingSettings


class Population:
    """Fits the model again without its penalised intercepts, when first asked to."""

    def __init__(
        self,
        curves: Curves,
        sample: Sample,
        options: GrowthOptions,
        fit_sample: Callable[[Sample, GrowthOptions], Fit],
    ) -> None:
        self.curves, self.sample, self.fit_sample = curves, sample, fit_sample
        # The user's function is not kept, since it may not pickle.
        self.constrained = options.constraints is not None
        self.options = replace(options, constraints=None, n_boot=0)

    @cached_property
    def pooled(self) -> tuple[Sample, dict[str, str]]:
        return population_sample(self.curves, self.sample)

    @cached_property
    def fit(self) -> Fit:
        sample, options = self.pooled[0], self.options
        if self.constrained:
            raise InputError(
                "population(), and held_out=True for whole subjects, cannot keep constraints=, "
                "which were stated for the fitted subjects. Fit again with cluster= in place of "
                "their intercepts."
            )
        if all(isinstance(spec.lam, int | float) for spec in sample.layout.smooths):
            # Only the intercepts had a lam to choose.
            labels = {name: codes for name, codes in sample.labels.items() if name != "folds"}
            sample, folds = replace(sample, labels=labels), SmoothingSettings.n_folds
            options = replace(options, select="hfs", folds=folds)
        if options.select != "hfs":
            # With a term fewer, the search may have nothing to go round.
            options = replace(options, max_iter=SmoothingSettings.max_iter)
        return self.fit_sample(sample, options)

    def held_out_scores(self, folds: Array) -> Scores:
        """Each row scored as one of a new subject."""
        return held_out_scores(bootstrap_of(self.fit), self.sample.y, folds)

    def reference(self) -> Reference:
        """The fit without its rows, whose responses may have been moved."""
        statistics = statistics_of(self.fit)
        notes = {"Population": "refitted without the intercepts", **self.pooled[1]}
        return Reference(curves_of(self.fit), replace(statistics, notes=notes | statistics.notes))
