"""Opening a saved file as the result that it holds."""

from __future__ import annotations

import os
from typing import Any

from qgrowth.memory import explains_memory
from qgrowth.methods.sheet.result import SheetReference
from qgrowth.results.reference import Reference
from qgrowth.results.tracking import Tracking
from qgrowth.storage import files


@explains_memory
def load(path: str | os.PathLike[str]) -> Reference | Any:
    """Open a reference that `save` wrote.

    The file need not be trusted: every part is checked, and using it runs nothing but arithmetic
    and a fixed list of functions on your columns.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Reference or Tracking
        It predicts, scores, tabulates and plots as the original did. It has no training rows,
        and so no residuals or bands. A sheet keeps `cdf`, `density` and `plot_sheet`. The file of
        a `Tracking` gives a `Tracking`.

    Raises
    ------
    InputError
        If the file is damaged, too large, or of a newer format.
    """
    curves, statistics, correlation = files.load(path)
    is_sheet = statistics.model == "quantile_sheet"
    # A sheet's own methods need its spline in tau, and a covariate along which to draw.
    reference: Reference
    if is_sheet and curves.tau_spline and curves.layout.covariates:
        reference = SheetReference(curves, statistics)
    else:
        reference = Reference(curves, statistics)
    if correlation is None:
        return reference
    return Tracking(reference, correlation)
