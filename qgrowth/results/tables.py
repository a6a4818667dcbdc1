"""A published table as a reference."""

from __future__ import annotations

from typing import Any

from qgrowth.arguments import checked_choice, known_keywords
from qgrowth.references.tables.reading import table_curves
from qgrowth.results.reference import Reference


@known_keywords
def from_table(table: Any, formula: str, *, tails: str | None = None) -> Reference:
    """A reference from a published table of L, M and S, or of centiles.

    Parameters
    ----------
    table : DataFrame or dict
        A column for each covariate, and either ``L``, ``M`` and ``S`` or two or more centiles with
        headers such as ``P3``, ``3rd``, ``0.03``, ``SD2neg`` or ``-2 SD``, in any letter case and
        row order. The output of `Reference.chart` and `Reference.lms` will do. Two rows at one age
        are a step, and at that age the second applies.
    formula : str
        The names of the columns in the data to be scored, such as ``"height ~ age + sex"``. The
        table is interpolated along the numeric covariate with the most values; any other is a
        factor.
    tails : {"who"}, optional
        Beyond 3 SD, measure in units of the distance from 2 to 3 SD, as the WHO does for weight.

    Returns
    -------
    Reference

    Examples
    --------
    >>> import qgrowth as qg
    >>> table = {"age": [2, 3], "L": [1, 1], "M": [87.0, 96.0], "S": [0.04, 0.04]}
    >>> reference = qg.from_table(table, "height ~ age")
    >>> reference.centiles({"age": 3, "height": 92.16})["z"].round(2).tolist()
    [-1.0]
    """
    who_tails = tails is not None and checked_choice("tails", tails, ("who",)) == "who"
    return Reference(*table_curves(table, formula, who_tails))
