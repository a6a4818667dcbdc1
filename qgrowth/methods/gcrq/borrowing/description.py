"""The summary's line on borrowing: which scale and which shape were pooled."""

from __future__ import annotations

import numpy as np

from qgrowth.methods.gcrq.borrowing.pooled import Pooled
from qgrowth.methods.gcrq.borrowing.priors import FINER, SKEWNESS, SPREAD, TAILS
from qgrowth.program.assemble import StandardisedModel

# A feature is named if it takes this many degrees of freedom, and varies if it takes one more.
NOTABLE_EDF = 0.6


def description(pooled: Pooled, model: StandardisedModel) -> str:
    return f"pooled on the scale of {_scale(pooled, model)}, {_shape(pooled)}"


def _scale(pooled: Pooled, model: StandardisedModel) -> str:
    origin = model.y_centre + model.y_unit * pooled.scale.origin
    if pooled.scale.side > 0:
        return f"log(y {'-' if origin > 0 else '+'} {abs(origin):.3g})"
    return f"-log({origin:.3g} - y)" if pooled.scale.side else "y"


def _shape(pooled: Pooled) -> str:
    rows, edf = pooled.rows, pooled.edf.sum(axis=1)
    means = np.average(rows.design @ pooled.coefs.T, axis=0, weights=rows.weights)
    spread = "a varying spread" if edf[SPREAD] > 1 + NOTABLE_EDF else "a constant spread"
    names = {
        SKEWNESS: ("left skew", "right skew", "varying skew"),
        TAILS: ("light tails", "heavy tails", "varying tails"),
    }
    features = [
        words[2 if edf[k] > 1 + NOTABLE_EDF else int(means[k] > 0)]
        for k, words in names.items()
        if k < len(edf) and edf[k] > NOTABLE_EDF
    ]
    if edf[FINER:].sum() > 1 + NOTABLE_EDF:
        features.append("finer detail")
    shape = f"a shape with {', '.join(features)}" if features else "a normal shape"
    return f"with {spread} and {shape}"
