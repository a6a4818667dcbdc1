import numpy as np
import pandas as pd
import pytest

import qgrowth as qg


@pytest.fixture(scope="package")
def rows():
    rng = np.random.default_rng(3)
    data = pd.DataFrame(
        {
            "x": rng.uniform(1, 5, 400),
            "z": rng.uniform(0, 2, 400),
            "g": rng.choice(["a", "b"], 400),
            "id": rng.integers(40, size=400),
        }
    )
    noise = (0.2 + data.z) * rng.normal(size=400)
    return data.assign(y=10 + np.sin(2 * data.x) + 3 * data.z + (data.g == "b") + noise)


@pytest.fixture(scope="package")
def additive(rows):
    return qg.gcrq("y ~ g + z + ps(x)", rows, tau=[0.1, 0.5, 0.9])


@pytest.fixture(scope="package")
def simple(rows):
    return qg.gcrq("y ~ ps(x)", rows, tau=[0.1, 0.5, 0.9])


@pytest.fixture(scope="package")
def drawn():
    """The artists of one kind on an Axes."""
    return lambda ax, gid: [artist for artist in ax.get_children() if artist.get_gid() == gid]


@pytest.fixture(scope="package")
def edges():
    """A shaded band's x, lower and upper edge."""

    def read(band):
        corners = pd.DataFrame(band.get_paths()[0].vertices, columns=["x", "y"])
        return corners.groupby("x").y.agg(["min", "max"]).reset_index().to_numpy().T

    return read


@pytest.fixture(scope="package")
def legend():
    return lambda ax: [text.get_text() for text in ax.get_legend().get_texts()]
