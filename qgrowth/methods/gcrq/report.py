"""The statistics of a `gcrq` fit: its tables in the data's units, and the lines of its summary."""

from __future__ import annotations

from qgrowth.curves.statistics import FitStatistics
from qgrowth.formula import Sample
from qgrowth.methods.gcrq.estimate import Estimate
from qgrowth.response import Response
from qgrowth.results.report import make_statistics


def growth_statistics(estimate: Estimate, sample: Sample, response: Response) -> FitStatistics:
    model = estimate.model
    report = estimate.report
    # The solver's coefficients have no units; the reported ones are in those of the data.
    names, to_params = model.reported_coefficients()
    params = to_params @ estimate.coefs

    # Each table is the names of its rows, and values with a column for each tau.
    penalty_labels = tuple(penalty.label for _, penalty in model.penalised)
    tables = {
        "params": (names, params),
        "lambdas": (penalty_labels, report.lambdas.T),
        "edf": (penalty_labels, report.edf.T),
    }
    return make_statistics(
        "gcrq",
        sample,
        model.terms,
        response,
        converged=report.converged,
        tables=tables,
        totals=report.totals,
        notes=report.notes,
    )
