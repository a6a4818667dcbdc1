"""The response: what a recorded value says of the underlying one, and the scale of the fit."""

from qgrowth.response.reading import checked_response
from qgrowth.response.recorded import Recorded
from qgrowth.response.response import Response

__all__ = ["Recorded", "Response", "checked_response"]
