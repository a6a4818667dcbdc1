"""Errors for options that would do nothing, and a warning of a `lam` on its grid's edge."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.errors import InputError, warn
from qgrowth.program.program import Program
from qgrowth.smoothing.settings import Smoothing, SmoothingSettings

# ACV inverts a dense matrix of this size for every candidate.
WIDEST_ACV = 2_000
# So many tau fit on one line of a message.
MOST_LISTED = 5


def check_settings(program: Program, settings: SmoothingSettings) -> None:
    _check_options(program, settings)
    _check_model(program, settings)
    _warn_of_idle_max_iter(program, settings)


def _check_options(program: Program, settings: SmoothingSettings) -> None:
    select = settings.select
    free = np.isnan(settings.fixed)
    gridded = [grid is not None for grid in settings.grids]
    if select != "hfs" and not free.any():
        why = "every lam in the formula is fixed" if program.blocks else "the formula has no ps()"
        raise InputError(
            f"select={select!r} has nothing to choose, because {why}. Leave select out, or write "
            "a ps() term with no lam or with a sequence of them."
        )
    if settings.method == "ML" and free.any() and (select != "hfs" or (free == gridded).all()):
        how = "cross-validation of the sequence given" if select == "hfs" else f"{select=}"
        raise InputError(
            f"method='ML' is a form of the HFS iteration, but here lam is chosen by {how}. "
            "Leave method out."
        )
    own_folds = settings.folds is not None or settings.n_folds != SmoothingSettings.n_folds
    cross_validated = select == "cv" or (select == "hfs" and any(gridded))
    if own_folds and not cross_validated:
        raise InputError(
            f"folds is given, but with {select=} nothing here is cross-validated. Use "
            "select='cv' on a term whose lam is not fixed, or leave folds out."
        )


def _check_model(program: Program, settings: SmoothingSettings) -> None:
    if settings.select == "acv" and program.n_coefs > WIDEST_ACV:
        raise InputError(
            f"select='acv' needs every row's leverage, which is too much work for "
            f"{program.n_coefs:,} coefficients; the limit is {WIDEST_ACV:,}. Use 'gacv' or 'cv'."
        )
    absolute = [k for k, block in enumerate(program.blocks) if not block.squared]
    if settings.select in ("likelihood", "simulated") and absolute:
        raise InputError(
            f"select={settings.select!r} treats the coefficients as normal random effects, which "
            f"needs squared penalties, but {settings.labels[absolute[0]]} has an absolute one. "
            "Give it penalty='l2' (or 'curvature', for a spline), or use select='cv'."
        )


def _warn_of_idle_max_iter(program: Program, settings: SmoothingSettings) -> None:
    """A search repeats only to go round several terms, or to find adaptive weights."""
    free = np.flatnonzero(np.isnan(settings.fixed))
    if settings.max_iter == SmoothingSettings.max_iter or program.adaptive:
        return
    if len(np.unique(program.groups[free])) != 1:
        return
    if settings.select != "hfs" or settings.grids[free[0]] is not None:
        warn(
            f"max_iter={settings.max_iter} does nothing here: the lam of "
            f"{settings.labels[free[0]]} is found in one search, with no iteration. Leave max_iter "
            "out."
        )


def warn_of_edges(program: Program, settings: SmoothingSettings, smoothing: Smoothing) -> None:
    """One warning for each end of a user's grid that was chosen. Nothing lies below lam=0."""
    groups = program.groups.tolist()
    for k, grid in enumerate(settings.grids):
        first_of_group = groups.index(groups[k]) == k
        if grid is None or len(grid) < 2 or not first_of_group:
            continue
        if grid[0] > 0:
            _warn_of_edge(settings, k, smoothing.lam[:, k] == grid[0], "smallest", "smaller")
        _warn_of_edge(settings, k, smoothing.lam[:, k] == grid[-1], "largest", "larger")


def _warn_of_edge(
    settings: SmoothingSettings, block: int, on_edge: Array, end: str, beyond: str
) -> None:
    if not on_edge.any():
        return
    where = ""
    if not settings.single_lambda:
        levels = [f"{level:g}" for level in settings.tau[on_edge]]
        if len(levels) > MOST_LISTED:
            levels = [*levels[:MOST_LISTED], "..."]
        where = f" at tau {', '.join(levels)}"
    warn(
        f"{settings.labels[block]}: the lam chosen{where} is the {end} given, on the edge of the "
        f"grid, so a {beyond} one may be better. Add {beyond} values, or leave lam out to search "
        "the whole range. plot_selection() shows the criterion."
    )
