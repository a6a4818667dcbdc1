"""The options that a fit keeps, so that it can be made again on other rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NoReturn

from qgrowth.errors import InputError
from qgrowth.methods.gcrq.options import GrowthOptions


class KeptOptions:
    """The options of a fit. A pickle leaves out the user's function, since that may not pickle."""

    def __init__(self, options: GrowthOptions) -> None:
        self.given = options

    @property
    def for_refits(self) -> GrowthOptions:
        return replace(self.given, n_boot=0)

    def __getstate__(self) -> dict[str, Any]:
        if self.given.constraints is None:
            return {"given": self.given}
        return {"given": replace(self.given, constraints=_not_kept)}


def _not_kept(curve: object) -> NoReturn:
    raise InputError(
        "This needs the function that was given as constraints=, and a fit that has been pickled, "
        "or sent between workers, does not keep it. Fit the model again with gcrq()."
    )
