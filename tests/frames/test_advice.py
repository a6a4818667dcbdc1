"""The code that an error offers does mend the data."""

import re

import pytest
from numpy.testing import assert_array_equal

from qgrowth.errors import InputError

FORMULA = "y ~ g + ps(x)"


def followed(read, data):
    """The result of running the code in the error that the data gives."""
    with pytest.raises(InputError) as caught:
        read(FORMULA, data)
    code = re.search(r"with (data.*?\))(, or rename|\.( |$))", str(caught.value)).group(1)
    return eval(code, {"data": data})


@pytest.mark.parametrize("header", [" {}", "{} "])
def test_spaces_around_the_headers(read, frame, header):
    mended = followed(read, frame.rename(columns=header.format))
    assert_array_equal(read(FORMULA, mended).y, frame.y)


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("slip", ["MALE", " male", "male.", "male\u200b", "\uff4dale"])
def test_a_level_that_is_mistyped_once(read, frame, slip, dtype):
    data = frame.assign(g=frame.g.mask(frame.index == 0, slip).astype(dtype))
    data["g"] = followed(read, data)
    assert_array_equal(read(FORMULA, data).columns["g"], read(FORMULA).columns["g"])


def test_full_width_digits(read, frame):
    data = frame.assign(x=frame.x.astype(str).mask(frame.index == 0, "\uff15\uff0e\uff14"))
    assert_array_equal(followed(read, data), [5.4, *frame.x[1:]])
