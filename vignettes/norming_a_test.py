# %% [markdown]
# # Norming a test
#
# A reading test has 40 items, and 2,000 pupils aged 6 to 12 have taken it. Its manual needs a table
# that turns a raw score into a T score at each age. The pupils here are simulated.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import qgrowth as qg

rng = np.random.default_rng(1)
age = rng.uniform(6, 12, 2000)
ability = 3.5 * np.log(age / 8) + 0.8 * rng.normal(size=2000)
pupils = pd.DataFrame({"age": age, "raw": rng.binomial(40, 1 / (1 + np.exp(-ability)))})

# %% [markdown]
# ## Fit one chart for all ages
#
# Norms for each year on its own would rest on a sixth of the sample, and jump at each birthday. One
# smooth chart uses everyone. `monotone=True` says that older pupils read no worse, and `bounds`
# that nobody can score under 0 or over 40.

# %%
formula = "raw ~ ps(age, monotone=True)"
fit = qg.gcrq(formula, pupils, tau="who", bounds=(0, 40), borrow=True)

fit.plot(z=[-2, -1, 0, 1, 2])
plt.show()

# %% [markdown]
# The lines are T scores of 30, 40, 50, 60 and 70. They crowd together near the top, where the test
# is too easy for the oldest pupils.
#
# ## The table
#
# `norms` gives a row for each age and raw score, and `pivot` lays them out as a manual does. Each
# column here is for the middle of a year of age. Every fourth raw score is shown.

# %%
table = fit.norms({"age": [6.5, 7.5, 8.5, 9.5, 10.5, 11.5]})
manual = table.pivot(index="raw", columns="age", values="score").round().astype(int)
print(manual.iloc[::4])

# %% [markdown]
# Scores rise down each column and fall along each row. They stop at 20 and 80, since even this
# sample holds only about three pupils beyond each. A perfect score earns less at 11 than at 7,
# because it is commoner there.
#
# ## One pupil's report
#
# A pupil of 8 years and 3 months gets 12 items right. The test's reliability, from a separate
# study, is 0.9.

# %%
print(fit.norms({"age": 8.25}, values=[12], reliability=0.9).round(2))

# %% [markdown]
# `lower` and `upper` are a 95% interval for the pupil's true T score. It is centred a little nearer
# to 50 than the score is, since a low score is more often unlucky than lucky.
#
# ## Check the norms
#
# At every age, the pupils' own T scores should have a mean near 50 and an SD near 10.

# %%
pupils["T"] = 50 + 10 * fit.centiles(pupils)["z"]
print(pupils.groupby(pupils["age"].astype(int))["T"].agg(["count", "mean", "std"]).round(1))

# %% [markdown]
# [Norm tables](../norms.md) describes the other scales, the clipping and the interval.
