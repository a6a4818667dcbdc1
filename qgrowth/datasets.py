"""Real data to try the package on, and simulated growth whose true centiles are known."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, ndtri

from qgrowth.arguments import checked_count, checked_tau, known_keywords
from qgrowth.arrays import Array
from qgrowth.errors import InputError

__all__ = ["load_engel", "load_nhanes", "load_sunspots", "simulate_growth", "true_centiles"]

# Every number that describes the simulated population is invented, to resemble real children.
_OLDEST = 20.0  # years
_TRACKING = 0.8  # the correlation between two z-scores of one child


def load_nhanes() -> pd.DataFrame:
    """Load 2,830 US children aged 2 to 19, measured by NHANES in 2017 and 2018.

    The survey's sampling weights are not included, so charts from these rows are examples and
    not a reference for the population.

    Returns
    -------
    DataFrame
        ``gender`` ("Female" or "Male"), ``age`` (completed years, so 18 distinct values),
        ``height`` (cm), ``weight`` (kg) and ``bmi`` (kg/m²).
    """
    return _read("nhanes.csv")


def load_engel() -> pd.DataFrame:
    """Load Engel's 235 Belgian households of 1857.

    Returns
    -------
    DataFrame
        Annual ``income`` and expenditure on food, ``foodexp``, in Belgian francs.
    """
    return _read("engel.csv")


def load_sunspots() -> pd.DataFrame:
    """Load the 309 yearly sunspot numbers from 1700 to 2008.

    Returns
    -------
    DataFrame
        ``year`` and ``sunspots``.
    """
    return _read("sunspots.csv")


@known_keywords
def simulate_growth(n: int = 2000, *, seed: int | None = None, visits: int = 1) -> pd.DataFrame:
    """Simulate heights from birth to 20 years, with fast infant growth and a pubertal spurt.

    Ages are uniform, and height is normal at each age and gender. The population is invented:
    it resembles real children but is no clinical reference. `true_centiles` gives its quantiles.

    Parameters
    ----------
    n : int
        Number of children.
    seed : int, optional
        Makes the sample repeatable.
    visits : int
        Measurements of each child. A child's z-scores have correlation 0.8; the centiles of the
        population do not depend on `visits`.

    Returns
    -------
    DataFrame
        ``n * visits`` rows in order of child and age: ``id``, ``gender`` ("Female" or "Male"),
        ``age`` (years) and ``height`` (cm).
    """
    n = checked_count("n", n, 1)
    visits = checked_count("visits", visits, 1)
    if seed is not None:
        seed = checked_count("seed", seed, 0, 2**128)
    rng = np.random.default_rng(seed)

    child = np.arange(1, n + 1).repeat(visits)
    gender = rng.choice(list(_GROWTH), n).repeat(visits)
    ages_by_child = rng.uniform(0, _OLDEST, (n, visits))
    age = np.sort(ages_by_child, axis=1).ravel()

    # A z-score has one part that the child keeps, and one that is new at each visit.
    of_child = rng.standard_normal(n).repeat(visits)
    of_visit = rng.standard_normal(n * visits)
    z = np.sqrt(_TRACKING) * of_child + np.sqrt(1 - _TRACKING) * of_visit

    median, sd = _median_and_sd(gender, age)
    height = median + sd * z
    return pd.DataFrame({"id": child, "gender": gender, "age": age, "height": height})


@known_keywords
def true_centiles(data: pd.DataFrame, tau: ArrayLike) -> pd.DataFrame:
    """Give the exact quantiles of height in the population of `simulate_growth`.

    Parameters
    ----------
    data : DataFrame
        With columns ``gender`` ("Female" or "Male") and ``age`` (0 to 20 years).
    tau : float or sequence of float
        The share of children below each quantile, between 0 and 1.

    Returns
    -------
    DataFrame
        Heights in cm, with the index of `data` and one column for each tau, ascending. A row with
        a missing age or gender is NaN.
    """
    levels = checked_tau(tau)
    gender, age = _gender_and_age(data)
    median, sd = _median_and_sd(gender, age)
    heights = median[:, None] + sd[:, None] * ndtri(levels)
    return pd.DataFrame(heights, index=data.index, columns=levels)


@dataclass(frozen=True)
class _Growth:
    """Adult height less the growth to come: an infant part, and a slow part that puberty ends."""

    adult: float  # cm
    infant_gain: float  # cm
    child_gain: float  # cm
    child_years: float  # the time in which the slow part shrinks by a factor of e
    puberty: float  # the age at the middle of the spurt

    def median(self, age: Array) -> Array:
        infancy = self.infant_gain * np.exp(-age / 0.5)
        childhood = self.child_gain * np.exp(-age / self.child_years)
        return self.adult - infancy - childhood * expit(self.puberty - age)

    def sd(self, age: Array) -> Array:
        # Children differ most while some have had their spurt and others have not.
        spurt = np.exp(-(((age - self.puberty + 0.5) / 2) ** 2))
        coefficient_of_variation = 0.038 + 0.01 * spurt
        return self.median(age) * coefficient_of_variation


_GROWTH = {
    "Female": _Growth(adult=163.5, infant_gain=16.5, child_gain=98, child_years=8.5, puberty=12.2),
    "Male": _Growth(adult=177.0, infant_gain=18.0, child_gain=109, child_years=10.3, puberty=14.0),
}


def _median_and_sd(gender: Array, age: Array) -> tuple[Array, Array]:
    median = np.full(len(age), np.nan)
    sd = np.full(len(age), np.nan)
    for level, growth in _GROWTH.items():
        rows = gender == level
        median[rows] = growth.median(age[rows])
        sd[rows] = growth.sd(age[rows])
    return median, sd


def _read(name: str) -> pd.DataFrame:
    package = Path(__file__).resolve().parent
    # A wheel holds the files inside the package; a checkout keeps them beside it.
    in_wheel = package / "data" / name
    if in_wheel.exists():
        return pd.read_csv(in_wheel)
    return pd.read_csv(package.parent / "data" / name)


def _gender_and_age(data: pd.DataFrame) -> tuple[Array, Array]:
    if not isinstance(data, pd.DataFrame) or not {"gender", "age"} <= set(data.columns):
        raise InputError(
            "true_centiles needs a pandas DataFrame with columns 'gender' and 'age', such as "
            "pd.DataFrame({'gender': 'Female', 'age': [1, 2, 3]})."
        )
    gender = data["gender"]
    unknown = gender[gender.notna() & ~gender.isin(list(_GROWTH))]
    if len(unknown):
        raise InputError(
            f"Column 'gender' holds {unknown.tolist()[0]!r}. Recode it as 'Female' and 'Male'."
        )
    age = pd.to_numeric(data["age"], errors="coerce").to_numpy(float, na_value=np.nan)
    present = data["age"].notna().to_numpy()
    in_range = (age >= 0) & (age <= _OLDEST)  # false also for text, which became NaN
    outside = data["age"][present & ~in_range]
    if len(outside):
        raise InputError(
            f"Column 'age' holds {outside.tolist()[0]!r}. Give ages in years, from 0 to 20."
        )
    return gender.astype(object).to_numpy(na_value=""), age
