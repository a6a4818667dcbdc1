"""What a recorded response says of the underlying measure, and how a quantile is reported."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qgrowth.arrays import Array, check_loss
from qgrowth.response.transform import Transform

# A value may miss its step by this share of the step, as one stored in single precision does.
OFF_STEP = 1e-3
# A jittered value keeps this share of a step from the step's start, where log(0) may lie.
LEAST_JITTER = 1e-9
# Across one step a density falls by at most e to this power. Tails are seldom lighter.
STEEPEST = 4.0
# A fit censors this share of a step beyond the step's edge. It is far more than a solver's error,
# so a curve that rests there is reported as the bound, and it is too little to bias a curve.
EDGE_MARGIN = 0.01


@dataclass(frozen=True, eq=False)
class Response:
    """How the response was recorded, and the scale on which it is fitted.

    The curves describe an *underlying* measure that is continuous. A *recorded* value may equal
    it, be rounded from it, be its whole part, or be a bound that it passed. The *fitting scale*
    is the underlying measure after the transform.
    """

    transform: str | None = None
    """An increasing expression in y, or None for y itself."""
    bounds: tuple[float, float] = (-np.inf, np.inf)
    """The floor and the ceiling at which the response is censored, in the data's units."""
    around: tuple[float, float] = (0.0, 1.0)
    """An interval of y on which the transform is known to increase."""
    counts: bool = False
    """A count k stands for the interval from k to k + 1 (Machado and Santos Silva 2005)."""
    rounding: float = 0.0
    """The step to which the response was rounded, or 0 if it is exact."""
    origin: float = 0.0
    """Rounded values lie whole steps from this one."""

    # From a recorded value to the underlying one.

    @property
    def step(self) -> float:
        """The width of the interval that a recorded value stands for; 0 if it is exact."""
        return 1.0 if self.counts else self.rounding

    @property
    def offset(self) -> float:
        """How far the middle of that interval lies above the recorded value."""
        return 0.5 if self.counts else 0.0

    def middle(self, y: Array) -> Array:
        """The middle of the interval that each recorded value stands for."""
        return y + self.offset if self.offset else y

    def interval(self, y: Array) -> tuple[Array, Array]:
        """The two ends of that interval. Of a bound's, only the inner end means anything."""
        middle = self.middle(y)
        low_edge, high_edge = self._edges
        start = np.where(y == self.bounds[1], high_edge, middle - self.step / 2)
        end = np.where(y == self.bounds[0], low_edge, middle + self.step / 2)
        return start, end

    def jittered(self, y: Array, uniforms: Array) -> Array:
        """For each recorded value, the underlying one at that share of its interval."""
        start, _ = self.interval(y)
        drawn = start + self.step * np.maximum(uniforms, LEAST_JITTER)
        # A censored value may lie anywhere beyond the edge, so it is not spread over a step.
        drawn = np.where(self.censored(y) == 0, drawn, self.middle(y))
        return np.clip(drawn, *self._censoring_points)

    def shares_of_step(self, y: Array, uniforms: Array, median: Array, spread: Array) -> Array:
        """Shares for `jittered` that follow the slope of a normal density across each step.

        More of the rounded values come from the side of a step that is nearer the median. Even
        shares would ignore that, and add a sixth of the squared step to the variance. `median`
        and `spread` describe such evenly jittered values, in the data's units.
        """
        # Where one step holds nearly all the rows, the spread is known only to be small.
        variance = np.maximum(spread**2 - self.step**2 / 6, self.step**2 / 12)
        # Across a step the density is nearly exp(-rate * share), with the share counted outwards.
        distance = self.middle(y) - median
        rate = np.clip(np.abs(distance) * self.step / variance, LEAST_JITTER, STEEPEST)
        outwards = np.where(distance > 0, uniforms, 1 - uniforms)
        shares = -np.log1p(outwards * np.expm1(-rate)) / rate
        return np.where(distance > 0, shares, 1 - shares)

    def censored(self, y: Array) -> Array:
        """For each recorded value: -1 at the floor, 1 at the ceiling, and else 0."""
        floor, ceiling = self._censoring_points
        middle = self.middle(y)
        return (middle >= ceiling).view(np.int8) - (middle <= floor).view(np.int8)

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.bounds).any())

    @property
    def limits(self) -> tuple[float, float]:
        """The least and greatest recorded value: the bounds, and for a count at least 0."""
        if not self.counts:
            return self.bounds
        low, high = self.bounds
        least = float(np.ceil(low)) if np.isfinite(low) else 0.0
        return least, float(np.floor(high))

    @cached_property
    def _edges(self) -> tuple[float, float]:
        """The underlying values between which a response is not recorded as a bound.

        In steps of 0.1, a floor of 0.5 says only that the measure is under 0.55.
        """
        if not self.step:
            return self.bounds
        low, high = np.where(np.isfinite(self.bounds), self.limits, self.bounds)

        # The first and the last step whose values lie strictly between the bounds.
        first = np.floor((low - self.origin) / self.step + OFF_STEP) + 1
        last = np.ceil((high - self.origin) / self.step - OFF_STEP) - 1
        start = self.origin + self.offset + (first - 0.5) * self.step
        end = self.origin + self.offset + (last + 0.5) * self.step

        # A bound that lies between two values may cut that step short.
        return float(max(start, low + self.offset)), float(min(end, high + self.offset))

    @property
    def _censoring_points(self) -> tuple[float, float]:
        """The underlying values at which a fit censors, and which its censored rows take."""
        low_edge, high_edge = self._edges
        margin = EDGE_MARGIN * self.step
        low, high = self.bounds
        return max(low_edge - margin, low), min(high_edge + margin, high + self.offset)

    @property
    def underlying(self) -> Response:
        """The same response, reported as the continuous measure that the curves describe."""
        if not self.counts:
            return self
        least, greatest = self.limits
        return replace(self, bounds=(least, greatest + 1), counts=False)

    # To the fitting scale.

    @cached_property
    def _transform(self) -> Transform:
        return Transform(self.transform or "y", self.around)

    @property
    def table(self) -> tuple[Array, Array]:
        """Values of y and of the transform, over the whole stretch on which it increases."""
        return self._transform.table

    def forward(self, values: Array) -> Array:
        """Underlying values on the fitting scale."""
        return values if self.transform is None else self._transform(values)

    def on_fitting_scale(self, y: Array) -> Array:
        """Recorded values on the fitting scale: at the middle of their steps, or at a limit."""
        return self.forward(self._typical(y))

    def step_variance(self, y: Array) -> Array:
        """What recording in steps adds to each value's variance on the fitting scale (Sheppard)."""
        # The middle half of a step stays clear of the end of a transform's domain.
        middle = self._typical(y)
        half_width = self.forward(middle + self.step / 4) - self.forward(middle - self.step / 4)
        return np.where(self.censored(y) == 0, (2 * half_width) ** 2 / 12, 0)

    def _typical(self, y: Array) -> Array:
        return np.clip(self.middle(y), *self._censoring_points)

    def fitting_bounds(self) -> tuple[float, float]:
        """The least and greatest value of a curve that is within bounds, on the fitting scale."""
        low, high = self.bounds
        return self._limits_forward(low, high + 2 * self.offset)

    def censoring_limits(self) -> tuple[float, float]:
        """The values on the fitting scale that censored rows take in a fit."""
        return self._limits_forward(*self._censoring_points)

    def _limits_forward(self, low: float, high: float) -> tuple[float, float]:
        """A limit outside the transform's domain cannot bind, and becomes infinite."""
        limits = np.array([low, high])
        moved = self.forward(limits)
        binds = np.isfinite(limits) & np.isfinite(moved)
        low, high = np.where(binds, moved, [-np.inf, np.inf])
        return float(low), float(high)

    # Back from the fitting scale.

    def inverse(self, values: Array) -> Array:
        """The underlying values, which may lie beyond the bounds."""
        return values if self.transform is None else self._transform.inverse(values)

    def back(self, values: Array) -> Array:
        """Quantiles as they are reported: within the bounds, and whole for a count."""
        values = self.inverse(values)
        if self.counts:
            # Adding zero turns -0.0 into 0.0.
            return np.clip(np.ceil(values - 1), *self.limits) + 0.0
        if not self.bounded:
            return values
        # No row places a quantile within a bound's own step, so there it is given as the bound.
        low_edge, high_edge = self._edges
        values = np.where(values < low_edge, self.bounds[0], values)
        return np.where(values > high_edge, self.bounds[1], values)

    def errors_back(self, fitted: Array, errors: Array) -> Array:
        """Standard errors in the data's units, from the fitting scale by the delta method.

        They are those of the underlying measure, which has a slope even where a count has none.
        """
        if self.transform is None:
            return errors
        # A hundredth of an error is short enough for a derivative, and has the right units.
        share = 0.01
        rise = self.inverse(fitted + share * errors) - self.inverse(fitted - share * errors)
        return rise / (2 * share)

    def recorded(self, values: Array) -> Array:
        """How values on the fitting scale would be recorded."""
        if not self.step:
            return self.back(values)
        low_edge, high_edge = self._edges
        underlying = self.inverse(values)
        values = self._nearest_step(underlying)
        values = np.where(underlying <= low_edge, self.limits[0], values)
        values = np.where(underlying > high_edge, self.limits[1], values)

        # A step that reaches out of the transform's domain cannot have been recorded.
        start = self.forward(self.jittered(values, np.zeros(1)))
        least = self._nearest_step(np.array(self.around[0] + self.step / 2))
        values = np.where(np.isfinite(start), values, np.maximum(values, least))
        return np.clip(values, *self.limits)

    def _nearest_step(self, underlying: Array) -> Array:
        steps = np.round((underlying - self.offset - self.origin) / self.step)
        return self.origin + self.step * steps

    def loss(self, y: Array, fitted: Array, tau: Array | float) -> Array:
        """Each recorded value's check loss in the data's units, for curves on the fitting scale.

        A value that stands for an interval has the mean loss over that interval.
        """
        curves = np.clip(self.inverse(fitted), *self._censoring_points)
        residual = self._typical(y) - curves
        loss = check_loss(residual, tau)
        if self.step:
            overlap = np.maximum(self.step / 2 - np.abs(residual), 0) * (self.censored(y) == 0)
            loss = loss + overlap**2 / (2 * self.step)
        return loss

    @property
    def notes(self) -> dict[str, str]:
        """Lines for the heading of a summary."""
        notes = {}
        if self.transform is not None:
            notes["Transform"] = self.transform
        if self.bounded:
            notes["Bounds"] = "{:g} to {:g}".format(*self.bounds)
        if self.rounding:
            notes["Rounding"] = f"to steps of {self.rounding:g}"
        return notes
