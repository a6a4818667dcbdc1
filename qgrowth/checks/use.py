"""Warnings for a reference in use. They need no training rows, so a loaded one gives them too."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qgrowth.arrays import Array
from qgrowth.checks.finding import stretch_text
from qgrowth.checks.terms import one_subjects_spread
from qgrowth.curves.curves import Curves
from qgrowth.curves.typical import main_covariate, subject_factors
from qgrowth.errors import CheckWarning, warn

FEWEST_ROWS = 5
# The median z of n new rows may reach FAR_Z + FEW_ROWS_Z / n, since a few may all be patients.
FAR_Z = 2.5
FEW_ROWS_Z = 8


def warn_of_far_data(curves: Curves, z: Array) -> None:
    """Warn when new rows as a whole are too far from the reference to share its units."""
    z = z[~np.isnan(z)]
    if len(z) < FEWEST_ROWS:
        return
    median = np.partition(z, len(z) // 2)[len(z) // 2]
    if abs(median) > FAR_Z + FEW_ROWS_Z / len(z):
        layout, along, span = curves.layout, main_covariate(curves), ""
        if along is not None:
            ends = np.array(curves.support.bulk(layout.covariates[along]))
            span = f", which covers {stretch_text(layout, along, ends)}"
        warn(
            f"These {len(z):,} rows as a whole lie far {'below' if median < 0 else 'above'} the "
            f"reference: their median z is {median:.3g}. Check that {layout.response} and the "
            f"covariates are in the units of the reference{span}. Ages in months on a chart in "
            "years do this.",
            CheckWarning,
        )


def warn_of_one_subject(curves: Curves, at: Any) -> None:
    """Warn when a table or plot stands for one subject although `at` asked for none."""
    if not curves.distribution.of_model:
        return
    if isinstance(at, Mapping | pd.DataFrame) and any(
        name in at for name in subject_factors(curves)
    ):
        return
    for finding in one_subjects_spread(curves):
        warn(str(finding), CheckWarning)
