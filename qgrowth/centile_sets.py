"""The sets of centiles that clinics use, and what they call each one."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from qgrowth.arrays import Array

SETS = {
    # Cole (1994): two thirds of a standard deviation apart.
    "uk": special.ndtr(np.arange(-4, 5) * 2 / 3),
    # The centiles printed on the WHO's charts, and on the CDC's.
    "who": np.array([0.03, 0.15, 0.5, 0.85, 0.97]),
    "cdc": np.array([0.03, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.97]),
}
UK_NAMES = ("0.4th", "2nd", "9th", "25th", "50th", "75th", "91st", "98th", "99.6th")
# In z-scores, which are reported to two decimals by convention.
NAME_PRECISION = 0.005


def centile_names(tau: Array) -> list[str]:
    """Each level's name. Curves of a UK chart go by the rounded names printed on it."""
    distance = np.abs(tau[:, None] - SETS["uk"])
    all_are_uk = distance.min(axis=1).max() < 1e-9  # equal but for rounding
    if all_are_uk:
        return [UK_NAMES[place] for place in distance.argmin(axis=1)]
    return [centile_name(level) for level in tau]


def centile_headers(tau: Array) -> list[str]:
    """The names of the levels as the headers of a table, from which the levels can be read back.

    A reader takes '2nd' for -2 SD among all nine names of a UK chart, and otherwise for 2%. Where
    that would mislead, the exact centile follows in brackets.
    """
    names = centile_names(tau)
    if tuple(names) == UK_NAMES:
        implied = SETS["uk"]
    else:
        implied = np.array([float(name[:-2]) / 100 for name in names])
    error = np.abs(special.ndtri(implied) - special.ndtri(tau))
    if error.max() < NAME_PRECISION and len(set(names)) == len(names):
        return names
    exact = [np.format_float_positional(100 * level, precision=8, trim="-") for level in tau]
    return [f"{name} ({percent}%)" for name, percent in zip(names, exact, strict=True)]


def z_headers(z: Array) -> list[str]:
    """The names of SD lines as the headers of a table, with a minus that any spreadsheet reads."""
    names = [z_name(score).replace("\N{MINUS SIGN}", "-") for score in z]
    if len(set(names)) == len(names):
        return names
    return [f"{np.format_float_positional(score, sign=True, trim='-')} SD" for score in z]


def centile_name(tau: float) -> str:
    """0.03 as "3rd", 0.996 as "99.6th"."""
    number = f"{100 * tau:.6g}"
    if len(number) > 5:
        # Keep three significant digits of the distance from 0 or from 100.
        tail = 100 * min(tau, 1 - tau)
        decimals = 2 - math.floor(math.log10(tail))
        number = f"{100 * tau:.{decimals}f}"
    if "." in number or number in ("11", "12", "13"):
        return f"{number}th"
    suffixes = {"1": "st", "2": "nd", "3": "rd"}
    return number + suffixes.get(number[-1], "th")


def z_name(z: float) -> str:
    """-2 as "-2 SD", with a true minus sign."""
    if z == 0:
        return "median"
    return f"{z:+.3g} SD".replace("-", "\N{MINUS SIGN}")
