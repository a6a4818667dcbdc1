"""The refit of `gcrq` that gives the chart of a subject or site that it has not seen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError
from qgrowth.formula import Sample
from qgrowth.methods.gcrq.kept_options import KeptOptions
from qgrowth.methods.gcrq.options import GrowthOptions
from qgrowth.methods.gcrq.population.rows import population_sample
from qgrowth.results.base import curves_of, statistics_of
from qgrowth.results.fit import Fit
from qgrowth.results.reference import Reference
from qgrowth.smoothing.settings import SmoothingSettings


class Population:
    """Fits the model again without its penalised intercepts, when first asked to."""

    def __init__(
        self,
        curves: Curves,
        sample: Sample,
        options: KeptOptions,
        fit_sample: Callable[[Sample, GrowthOptions], Fit],
    ) -> None:
        self.curves = curves
        self.sample = sample
        self.options = options
        self.fit_sample = fit_sample

    @cached_property
    def pooled(self) -> tuple[Sample, dict[str, str]]:
        return population_sample(self.curves, self.sample)

    @cached_property
    def fit(self) -> Fit:
        sample, _ = self.pooled
        options = self.options.for_refits
        if options.constraints is not None:
            raise InputError(
                "population(), and held_out=True for whole subjects, cannot keep constraints=, "
                "which were stated for the fitted subjects. Fit again with cluster= in place of "
                "their intercepts."
            )
        if all(isinstance(spec.lam, int | float) for spec in sample.layout.smooths):
            # Only the intercepts had a lam to choose.
            labels = {name: codes for name, codes in sample.labels.items() if name != "folds"}
            sample = replace(sample, labels=labels)
            options = replace(options, select="hfs", folds=SmoothingSettings.n_folds)
        if options.select != "hfs":
            # With a term fewer, the search may have nothing to go round.
            options = replace(options, max_iter=SmoothingSettings.max_iter)
        return self.fit_sample(sample, options)

    def reference(self) -> Reference:
        """The fit without its rows, whose responses may have been moved."""
        statistics = statistics_of(self.fit)
        notes = {"Population": "refitted without the intercepts", **self.pooled[1]}
        return Reference(curves_of(self.fit), replace(statistics, notes=notes | statistics.notes))
