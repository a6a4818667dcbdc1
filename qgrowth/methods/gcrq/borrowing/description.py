"""The summary's line on borrowing: which scale and which shape were pooled."""

from __future__ import annotations

import numpy as np

from qgrowth.arrays import Array
from qgrowth.methods.gcrq.borrowing.family import FINER, SKEWNESS, SPREAD, TAILS
from qgrowth.methods.gcrq.borrowing.pooled import Pooled
from qgrowth.program.assemble import StandardisedModel

# A feature is named if it takes this many degrees of freedom, and varies if it takes one more.
# A convention.
NOTABLE_EDF = 0.6
# The words for a component that is negative, positive or varying.
WORDS = {
    SKEWNESS: ("left skew", "right skew", "varying skew"),
    TAILS: ("light tails", "heavy tails", "varying tails"),
}


def description(pooled: Pooled, model: StandardisedModel) -> str:
    edf = np.array([own.sum() for own in pooled.edf])
    spread = "a varying spread" if edf[SPREAD] > 1 + NOTABLE_EDF else "a constant spread"
    return (
        f"pooled on the scale of {_scale(pooled, model)}, with {spread} and {_shape(pooled, edf)}"
    )


def _scale(pooled: Pooled, model: StandardisedModel) -> str:
    if pooled.scale.side == 0:
        return "y"
    origin = model.y_centre + model.y_unit * pooled.scale.origin
    if pooled.scale.side < 0:
        return f"-log({origin:.3g} - y)"
    if pooled.scale.origin == pooled.rows.zero:
        return "log(y)"
    sign = "-" if origin > 0 else "+"
    return f"log(y {sign} {abs(origin):.3g})"


def _shape(pooled: Pooled, edf: Array) -> str:
    means = pooled.coefs @ pooled.rows.mean_row
    features = []
    for component, (negative, positive, varying) in WORDS.items():
        if component >= len(edf) or edf[component] <= NOTABLE_EDF:
            continue
        if edf[component] > 1 + NOTABLE_EDF:
            features.append(varying)
        elif means[component] > 0:
            features.append(positive)
        else:
            features.append(negative)
    if edf[FINER:].sum() > 1 + NOTABLE_EDF:
        features.append("finer detail")
    if not features:
        return "a normal shape"
    return f"a shape with {', '.join(features)}"
