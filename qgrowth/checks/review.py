"""All the checks of a fit: as a table on request, and the grave findings as warnings."""

from __future__ import annotations

import pandas as pd

from qgrowth.checks import labels, shapes, shares, support, terms, values
from qgrowth.checks.fitted import Fitted
from qgrowth.curves.curves import Curves
from qgrowth.errors import CheckWarning, warn
from qgrowth.formula import Sample

OF_THE_DATA = (
    values.doubtful_numbers,
    labels.missing_labels,
    labels.rare_levels,
    terms.numeric_by,
    terms.plane_for_a_surface,
    support.thin_tails,
    support.few_children,
)
OF_THE_CURVES = (
    values.far_for_their_age,
    shapes.below_zero,
    shapes.beyond_all_data,
    shares.wrong_shares,
)
"""With the last, the checks that can find something grave. Every fit runs them."""
ON_REQUEST = (
    terms.within_subjects,
    support.sparse_stretches,
    shapes.carried_off,
    shapes.pinched,
    shapes.crossed,
    shares.wrong_shares_by_age,
)
COLUMNS = ["finding", "where", "advice"]


def warn_of_grave_findings(curves: Curves, sample: Sample) -> None:
    """Give a warning for each grave finding."""
    fitted = Fitted(curves, sample)
    # Evaluating the curves at every row is slow, so that is done only to confirm a suspicion.
    few = fitted.thinned()
    suspected = [c for c in OF_THE_CURVES if few is fitted or any(f.grave for f in c(few))]
    for check in (*OF_THE_DATA, *suspected):
        for finding in check(fitted):
            if finding.grave:
                warn(str(finding), CheckWarning)


def findings_table(curves: Curves, sample: Sample) -> pd.DataFrame:
    """A row for each finding, the grave ones first."""
    fitted = Fitted(curves, sample)
    checks = *OF_THE_DATA, *OF_THE_CURVES, *ON_REQUEST
    found = [finding for check in checks for finding in check(fitted)]
    found.sort(key=lambda finding: not finding.grave)
    return pd.DataFrame([finding[:3] for finding in found], columns=COLUMNS, dtype=str)
