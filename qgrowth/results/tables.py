"""A published table as a reference."""

from __future__ import annotations

from typing import Any

from qgrowth.arguments import checked_choice, known_keywords
from qgrowth.errors import InputError
from qgrowth.references.tables.form import FAMILIES, TAILS
from qgrowth.references.tables.reading import table_curves
from qgrowth.results.reference import Reference


@known_keywords
def from_table(
    table: Any,
    formula: str,
    *,
    family: str | None = None,
    tails: str | None = None,
    until: str | None = None,
) -> Reference:
    """A reference from a published table of L, M and S, of gamlss's parameters, or of centiles.

    Every column is used, is checked against the others, or is named in a warning. There is a
    warning too if S is implausible, or if the table is not smooth in age. Outside its range the
    table keeps the values of its edge, with a warning.

    Parameters
    ----------
    table : DataFrame or dict
        A column for each covariate, and either ``L``, ``M`` and ``S`` or two or more centiles with
        headers such as ``P3``, ``3rd``, ``0.03``, ``SD2neg`` or ``-2 SD``, in any letter case and
        row order. The output of `Reference.chart` and `Reference.lms` will do. Two rows at one age
        are a step, and at that age the second applies. With a column ``Delta``, as in the WHO's
        velocity tables, the parameters describe the measurement plus Delta.
    formula : str
        The names of the columns in the data to be scored, such as ``"height ~ age + sex"``. The
        table is interpolated along the numeric covariate with the most values, and along a second
        if the two make a full grid. Any other is a factor, as are codes such as 1 and 2 and
        anything in ``C()``.
    family : {"BCCG", "BCT", "BCPE"}, optional
        The distribution of gamlss whose parameters the table holds, as ``mu``, ``sigma``, ``nu``
        and ``tau``, or as ``M``, ``S``, ``L`` and ``tau``. BCCG has no ``tau``.
    tails : {"who", "cdc"}, optional
        ``"who"`` measures beyond 3 SD in units of the distance from 2 to 3 SD, as the WHO does for
        weight. ``"cdc"`` is the CDC's extended BMI above the 95th centile, from a column ``sigma``
        beside L, M and S.
    until : str, optional
        For limits by bands of age, the column of each band's end. A row then holds from its own
        age up to, but not including, that end.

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
    if family is not None:
        family = checked_choice("family", family, FAMILIES)
    if tails is not None:
        tails = checked_choice("tails", tails, TAILS)
    if family is not None and tails == "cdc":
        raise InputError(
            'tails="cdc" extends the plain formula of L, M and S, so it cannot go with '
            f'family="{family}". Leave one out.'
        )
    curves, statistics = table_curves(table, formula, family, tails, until)
    return Reference(curves, statistics)
