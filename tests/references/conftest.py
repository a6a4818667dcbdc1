import numpy as np
import pytest
from scipy import stats

import qgrowth as qg


@pytest.fixture(scope="session")
def chart():
    """A reference on which y is normal with a mean of 100 and an SD of 5 at every age."""
    return qg.from_table({"age": [0, 10], "L": 1, "M": 100, "S": 0.05}, "y ~ age")


@pytest.fixture(scope="session")
def recordings():
    """For each way to record y = 100 + 5 z coarsely: the function that does it, and a chart."""
    rng = np.random.default_rng(0)
    count = 3000
    z = stats.norm.ppf((rng.permutation(count) + 0.5) / count)
    ages = np.linspace(0, 10, count)
    kinds = {
        "floor": (lambda y: np.maximum(y, 99), {"bounds": (99, np.inf)}),
        "ceiling": (lambda y: np.minimum(y, 102), {"bounds": (-np.inf, 102)}),
        "rounding": (lambda y: 4 * np.round(y / 4), {"rounding": 4, "seed": 0}),
        "counts": (lambda y: np.floor(y / 5) - 10, {"jitter": 2, "seed": 0}),
    }
    tau = stats.norm.cdf(np.linspace(-2.5, 2.5, 11))
    return {
        name: (record, qg.gcrq("y ~ age", {"age": ages, "y": record(100 + 5 * z)}, tau=tau, **how))
        for name, (record, how) in kinds.items()
    }
