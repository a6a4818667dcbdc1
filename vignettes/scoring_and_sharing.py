# %% [markdown]
# # Scoring and sharing a reference
#
# One team has the data and builds a reference. A clinic elsewhere wants to score its patients
# against it, and may not see the data. We play both parts, with simulated children.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import qgrowth as qg

study = qg.datasets.simulate_growth(5000, seed=1)
formula = "height ~ gender + ps(age, by=gender, monotone=True)"
fit = qg.gcrq(formula, study, tau=[0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97], borrow=True)

# %% [markdown]
# ## Check before sharing
#
# A worm plot compares the z-scores of children with the normal distribution that they should have.
# Where the chart fits, the worm lies flat and mostly between the limits. A worm above or below zero
# means that the chart is too low or too high, and a tilted one that its spread is wrong. Use
# children that the fit has not seen, if you have them.

# %%
others = qg.datasets.simulate_growth(1500, seed=4).query("0.1 < age < 19.9")
fit.plot_diagnostics(others, by="age", bins=3)
plt.show()

# %% [markdown]
# ## Save and load
#
# `save` writes the curves as a small JSON file. It holds no row of the study, only summaries of
# where its covariates lay. The clinic opens it with `qg.load`.

# %%
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "height.json"
    fit.save(path)
    reference = qg.load(path)

print(reference)

# %% [markdown]
# ## Score patients
#
# `centiles` keeps the index of its data, so the scores join on to it. Ada keeps to her centile. Bea
# starts near the median and falls through the curves.

# %%
visits = pd.DataFrame(
    {
        "name": ["Ada"] * 4 + ["Bea"] * 4,
        "gender": "Female",
        "age": [3, 5, 7, 9] * 2,
        "height": [97.0, 112.5, 124.5, 134.0, 94.5, 106.0, 114.0, 119.5],
    }
)
print(visits.join(reference.centiles(visits)).round(2))

# %% [markdown]
# `extrapolated` marks a score beyond the outermost curves, or at an age that the study did not
# cover. Such a z-score ranks children sensibly, but few children in the study lay so far out. It
# rests mostly on the shape of the distribution that `borrow=True` fitted to them all.

# %%
reference.plot(at={"gender": "Female", "age": [2, 10]}, individuals=visits, id="name")
plt.show()

# %% [markdown]
# ## Tables for other software
#
# `chart` takes z-scores as well as centiles, and its result is a DataFrame to write with `to_csv`.

# %%
at = {"gender": "Female", "age": [2, 6, 10, 14, 18]}
print(reference.chart(at, z=[-2, -1, 0, 1, 2], labels=True).round(1))

# %% [markdown]
# Much clinical software wants L, M and S instead: the skewness, the median and the coefficient of
# variation. `smooth=True` keeps L and S from jumping between ages. Three numbers cannot follow
# every set of curves, so the last two columns give the largest miss, in centimetres and z-scores.

# %%
print(reference.lms(at, smooth=True).round(3))

# %% [markdown]
# ## Velocity
#
# The slope of the median shows the spurt of puberty, earlier in girls. It is the slope of the
# population's curve: a real child's spurt is sharper, as children have it at different ages. Slopes
# magnify noise, so read nothing into the small ripples.

# %%
fig, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
reference.plot(ax=ax, derivative=True, tau=0.5, at={"age": [2, 19]})
plt.show()

# %% [markdown]
# Confidence bands need the rows, so only the original fit has them.
# [Scoring rules](../scoring.md) gives the rules behind the scores.
