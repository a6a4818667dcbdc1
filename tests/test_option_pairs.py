"""Every pair of the options of `gcrq` keeps the invariants, or is refused by name.

To cover a new option, add it to `OPTIONS`, and make the sample one in which it matters.
"""

from itertools import combinations

import pytest

import qgrowth as qg

pytest.register_assert_rewrite("tests.option_invariants")

from tests.option_invariants import CHEAP, DEAR  # noqa: E402
from tests.option_models import OPTIONS, Model  # noqa: E402

# These describe the data, which are small and coarse on purpose. Any other warning fails a test.
pytestmark = pytest.mark.filterwarnings(
    "ignore::qgrowth.errors.ExtrapolationWarning",
    "ignore:.*The curves cross at",
)

REFUSED = {("cv", "fixed_lam"): "select='cv' has nothing to choose, because every lam"}
PAIRS = [pair for pair in combinations(OPTIONS, 2) if pair not in REFUSED]


def dear_invariant(pair):
    """Each pair takes one, in a rotation that brings every option to all of them."""
    places = [list(OPTIONS).index(option) for option in pair]
    return DEAR[sum(places) % len(DEAR)]


@pytest.mark.parametrize("pair", PAIRS, ids="+".join)
def test_a_pair_keeps_the_invariants(pair):
    model = Model(frozenset(pair))
    for invariant in *CHEAP, dear_invariant(pair):
        invariant(model)


@pytest.mark.parametrize("pair", REFUSED, ids="+".join)
def test_a_pair_is_refused_by_name(pair):
    model = Model(frozenset(pair))
    with pytest.raises(qg.InputError, match=REFUSED[pair]):
        model.fitted_to(model.data)
