"""The Harville-Fellner-Schall iteration (Muggeo et al. 2021, section 3)."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array, check_loss
from qgrowth.program.program import PenalisedBlock, Program, Solution
from qgrowth.smoothing.edf import edf_of
from qgrowth.smoothing.levels import between_level_variance, level_columns, off_round
from qgrowth.smoothing.settings import LAM_RANGE, Path, Smoothing, SmoothingSettings

TOLERANCE = 0.03
LONGEST_STEP = 2.0
# After this many steps in one direction, lam is drifting, and the steps lengthen.
PATIENCE = 8
# Residuals beyond this many spreads of y count as this much, so a typo cannot flatten a chart.
LARGEST_RESIDUAL = 30.0
ADAPTIVE_FLOOR = 1e-6


def harville_fellner_schall(program: Program, settings: SmoothingSettings) -> Smoothing:
    """Iterate lam = phi / psi on separately fitted curves, then again with adaptive weights."""
    shape = len(settings.tau), len(program.blocks)
    first = [_small_lam(block) * off_round(program, block) for block in program.blocks]
    lam = np.broadcast_to(np.where(np.isnan(settings.fixed), first, settings.fixed), shape)
    smoothing = Smoothing(lam, np.ones((shape[0], program.n_penalty_rows)))
    if np.isnan(settings.fixed).any():
        smoothing = _iterate(program, settings, smoothing, adapt=False)
    return _iterate(program, settings, smoothing, adapt=True) if program.adaptive else smoothing


def _small_lam(block: PenalisedBlock) -> float:
    """A start that smooths little. A finer basis has smaller differences, so it needs more."""
    fineness = max(block.n_rows ** (1 / block.directions) / 9, 1)
    order = min(block.least_edf, 2)
    return fineness ** (order * (1 + block.squared))


def _iterate(
    program: Program, settings: SmoothingSettings, smoothing: Smoothing, adapt: bool
) -> Smoothing:
    free = np.isnan(settings.fixed)
    lam, row_weights, start = smoothing.lam, smoothing.row_weights, smoothing.start
    stepper, visited = _Stepper(lam.shape), []
    excess = None
    for _ in range(settings.max_iter):
        solution = program.fit(settings.tau, program.by_row(lam) * row_weights, start=start)
        start, settled = solution.result, True
        excess = _outlying_loss(program, solution) if excess is None else excess
        if adapt:
            previous, row_weights = row_weights, adaptive_weights(program, settings, solution)
            settled = np.abs(np.log(row_weights / previous)).max() < TOLERANCE
        proposed = proposed_lam(program, settings, solution, row_weights, excess)
        change = np.log(proposed / np.maximum(lam, LAM_RANGE[0])) * free
        visited.append((lam, change))
        step = stepper.step(change)
        if settled and not step.any():
            return Smoothing(
                lam, row_weights, start, smoothing.converged, _paths(settings, visited)
            )
        lam = np.where(free, np.clip(lam * np.exp(step), *LAM_RANGE), lam)
        lam = np.where(free & (proposed == LAM_RANGE[1]) & stepper.never_turned, proposed, lam)
    return Smoothing(lam, row_weights, start, False, _paths(settings, visited))


def proposed_lam(
    program: Program,
    settings: SmoothingSettings,
    solution: Solution,
    row_weights: Array,
    excess: Array,
) -> Array:
    """phi / psi for each tau and block, pooled over the curves and blocks that share a `lam`."""
    differences = np.abs(program.differences(solution))
    starts = [block.rows.start for block in program.blocks]
    size = np.add.reduceat(row_weights * differences ** (1 + program.squared_rows), starts, axis=1)
    residual_df, term_df = degrees_of_freedom(program, settings, solution)
    groups = program.groups
    same_group = groups[:, None] == groups
    loss, size, term_df = solution.loss - excess, size @ same_group, term_df @ same_group
    if settings.single_lambda:
        loss, size, residual_df, term_df = (
            part.sum(axis=0, keepdims=True) for part in (loss, size, residual_df, term_df)
        )
    phi = (loss / residual_df)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        psi = np.where((size > 0) & (term_df > 1e-2), size / term_df, 0)
        if (row_weights == 1).all():
            psi = np.minimum(psi, _largest_psi(program, settings, solution))
        lam = np.where(psi > 0, phi / psi, np.inf)
    return np.broadcast_to(np.clip(lam, *LAM_RANGE), (len(solution.loss), len(groups)))


def _largest_psi(program: Program, settings: SmoothingSettings, solution: Solution) -> Array:
    """Keep the effects of levels within the spread that the rows show between levels.

    The iteration alone has a fixed point at which small levels are fitted to their own noise.
    """
    largest = np.full(
        (1 if settings.single_lambda else len(settings.tau), len(program.blocks)), np.inf
    )
    for k, block in enumerate(program.blocks):
        alone = np.count_nonzero(program.groups == block.group) == 1
        if alone and (columns := level_columns(program, block)) is not None:
            parts = np.array(between_level_variance(program, solution, block, columns))
            above, below = parts.sum(axis=1, keepdims=True) if settings.single_lambda else parts
            variance = np.where(below > 1e-9, np.maximum(above, 0) / below, 0)
            # A Laplace scale is sqrt(variance / 2), and the penalty is lam / 2.
            largest[:, k] = np.sqrt(variance / 2) / 2
    return largest


def degrees_of_freedom(
    program: Program, settings: SmoothingSettings, solution: Solution
) -> tuple[Array, Array]:
    """The denominators of phi and of each psi: counts for ML, inflated edf for REML."""
    n, count = program.sampling.effective_size, len(solution.loss)
    if settings.method == "ML":
        rows = [float(block.n_rows) for block in program.blocks]
        return np.full(count, float(n)), np.tile(rows, (count, 1))
    edf = edf_of(program, solution, settings.edf)
    complexity = np.array([block.complexity for block in program.blocks])
    # Under a squared penalty only the penalised directions are random effects (Schall 1991).
    # So it is for a surface, whose many free ones would otherwise drive both lam to the top.
    fixed_effects = [b.least_edf * (b.squared or b.directions > 1) for b in program.blocks]
    residual_df = np.maximum(n - edf.unpenalised - edf.terms @ complexity, 1)
    return residual_df, complexity * np.maximum(edf.terms - fixed_effects, 0)


def adaptive_weights(program: Program, settings: SmoothingSettings, solution: Solution) -> Array:
    """|difference| to the power -ad, from the previous fit. Curves that share `lam` share these."""
    power = program.by_row(np.array([block.adaptivity for block in program.blocks]))
    size = np.abs(program.differences(solution))
    if settings.single_lambda:
        size[:] = size.mean(axis=0)
    return (size + ADAPTIVE_FLOOR) ** -power


def _outlying_loss(program: Program, solution: Solution) -> Array:
    """The part of each curve's loss that lies beyond `LARGEST_RESIDUAL`."""
    far = np.flatnonzero(np.abs(program.y) > LARGEST_RESIDUAL)
    if len(far) == 0:
        return np.zeros(len(solution.loss))
    residual = program.y[far] - program.fitted(solution.coefs, far)
    beyond = residual - np.clip(residual, -LARGEST_RESIDUAL, LARGEST_RESIDUAL)
    return check_loss(beyond, solution.batch.tau[:, None]) @ program.weights[0, far]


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
        acceleration = 1.5 ** np.maximum(self.run - PATIENCE, 0)
        step = acceleration * np.clip(stretch * change, -self.limit, self.limit)
        step = np.clip(step, -LONGEST_STEP, LONGEST_STEP)
        step[np.minimum(np.abs(change), self.limit) < TOLERANCE] = 0
        self.last_change = change
        self.last_step = np.where(step != 0, step, self.last_step)
        return step


def _paths(settings: SmoothingSettings, visited: list[tuple[Array, Array]]) -> tuple[Path, ...]:
    lam, change = (np.array(part) for part in zip(*visited, strict=True))
    curves = (
        [slice(None)] if settings.single_lambda else [slice(i, i + 1) for i in range(lam.shape[1])]
    )
    paths = []
    for block in np.flatnonzero(np.isnan(settings.fixed)):
        for which in curves:
            tried, score = lam[:, which, block][:, 0], np.abs(change[:, which, block][:, 0])
            order = np.argsort(tried)
            paths.append(Path(int(block), settings.tau[which], tried[order], score[order], "hfs"))
    return tuple(paths)
