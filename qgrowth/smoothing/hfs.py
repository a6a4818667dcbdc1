"""The Harville-Fellner-Schall iteration (Muggeo et al. 2021, section 3)."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array, check_loss
from qgrowth.smoothing.edf import term_edf, total_edf
from qgrowth.smoothing.request import LAM_RANGE, Choice, Path, Request
from qgrowth.solve.model import Fits, Model, PenalisedBlock

TOLERANCE = 0.03
LONGEST_STEP = 2.0
# After this many steps in one direction, lam is drifting, and the steps lengthen.
PATIENCE = 8
# Residuals beyond this many spreads of y count as this much, so a typo cannot flatten a chart.
LARGEST_RESIDUAL = 30.0
ADAPTIVE_FLOOR = 1e-6


def harville_fellner_schall(model: Model, request: Request) -> Choice:
    """Iterate lam = phi / psi on separately fitted curves, then again with adaptive weights."""
    shape = len(request.tau), len(model.blocks)
    first = [_small_lam(block) for block in model.blocks]
    lam = np.broadcast_to(np.where(np.isnan(request.fixed), first, request.fixed), shape)
    choice = Choice(lam, np.ones((shape[0], model.n_penalty_rows)))
    if np.isnan(request.fixed).any():
        choice = _iterate(model, request, choice, adapt=False)
    return _iterate(model, request, choice, adapt=True) if model.adaptive else choice


def _small_lam(block: PenalisedBlock) -> float:
    """A start that smooths little. A finer basis has smaller differences, so it needs more."""
    fineness = max(block.n_rows / 9, 1)
    order = min(block.least_edf, 2)
    return fineness ** (order * (1 + block.squared))


def _iterate(model: Model, request: Request, choice: Choice, adapt: bool) -> Choice:
    free = np.isnan(request.fixed)
    lam, row_weights, start = choice.lam, choice.row_weights, choice.start
    stepper, visited = _Stepper(lam.shape), []
    excess = None
    for _ in range(request.max_iter):
        fits = model.fit(request.tau, model.by_row(lam) * row_weights, start=start)
        start, settled = fits.solution, True
        excess = _outlying_loss(model, fits) if excess is None else excess
        if adapt:
            previous, row_weights = row_weights, adaptive_weights(model, fits)
            settled = np.abs(np.log(row_weights / previous)).max() < TOLERANCE
        proposed = proposed_lam(model, request, fits, row_weights, excess)
        change = np.log(proposed / np.maximum(lam, LAM_RANGE[0])) * free
        visited.append((lam, change))
        step = stepper.step(change)
        if settled and not step.any():
            return Choice(lam, row_weights, start, choice.converged, _paths(request, visited))
        lam = np.where(free, np.clip(lam * np.exp(step), *LAM_RANGE), lam)
        lam = np.where(free & (proposed == LAM_RANGE[1]) & stepper.never_turned, proposed, lam)
    return Choice(lam, row_weights, start, False, _paths(request, visited))


def proposed_lam(
    model: Model, request: Request, fits: Fits, row_weights: Array, excess: Array
) -> Array:
    """phi / psi for each tau and block, pooled over the curves and blocks that share a `lam`."""
    differences = np.abs(model.differences(fits))
    starts = [block.rows.start for block in model.blocks]
    size = np.add.reduceat(row_weights * differences ** (1 + model.squared_rows), starts, axis=1)
    residual_df, term_df = degrees_of_freedom(model, request, fits)
    groups = model.groups
    same_group = groups[:, None] == groups
    loss, size, term_df = fits.loss - excess, size @ same_group, term_df @ same_group
    if request.single_lambda:
        loss, size, residual_df, term_df = (
            part.sum(axis=0, keepdims=True) for part in (loss, size, residual_df, term_df)
        )
    phi = (loss / residual_df)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        lam = np.where((size > 0) & (term_df > 1e-2), phi * term_df / size, np.inf)
    return np.broadcast_to(np.clip(lam, *LAM_RANGE), (len(fits.loss), len(groups)))


def degrees_of_freedom(model: Model, request: Request, fits: Fits) -> tuple[Array, Array]:
    """The denominators of phi and of each psi: counts for ML, inflated edf for REML."""
    n, count = len(model.y), len(fits.loss)
    if request.method == "ML":
        rows = [float(block.n_rows) for block in model.blocks]
        return np.full(count, float(n)), np.tile(rows, (count, 1))
    edf = term_edf(model, fits, request.edf)
    complexity = np.array([block.complexity for block in model.blocks])
    # Under a squared penalty only the penalised directions are random effects (Schall 1991).
    fixed_effects = [b.least_edf * b.squared for b in model.blocks]
    residual_df = np.maximum(n - total_edf(model, edf * complexity), 1)
    return residual_df, complexity * np.maximum(edf - fixed_effects, 0)


def adaptive_weights(model: Model, fits: Fits) -> Array:
    """|difference| to the power -ad, from the previous fit."""
    power = model.by_row(np.array([block.adaptivity for block in model.blocks]))
    return (np.abs(model.differences(fits)) + ADAPTIVE_FLOOR) ** -power


def _outlying_loss(model: Model, fits: Fits) -> Array:
    """The part of each curve's loss that lies beyond `LARGEST_RESIDUAL`."""
    far = np.flatnonzero(np.abs(model.y) > LARGEST_RESIDUAL)
    if len(far) == 0:
        return np.zeros(len(fits.loss))
    residual = model.y[far] - model.fitted(fits.coefs, far)
    beyond = residual - np.clip(residual, -LARGEST_RESIDUAL, LARGEST_RESIDUAL)
    return check_loss(beyond, fits.batch.tau[:, None]) @ model.weights[0, far]


class _Stepper:
    """Steps in log(lam) towards a fixed point.

    The update is a step function of lam, so it can jump across its fixed point for ever. Each
    change of direction halves the longest step allowed, which turns a cycle into bisection.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.limit = np.full(shape, LONGEST_STEP)
        self.last_change, self.last_step = np.zeros(shape), np.zeros(shape)
        self.run = np.zeros(shape)

    @property
    def never_turned(self) -> Array:
        return self.limit == LONGEST_STEP

    def step(self, change: Array) -> Array:
        turned = change * self.last_step < 0
        self.limit = np.where(turned, np.abs(self.last_step) / 2, self.limit)
        # While the change keeps its sign, the secant says how much further there is to go.
        with np.errstate(divide="ignore", invalid="ignore"):
            stretch = np.clip(self.last_step / (self.last_change - change), 1, 2)
        stretch = np.where((change * self.last_step > 0) & np.isfinite(stretch), stretch, 1)
        self.run = np.where(change * self.last_step > 0, self.run + 1, 0)
        haste = 1.5 ** np.maximum(self.run - PATIENCE, 0)
        step = haste * np.clip(stretch * change, -self.limit, self.limit)
        step = np.clip(step, -LONGEST_STEP, LONGEST_STEP)
        step[np.minimum(np.abs(change), self.limit) < TOLERANCE] = 0
        self.last_change = change
        self.last_step = np.where(step != 0, step, self.last_step)
        return step


def _paths(request: Request, visited: list[tuple[Array, Array]]) -> tuple[Path, ...]:
    lam, change = (np.array(part) for part in zip(*visited, strict=True))
    curves = (
        [slice(None)] if request.single_lambda else [slice(i, i + 1) for i in range(lam.shape[1])]
    )
    paths = []
    for block in np.flatnonzero(np.isnan(request.fixed)):
        for which in curves:
            tried, score = lam[:, which, block][:, 0], np.abs(change[:, which, block][:, 0])
            order = np.argsort(tried)
            paths.append(Path(int(block), request.tau[which], tried[order], score[order], "hfs"))
    return tuple(paths)
