"""The sets of centiles that clinics use, and what they call each one."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from qgrowth.arrays import Array

SETS = {
    # Cole (1994): two thirds of a standard deviation apart.
    "uk": special.ndtr(np.arange(-4, 5) * 2 / 3),
    "who": np.array([0.03, 0.15, 0.5, 0.85, 0.97]),
    "cdc": np.array([0.03, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.97]),
}
UK_NAMES = ("0.4th", "2nd", "9th", "25th", "50th", "75th", "91st", "98th", "99.6th")


def centile_names(tau: Array) -> list[str]:
    """Each level's name. Curves of a UK chart go by the rounded names printed on it."""
    distance = np.abs(tau[:, None] - SETS["uk"])
    if distance.min(axis=1).max() < 1e-9:
        return [UK_NAMES[place] for place in distance.argmin(axis=1)]
    return [centile_name(level) for level in tau]


def centile_name(tau: float) -> str:
    """0.03 as "3rd", 0.996 as "99.6th"."""
    number = f"{100 * tau:.6g}"
    if len(number) > 5:
        number = f"{100 * tau:.{2 - math.floor(math.log10(100 * min(tau, 1 - tau)))}f}"
    if "." in number or number in ("11", "12", "13"):
        return f"{number}th"
    return number + {"1": "st", "2": "nd", "3": "rd"}.get(number[-1], "th")


def z_name(z: float) -> str:
    """-2 as "-2 SD", with a true minus sign."""
    return f"{z:+.3g} SD".replace("-", "\N{MINUS SIGN}") if z else "median"
