"""Growth charts and smooth quantile regression."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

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
from qgrowth.models.many import gcrq_many
from qgrowth.models.periodogram import quantile_periodogram
from qgrowth.models.sheet import quantile_sheet
from qgrowth.models.sqr import sqr
from qgrowth.results.fit import Fit
from qgrowth.results.growth import GrowthFit
from qgrowth.results.many import ManyFits
from qgrowth.results.periodogram import QuantilePeriodogram
from qgrowth.results.reference import Reference
from qgrowth.results.saving import load
from qgrowth.results.sheet import SheetFit
from qgrowth.results.sqr import SplineQuantileFit
from qgrowth.results.summary import Summary

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "ExtrapolationWarning",
    "Fit",
    "GrowthFit",
    "InputError",
    "ManyFits",
    "QGrowthError",
    "QGrowthWarning",
    "QuantilePeriodogram",
    "Reference",
    "SheetFit",
    "SolverError",
    "SplineQuantileFit",
    "Summary",
    "datasets",
    "gcrq",
    "gcrq_many",
    "load",
    "quantile_periodogram",
    "quantile_sheet",
    "sqr",
]


def __getattr__(name: str) -> _ModuleType:
    """Load `qgrowth.sklearn`, and so scikit-learn, only when it is asked for."""
    if name == "sklearn":
        return _import_module("qgrowth.sklearn")
    raise AttributeError(f"module 'qgrowth' has no attribute {name!r}")
