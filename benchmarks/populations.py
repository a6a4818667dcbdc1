"""Simulated populations whose quantiles are known, and the error of curves fitted to them.

`STANDARD` holds seven populations; `FURTHER` holds five of other kinds, to check that a choice
made on the first seven carries over.

    population = POPULATIONS["height"]
    data = population.draw(sample=0)
    population.error(data, gcrq("y ~ ps(x)", data, tau=TAU).fittedvalues)
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from scipy.special import ndtr, ndtri

TAU = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
SAMPLES = 12


@dataclass(frozen=True)
class Population:
    """A quantile function of (x, tau), with x uniform over `span`."""

    quantile: Callable[[NDArray, NDArray], NDArray]
    rows: int
    span: tuple[float, float]

    @property
    def name(self) -> str:
        return self.quantile.__name__

    def draw(self, sample: int = 0, *, rows: int | None = None) -> pd.DataFrame:
        """Columns x and y. The same sample number always gives the same rows."""
        # The peers' recorded errors belong to exactly this seed and this order of draws.
        rng = np.random.default_rng([sample, len(self.name)])
        x = rng.uniform(*self.span, self.rows if rows is None else rows)
        return pd.DataFrame({"x": x, "y": self.quantile(x, rng.uniform(size=len(x)))})

    def truth(self, x: ArrayLike, tau: ArrayLike = TAU) -> NDArray:
        """The true quantiles: a row for each x, a column for each tau."""
        return self.quantile(np.asarray(x, float)[:, None], np.atleast_1d(tau))

    def error(self, data: pd.DataFrame, fitted: ArrayLike, tau: ArrayLike = TAU) -> float:
        """Each curve's root mean squared distance from the truth at the data, averaged over tau."""
        truth = self.truth(data["x"], tau)
        distances = np.linalg.norm(np.reshape(np.asarray(fitted), truth.shape) - truth, axis=0)
        return float(distances.mean() / np.sqrt(len(data)))


def _approach(gain: float, x: NDArray, scale: float) -> NDArray:
    """Rises from 0 towards `gain`, fastest at the start."""
    return gain * (1 - np.exp(-x / scale))


def _step(gain: float, x: NDArray, middle: float = 0, scale: float = 1) -> NDArray:
    """Rises from 0 to `gain`, fastest at `middle`."""
    return gain / (1 + np.exp(-(x - middle) / scale))


def _bump(top: float, x: NDArray, middle: float, width: float) -> NDArray:
    return top * np.exp(-(((x - middle) / width) ** 2))


def _lms(power: NDArray, median: NDArray, variation: NDArray, tau: NDArray) -> NDArray:
    """Quantiles of Cole's LMS model, capped where its far tail would be infinite."""
    return median * np.maximum(1 + power * variation * ndtri(tau), 0.05) ** (1 / power)


def sine(x: NDArray, tau: NDArray) -> NDArray:
    """One wave, with normal noise that widens."""
    return np.sin(2 * np.pi * x) + 0.2 * (1 + x) * ndtri(tau)


def doppler(x: NDArray, tau: NDArray) -> NDArray:
    """A wave whose frequency falls."""
    shift = 2**-1.4
    wave = np.sin(2 * np.pi * (1 + shift) / (x + shift))
    return np.sqrt(x * (1 - x)) * wave + 0.2 * ndtri(tau)


def log(x: NDArray, tau: NDArray) -> NDArray:
    """A steep start, with heavy tails."""
    return np.log(x + 0.01) + 0.2 * stats.t.ppf(tau, df=3)


def linear(x: NDArray, tau: NDArray) -> NDArray:
    """Straight lines, with skewed noise that widens."""
    return 0.2 + 0.4 * x + 0.2 * (1 + x) * (stats.chi2.ppf(tau, df=3) - 3) / 2.45


def height(age: NDArray, tau: NDArray) -> NDArray:
    """Centimetres from birth: infancy, childhood and a spurt."""
    median = 50 + _approach(25, age, 0.7) + _approach(85, age, 9) + _step(32, age, 13.3, 1.2)
    return median * (1 + ndtri(tau) * (0.036 + _bump(0.014, age, 13.3, 2.2)))


def bmi(age: NDArray, tau: NDArray) -> NDArray:
    """An infant peak, a dip and a rebound, ever more skewed."""
    median = 13.4 + _approach(4.6, age, 0.22) - _approach(3.2, age, 2.2) + _step(8.2, age, 14.5, 3)
    return _lms(-0.3 - _approach(1.5, age, 4), median, 0.08 + _step(0.04, age, 7, 2), tau)


def ceiling(months: NDArray, tau: NDArray) -> NDArray:
    """Words known from a list of 680."""
    return _step(680, (months - 24) / 3.2 + 1.15 * ndtri(tau))


def weight(age: NDArray, tau: NDArray) -> NDArray:
    """Kilograms from birth: skewed to the right, with a spread that grows twentyfold."""
    median = 3.0 + _approach(5, age, 0.4) + 1.9 * age + _step(22, age, 13, 1.5)
    variation = 0.11 + _bump(0.03, age, 0, 0.5) + _bump(0.07, age, 12.5, 5)
    return _lms(-0.1 - _approach(0.9, age, 4), median, variation, tau)


def head(age: NDArray, tau: NDArray) -> NDArray:
    """Head circumference in centimetres: steep, then nearly flat, with rather heavy tails."""
    median = 34.5 + _approach(8.5, age, 0.35) + _approach(7, age, 1.6) + 0.25 * age
    return median + (1.1 + 0.03 * age) * stats.t.ppf(tau, df=7)


def fan(x: NDArray, tau: NDArray) -> NDArray:
    """A widening fan whose skew turns from left to right."""
    noise = np.sinh(np.arcsinh(ndtri(tau)) + 1.2 * (x - 0.5))
    return 10 + 4 * x**2 + (0.4 + 1.6 * x) * noise


def bimodal(age: NDArray, tau: NDArray) -> NDArray:
    """A hormone through puberty: six in ten stay low while the others rise away from them."""
    gap = _step(5, age, 13, 1)
    low, high = ndtri(tau), ndtri(tau) + gap
    for _ in range(50):  # bisect between the two components' own quantiles
        middle = (low + high) / 2
        below = 0.6 * ndtr(middle) + 0.4 * ndtr(middle - gap) < tau
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return 5 + 0.1 * age + low


def grip(age: NDArray, tau: NDArray) -> NDArray:
    """Grip strength in kilograms, which peaks in early adult life; drawn as a small study."""
    median = 22 + _approach(28, age - 15, 6) - 0.005 * (age - 15) ** 2
    return median * np.exp(0.17 * ndtri(tau))


def onset(age: NDArray, tau: NDArray) -> NDArray:
    """A hormone that rises fortyfold, earlier in the children who have more of it."""
    z = ndtri(tau)
    return np.exp(0.3 * z) * (0.5 + _step(20, age + 0.9 * z, 11.5, 0.9))


def impaired(age: NDArray, tau: NDArray) -> NDArray:
    """A test score. A share that grows with age, up to a quarter, lies far below the rest."""
    share, values = 0.25 * ((age - 40) / 50) ** 2, ndtri(tau) + 0 * age
    low, high = values - 4, values
    for _ in range(40):
        middle = (low + high) / 2
        below = (1 - share) * ndtr(middle) + share * ndtr(middle + 3.5) < tau
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return 60 - 0.003 * (age - 40) ** 2 + 5 * low


def lifelong(age: NDArray, tau: NDArray) -> NDArray:
    """A hormone that rises a hundredfold in puberty, and then falls slowly for sixty years."""
    z = ndtri(tau)
    adult = 18 * np.exp(0.28 * z - 0.006 * age)
    return 0.15 * np.exp(0.4 * z) + adult * _step(1, age + 0.8 * z, 12.5, 0.7)


def fetal(weeks: NDArray, tau: NDArray) -> NDArray:
    """A circumference in millimetres, with a ripple of a fifth of the spread."""
    median = 12.2 * weeks - 52.4 - 0.0021 * weeks**3 + 1.5 * np.sin(weeks / 1.3)
    return median + (3 + 0.2 * weeks) * ndtri(tau)


def _by_name(*populations: Population) -> dict[str, Population]:
    return {population.name: population for population in populations}


STANDARD = _by_name(
    *(Population(shape, rows=400, span=(0, 1)) for shape in (sine, doppler, log, linear)),
    Population(height, rows=3000, span=(0, 20)),
    Population(bmi, rows=3000, span=(0, 20)),
    Population(ceiling, rows=1500, span=(14, 36)),
)
FURTHER = _by_name(
    Population(weight, rows=3000, span=(0, 18)),
    Population(head, rows=2000, span=(0, 6)),
    Population(fan, rows=800, span=(0, 1)),
    Population(bimodal, rows=1000, span=(8, 18)),
    Population(grip, rows=100, span=(15, 85)),
)
POPULATIONS = STANDARD | FURTHER
# Four that an LMS model suits, and two that no such family does.
CLINICAL = {name: POPULATIONS[name] for name in ("height", "weight", "bmi", "head")} | _by_name(
    Population(onset, rows=2000, span=(5, 18)), Population(impaired, rows=2000, span=(40, 90))
)
# A steep stretch in a long range.
LIFELONG = _by_name(Population(lifelong, rows=2000, span=(4, 75)))
# A chosen lam often flattens this ripple, which tests the bands.
RIPPLED = _by_name(Population(fetal, rows=1200, span=(14, 40)))


def mean_errors(
    fit_curves: Callable[[pd.DataFrame], ArrayLike],
    names: Iterable[str] = POPULATIONS,
    *,
    samples: int = SAMPLES,
) -> pd.Series:
    """Mean error, by population, of `fit_curves(data)`: fitted values with a column per `TAU`."""

    def mean_error(population: Population) -> float:
        draws = map(population.draw, range(samples))
        return float(np.mean([population.error(data, fit_curves(data)) for data in draws]))

    return pd.Series({name: mean_error(POPULATIONS[name]) for name in names})
