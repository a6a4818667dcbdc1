"""The statistics of a `gcrq` fit: its tables in the data's units, and the lines of its summary."""

from __future__ import annotations

from qgrowth.curves.statistics import FitStatistics
from qgrowth.formula import Sample
from qgrowth.methods.gcrq.estimate import Estimate
from qgrowth.response import Response
from qgrowth.results.report import make_statistics


def growth_statistics(estimate: Estimate, sample: Sample, response: Response) -> FitStatistics:
    names, to_params = estimate.model.reported_coefficients()
    labels = tuple(penalty.label for _, penalty in estimate.model.penalised)
    report = estimate.report
    return make_statistics(
        "gcrq",
        sample,
        estimate.model.terms,
        response,
        converged=report.converged,
        tables={
            "params": (names, to_params @ estimate.coefs),
            "lambdas": (labels, report.lambdas.T),
            "edf": (labels, report.edf.T),
        },
        totals=report.totals,
        notes=report.notes,
    )
