import pytest

import qgrowth as qg


@pytest.fixture(scope="session")
def chart():
    """A reference on which y is normal with a mean of 100 and an SD of 5 at every age."""
    return qg.from_table({"age": [0, 10], "L": 1, "M": 100, "S": 0.05}, "y ~ age")
