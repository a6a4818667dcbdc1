"""The Harville-Fellner-Schall iteration (Muggeo et al. 2021, section 3).

It treats a term's differences as random effects. With phi the scale of the residuals and psi that
of the differences, it repeats

    lam = phi / psi,   phi = loss / residual df,   psi = sum |differences| / the term's df.
"""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array, check_loss
from qgrowth.program.program import PenalisedBlock, Program, Solution
from qgrowth.smoothing.density import NEAR_ZERO
from qgrowth.smoothing.edf import edf_of
from qgrowth.smoothing.levels import between_level_variance, level_columns, off_round
from qgrowth.smoothing.settings import LAM_RANGE, Path, Smoothing, SmoothingSettings

# The iteration ends when log(lam) changes by less. So small a change moves no curve visibly.
TOLERANCE = 0.03
# No step multiplies lam by more than e^2, so that each fit is a good start for the next.
LONGEST_STEP = 2.0
# After this many steps in one direction lam is drifting, and each step grows by this factor.
# Both were chosen by trial, for the fewest iterations.
PATIENCE = 8
ACCELERATION = 1.5
# Residuals beyond this many spreads of y count as this much, so a typo cannot flatten a chart.
LARGEST_RESIDUAL = 30.0
# A term with fewer degrees of freedom than this has none but for rounding.
LEAST_DF = 1e-2
# The first lam is 1 for a basis with this many differences, which is about R's default.
USUAL_DIFFERENCES = 9


def harville_fellner_schall(program: Program, settings: SmoothingSettings) -> Smoothing:
    """Iterate on separately fitted curves, and then again if there are adaptive weights."""
    free = np.isnan(settings.fixed)
    first = [_small_lam(block) * off_round(program, block) for block in program.blocks]
    n_curves = len(settings.tau)
    lam = np.tile(np.where(free, first, settings.fixed), (n_curves, 1))
    smoothing = Smoothing(lam, np.ones((n_curves, program.n_penalty_rows)))
    if free.any():
        smoothing = _iterate(program, settings, smoothing, adapt=False)
    if program.adaptive:
        smoothing = _iterate(program, settings, smoothing, adapt=True)
    return smoothing


def _small_lam(block: PenalisedBlock) -> float:
    """A start that smooths little. A finer basis has smaller differences, so it needs more."""
    along_one_side = block.n_rows ** (1 / block.directions)
    fineness = max(along_one_side / USUAL_DIFFERENCES, 1)
    order = min(block.least_edf, 2)
    return fineness ** (order * (1 + block.squared))


def _iterate(
    program: Program, settings: SmoothingSettings, smoothing: Smoothing, adapt: bool
) -> Smoothing:
    free = np.isnan(settings.fixed)
    lam = smoothing.lam
    row_weights = smoothing.row_weights
    start = smoothing.start
    stepper = _Stepper(lam.shape)
    visited = []
    outlying_loss = None
    for _ in range(settings.max_iter):
        solution = program.fit(settings.tau, program.by_row(lam) * row_weights, start=start)
        start = solution.result
        if outlying_loss is None:
            outlying_loss = _outlying_loss(program, solution)

        weights_settled = True
        if adapt:
            previous = row_weights
            row_weights = adaptive_weights(program, settings, solution)
            weights_settled = np.abs(np.log(row_weights / previous)).max() < TOLERANCE

        proposed = proposed_lam(program, settings, solution, row_weights, outlying_loss)
        change = np.log(proposed / np.maximum(lam, LAM_RANGE[0])) * free
        visited.append((lam, change))
        step = stepper.step(change)
        if weights_settled and not step.any():
            paths = _paths(settings, visited)
            return Smoothing(lam, row_weights, start, smoothing.converged, paths)

        stepped = np.clip(lam * np.exp(step), *LAM_RANGE)
        # Once a term has lost every difference on the way up, no larger lam changes it.
        at_top = (proposed == LAM_RANGE[1]) & stepper.never_turned
        lam = np.where(free, np.where(at_top, proposed, stepped), lam)
    return Smoothing(lam, row_weights, start, False, _paths(settings, visited))


def proposed_lam(
    program: Program,
    settings: SmoothingSettings,
    solution: Solution,
    row_weights: Array,
    outlying_loss: Array,
) -> Array:
    """phi / psi for each tau and block."""
    loss = solution.loss - outlying_loss
    by_row = row_weights * np.abs(program.differences(solution)) ** (1 + program.squared_rows)
    roughness = np.add.reduceat(by_row, [block.rows.start for block in program.blocks], axis=1)
    residual_df, term_df = degrees_of_freedom(program, settings, solution)

    # Blocks that share a lam pool their sums, and so do curves.
    same_group = program.groups[:, None] == program.groups
    roughness = roughness @ same_group
    term_df = term_df @ same_group
    if settings.single_lambda:
        loss = loss.sum(keepdims=True)
        residual_df = residual_df.sum(keepdims=True)
        roughness = roughness.sum(axis=0, keepdims=True)
        term_df = term_df.sum(axis=0, keepdims=True)

    phi = (loss / residual_df)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        psi = np.where((roughness > 0) & (term_df > LEAST_DF), roughness / term_df, 0)
        if (row_weights == 1).all():
            psi = np.minimum(psi, _largest_psi(program, settings, solution))
        lam = np.where(psi > 0, phi / psi, np.inf)
    return np.broadcast_to(np.clip(lam, *LAM_RANGE), (len(solution.loss), len(program.blocks)))


def _largest_psi(program: Program, settings: SmoothingSettings, solution: Solution) -> Array:
    """Keep the effects of levels within the spread that the rows show between levels.

    The iteration alone has a fixed point at which small levels are fitted to their own noise.
    """
    n_curves = 1 if settings.single_lambda else len(settings.tau)
    largest = np.full((n_curves, len(program.blocks)), np.inf)
    for k, block in enumerate(program.blocks):
        if np.count_nonzero(program.groups == block.group) > 1:
            continue
        columns = level_columns(program, block)
        if columns is None:
            continue
        numerator, denominator = between_level_variance(program, solution, block, columns)
        if settings.single_lambda:
            numerator = numerator.sum(keepdims=True)
            denominator = denominator.sum(keepdims=True)
        # With no two rows in one level, the denominator is zero but for rounding.
        variance = np.where(denominator > 1e-9, np.maximum(numerator, 0) / denominator, 0)
        # A Laplace scale is sqrt(variance / 2), and the penalty is lam / 2.
        largest[:, k] = np.sqrt(variance / 2) / 2
    return largest


def degrees_of_freedom(
    program: Program, settings: SmoothingSettings, solution: Solution
) -> tuple[Array, Array]:
    """The denominators of phi and of each psi: counts for ML, inflated edf for REML."""
    n = program.sampling.effective_size
    n_curves = len(solution.loss)
    if settings.method == "ML":
        n_differences = [float(block.n_rows) for block in program.blocks]
        return np.full(n_curves, n), np.tile(n_differences, (n_curves, 1))

    edf = edf_of(program, solution, settings.edf)
    complexity = np.array([block.complexity for block in program.blocks])
    residual_df = np.maximum(n - edf.unpenalised - edf.terms @ complexity, 1)
    # Under a squared penalty only the penalised directions are random effects (Schall 1991).
    # So it is for a surface, whose many free ones would otherwise drive both lam to the top.
    fixed_effects = [b.least_edf * (b.squared or b.directions > 1) for b in program.blocks]
    return residual_df, complexity * np.maximum(edf.terms - fixed_effects, 0)


def adaptive_weights(program: Program, settings: SmoothingSettings, solution: Solution) -> Array:
    """|difference| to the power -ad, from the previous fit. Curves that share `lam` share these."""
    power = program.by_row(np.array([block.adaptivity for block in program.blocks]))
    size = np.abs(program.differences(solution))
    if settings.single_lambda:
        size[:] = size.mean(axis=0)
    return (size + NEAR_ZERO) ** -power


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
        self.last_change = np.zeros(shape)
        self.last_step = np.zeros(shape)
        self.steps_onward = np.zeros(shape)

    @property
    def never_turned(self) -> Array:
        return self.limit == LONGEST_STEP

    def step(self, change: Array) -> Array:
        """The step to take when the iteration proposes `change`; zero once it has settled."""
        turned = change * self.last_step < 0
        onward = change * self.last_step > 0
        self.limit = np.where(turned, np.abs(self.last_step) / 2, self.limit)
        self.steps_onward = np.where(onward, self.steps_onward + 1, 0)

        # While the change keeps its sign, the secant says how much further there is to go.
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = np.clip(self.last_step / (self.last_change - change), 1, 2)
        stretch = np.where(onward & np.isfinite(secant), secant, 1)
        step = np.clip(stretch * change, -self.limit, self.limit)

        step *= ACCELERATION ** np.maximum(self.steps_onward - PATIENCE, 0)
        step = np.clip(step, -LONGEST_STEP, LONGEST_STEP)
        step[np.minimum(np.abs(change), self.limit) < TOLERANCE] = 0

        self.last_change = change
        self.last_step = np.where(step != 0, step, self.last_step)
        return step


def _paths(settings: SmoothingSettings, visited: list[tuple[Array, Array]]) -> tuple[Path, ...]:
    """The size of the proposed change at each `lam` visited, for `plot_selection`."""
    lam = np.array([lam for lam, _ in visited])
    change = np.array([change for _, change in visited])
    paths = []
    for block in np.flatnonzero(np.isnan(settings.fixed)).tolist():
        for curves in settings.sharing_curves:
            tried = lam[:, curves[0], block]
            score = np.abs(change[:, curves[0], block])
            order = np.argsort(tried)
            paths.append(Path(block, settings.tau[curves], tried[order], score[order], "hfs"))
    return tuple(paths)
