# %% [markdown]
# # Many charts and screening
#
# Imaging and laboratory studies measure many things in each person. We want a chart of each against
# age, from healthy controls, and then to ask on which charts a group of patients stands out.
#
# We simulate the thickness of twelve brain regions, each with its own course. In patients, regions
# 3 and 8 are thinner.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import qgrowth as qg

rng = np.random.default_rng(1)
regions = [f"region{j}" for j in range(12)]
peak_age = rng.uniform(10, 40, len(regions))


def simulate(n, ages):
    people = pd.DataFrame({"age": rng.uniform(*ages, n), "sex": rng.choice(["F", "M"], n)})
    for region, peak in zip(regions, peak_age, strict=True):
        course = 0.6 * people.age / peak * np.exp(1 - people.age / peak)
        people[region] = 2 + course + 0.05 * (people.sex == "M") + rng.normal(0, 0.1, n)
    return people


controls = simulate(600, ages=(5, 80))
patients = simulate(60, ages=(15, 70))
patients[["region3", "region8"]] -= 0.15

# %% [markdown]
# ## One call, a chart for each
#
# `gcrq_many` takes the right-hand side of a formula and a list of responses. Each chart chooses its
# own smoothness. The result works like a dict of ordinary fits. For hundreds of charts, add
# `n_jobs=4` to use four processes.

# %%
fits = qg.gcrq_many("~ sex + ps(age)", controls, responses=regions, tau=[0.05, 0.5, 0.95])
print(fits)
print(fits.chart({"age": 40, "sex": "F"}).head(6).round(2))

# %% [markdown]
# A fit that fails does not stop the others. It gives a warning, and `fits.failures` has the reason.
#
# ## Screen the patients
#
# If patients were like controls, about 5% of them would lie below each chart and 5% above. `screen`
# counts them and tests the larger count, allowing for the error of the curves themselves. With many
# charts some small p-values come by chance. So read `fdr`, the false discovery rate, which is the
# p-value adjusted for the number of charts.

# %%
screen = fits.screen(patients)
print(screen.sort_values("pvalue").head(5).round(4))

# %% [markdown]
# The two thinned regions stand out. Here are the female patients on one of those charts, and on one
# where nothing was changed.

# %%
women = patients.query("sex == 'F'")
fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for ax, region in zip(axes, ["region3", "region4"], strict=True):
    fits[region].plot(ax=ax, at={"sex": "F"}, individuals=women, points=False)
plt.show()

# %% [markdown]
# ## A profile of each patient
#
# `centiles` scores everyone on every chart, as one long table. We pivot it to get one z-score
# for each patient and region. In the picture red is thin, and the two thinned regions are the red
# rows.
#
# `centiles` warns when a group as a whole disagrees with a chart, in case its units are wrong. Here
# we know why these patients disagree, so we silence that warning.

# %%
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "(?s).*may be right for patients")
    scores = fits.centiles(patients)
z = scores.pivot(columns="response", values="z")[regions]

fig, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
image = ax.imshow(z.T, cmap="RdBu", vmin=-4, vmax=4, aspect="auto")
ax.set(xlabel="patient", yticks=range(len(regions)), yticklabels=regions)
fig.colorbar(image, label="z-score")
plt.show()

# %% [markdown]
# ## A chart for each group
#
# `groups` fits each group of rows apart, with or without `responses`. Each group then has its own
# shape and spread, and `centiles` scores each person on the chart of their group.

# %%
by_sex = qg.gcrq_many("~ ps(age)", controls, responses=regions[:2], groups="sex")
print(list(by_sex))
print(by_sex.centiles(patients.head(2)).round(2))

# %% [markdown]
# The screening test needs one row for each patient, and charts of the right shape.
# [Many charts](../many.md) gives its method and limits.
