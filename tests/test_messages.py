import pytest

from qgrowth.messages import suggestion


@pytest.mark.parametrize(
    "pair",
    [("Female", "Male"), ("females", "male"), ("woman", "man"), ("non-smoker", "smoker")],
)
def test_a_word_is_not_offered_as_the_spelling_of_its_opposite(pair):
    assert suggestion(pair[0], [pair[1]]) == ""
    assert suggestion(pair[1], [pair[0]]) == ""


@pytest.mark.parametrize("slip", ["Femal", "female", "emale", "Fmale", "Femalle"])
def test_a_slip_is_still_corrected(slip):
    assert suggestion(slip, ["Female"]) == " Did you mean 'Female'?"
