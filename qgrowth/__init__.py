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
from qgrowth.methods.gcrq.entry import gcrq
from qgrowth.methods.gcrq.result import GrowthFit
from qgrowth.methods.many.entry import gcrq_many
from qgrowth.methods.many.result import ManyFits
from qgrowth.methods.periodogram.entry import quantile_periodogram
from qgrowth.methods.periodogram.result import QuantilePeriodogram
from qgrowth.methods.sheet.entry import quantile_sheet
from qgrowth.methods.sheet.result import SheetFit
from qgrowth.methods.sqr.entry import sqr
from qgrowth.methods.sqr.result import SplineQuantileFit
from qgrowth.results.fit import Fit
from qgrowth.results.reference import Reference
from qgrowth.results.summary import Summary
from qgrowth.storage.files import load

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
