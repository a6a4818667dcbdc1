"""Growth charts and smooth quantile regression."""

from qgrowth import datasets
from qgrowth.errors import (
    ConvergenceWarning,
    ExtrapolationWarning,
    InputError,
    QGrowthError,
    QGrowthWarning,
    SolverError,
)
from qgrowth.models.gcrq import gcrq
from qgrowth.models.periodogram import quantile_periodogram
from qgrowth.models.sheet import quantile_sheet
from qgrowth.models.sqr import sqr
from qgrowth.results.fit import Fit
from qgrowth.results.growth import GrowthFit
from qgrowth.results.reference import Reference
from qgrowth.results.saving import load

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "ExtrapolationWarning",
    "Fit",
    "GrowthFit",
    "InputError",
    "QGrowthError",
    "QGrowthWarning",
    "Reference",
    "SolverError",
    "datasets",
    "gcrq",
    "load",
    "quantile_periodogram",
    "quantile_sheet",
    "sqr",
]
