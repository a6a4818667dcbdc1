"""The part that each column of a table plays. Each is used, checked, or named in a warning."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qgrowth.errors import InputError, warn
from qgrowth.frames.table import Table
from qgrowth.messages import folded, listing
from qgrowth.references.tables import headers
from qgrowth.references.tables.form import Form

LMS = ("L", "M", "S")
GAMLSS_NAMES = {"L": "nu", "M": "mu", "S": "sigma"}
# The WHO's headers for the product of M and S.
SD_HEADERS = ("sd", "stdev")
# Columns that only remark on their row: how closely `Reference.lms` follows the fitted curves,
# and whether the WHO measured length or height.
REMARKS = ("departure", "departure_z", "loh", "lorh")
# The confidence limits of `Reference.intervals` are remarks too.
REMARKS_ON_LIMITS = ("lower_ci_low", "lower_ci_high", "upper_ci_low", "upper_ci_high")
# What to do with the columns that mean something under an option.
ADVICE = {
    "tau": 'If tau is the kurtosis of a gamlss model, pass family="BCT" or family="BCPE".',
    "sigma": 'If sigma is that of the CDC\'s extended BMI, pass tails="cdc".',
    "nu": 'If mu, sigma and nu are gamlss\'s, pass family="BCCG", "BCT" or "BCPE".',
}


@dataclass(frozen=True, eq=False)
class Roles:
    """The headers of a table, other than its covariates, by the part that they play."""

    form: Form
    used: list[str]
    """The columns of the cells, in the order of the form."""
    lines: dict[str, float]
    """Centile and SD lines that the parameters must agree with, and their z-scores."""
    sd: str | None
    """A column that must be M times S."""
    unused: list[str]


def assign_roles(
    table: Table, covariates: Sequence[str], unit: object, family: str | None, tails: str | None
) -> Roles:
    """Use the table's parameters if it has L, M and S, and otherwise its centiles."""
    names = [name for name in table.names if name not in covariates]
    headers.refuse_renamed_repeats(names)
    names = [name for name in names if not _says_nothing(table, name)]

    found = _find(names, {letter: letter for letter in LMS})
    if family is not None and len(found) < len(LMS):
        found |= _find(names, GAMLSS_NAMES)
    if len(found) == len(LMS) or family is not None or tails == "cdc":
        return _roles_of_parameters(table, names, found, unit, family, tails)
    return _roles_of_centiles(table, names, found, unit, tails)


def _says_nothing(table: Table, name: str) -> bool:
    """Whether a column is a known remark, or the row numbers or empty margin of a spreadsheet."""
    if folded(name) in REMARKS + REMARKS_ON_LIMITS:
        return True
    if not name.startswith("Unnamed: "):
        return False
    column = table[name]
    are_row_numbers = pd.api.types.is_integer_dtype(column) and column.is_unique
    return bool(are_row_numbers or column.isna().all())


def _find(names: Sequence[str], spellings: dict[str, str]) -> dict[str, str]:
    """The header of each of the parameters that the table has, in any letter case."""
    found = {}
    for parameter, spelling in spellings.items():
        alike = [name for name in names if folded(name) == folded(spelling)]
        if len(alike) > 1:
            raise headers.ambiguous(alike[1], f"the table has {alike[0]!r} too")
        if alike:
            found[parameter] = alike[0]
    return found


def _roles_of_parameters(
    table: Table,
    names: list[str],
    found: dict[str, str],
    unit: object,
    family: str | None,
    tails: str | None,
) -> Roles:
    others = [name for name in names if name not in found.values()]
    found = found | _find(others, {name: name for name in ("tau", "sigma", "Delta")})
    form = Form(family=family, tails=tails, delta="Delta" in found)
    lacking = [parameter for parameter in form.parameters if parameter not in found]
    if lacking:
        raise _lacks_parameters(table, form, lacking)

    used = [found[parameter] for parameter in form.parameters]
    others = [name for name in names if name not in used]
    sd = next((name for name in others if folded(name) in SD_HEADERS), None)
    try:
        lines = headers.line_scores(others, unit)
    except InputError:
        # The parameters suffice, so lines with ambiguous headers are only named as unused.
        lines = {}
    unused = [name for name in others if name != sd and name not in lines]
    return Roles(form, used, lines, sd, unused)


def _lacks_parameters(table: Table, form: Form, lacking: list[str]) -> InputError:
    option = f'family="{form.family}"' if form.family else f'tails="{form.tails}"'
    needs = f"{option} needs the columns {listing(form.parameters)}"
    if form.family:
        needs += ", or gamlss's 'nu', 'mu' and 'sigma' for the first three"
    return InputError(
        f"{needs}, but the table has no {listing(lacking)}. Its columns are {listing(table.names)}."
    )


def _roles_of_centiles(
    table: Table, names: list[str], found: dict[str, str], unit: object, tails: str | None
) -> Roles:
    lines = headers.line_scores(names, unit)
    headers.refuse_repeated_lines(lines)
    unused = [name for name in names if name not in lines]
    for name in unused:
        # This may be one of the centiles, which would change the scores near it.
        if re.search(r"\d", name) and not name.startswith("Unnamed: "):
            raise headers.ambiguous(name, "it has a number, but is no known spelling of a centile")
    if len(lines) < 2:
        raise _lacks_curves(table, names, found)
    form = Form(z=np.array(list(lines.values())), tails=tails)
    return Roles(form, list(lines), {}, None, unused)


def _lacks_curves(table: Table, names: list[str], found: dict[str, str]) -> InputError:
    lacking = [letter for letter in LMS if letter not in found]
    problem = f"no column {listing(lacking)}" if found else "no L, M and S"
    sentences = [
        f"The table has {problem}, nor two or more centiles with headers such as "
        f"{headers.SPELLINGS}."
    ]
    spellings = {folded(name) for name in names}
    if {"mu", "sigma"} <= spellings:
        sentences.append(ADVICE["nu"])
    if {"lower", "upper"} <= spellings:
        sentences.append("Rename lower and upper as the centiles they are, such as 'P2.5'.")
    sentences.append(f"Its columns are {listing(table.names)}.")
    return InputError(" ".join(sentences))


def warn_of_unused(unused: Sequence[str], ends: Sequence[str]) -> None:
    """Name the columns that play no part. Those in `ends` may hold the ends of bands of age."""
    if not unused:
        return
    spellings = {folded(name) for name in unused}
    if "nu" in spellings:
        advice = [ADVICE["nu"]]
    else:
        advice = [ADVICE[name] for name in ADVICE if name in spellings]
    if ends:
        advice.append(f"If each row holds for a band that ends there, pass until={ends[0]!r}.")
    if not advice:
        advice.append("If one tells groups apart, as sex does, add it to the formula.")
    columns = "column" if len(unused) == 1 else "columns"
    warn(
        f"The scores make no use of the table's {columns} {listing(unused)}. {' '.join(advice)} "
        "Drop any that does not matter."
    )
