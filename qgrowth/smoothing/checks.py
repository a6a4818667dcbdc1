"""Errors for options that would do nothing, and a warning of a `lam` on its grid's edge."""

from __future__ import annotations

import numpy as np

from qgrowth.errors import InputError, warn
from qgrowth.program.program import Program
from qgrowth.smoothing.settings import Smoothing, SmoothingSettings

# ACV inverts a dense matrix of this size for every candidate.
WIDEST_ACV = 2_000


def check_settings(program: Program, settings: SmoothingSettings) -> None:
    _check_options(program, settings)
    _check_model(program, settings)
    _warn_of_idle_max_iter(program, settings)


def _check_options(program: Program, settings: SmoothingSettings) -> None:
    select, free = settings.select, np.isnan(settings.fixed)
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
    if own_folds and select != "cv" and not (select == "hfs" and any(gridded)):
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
    groups = [block.group for block in program.blocks]
    for k, grid in enumerate(settings.grids):
        if grid is None or len(grid) < 2 or groups.index(groups[k]) != k:
            continue
        for edge, end, beyond in (grid[0], "smallest", "smaller"), (grid[-1], "largest", "larger"):
            tau = settings.tau[smoothing.lam[:, k] == edge]
            if edge > 0 and len(tau):
                listed = ", ".join(f"{level:g}" for level in tau[:5]) + ", ..." * (len(tau) > 5)
                where = "" if settings.single_lambda else f" at tau {listed}"
                warn(
                    f"{settings.labels[k]}: the lam chosen{where} is the {end} given, on the edge "
                    f"of the grid, so a {beyond} one may be better. Add {beyond} values, or leave "
                    "lam out to search the whole range. plot_selection() shows the criterion."
                )
