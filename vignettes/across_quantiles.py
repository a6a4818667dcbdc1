# %% [markdown]
# # Smoothing across quantiles
#
# `gcrq` fits the centiles that you name, one after another. A centile is also called a
# quantile, and tau is its share as a fraction. Two other models are smooth along tau as well, so
# that neighbouring centiles steady each other, and you can ask for any of them after the fit.
#
# | Model | Smooth in | Use it for |
# |---|---|---|
# | `quantile_sheet` | One covariate and tau | The whole distribution at each age |
# | `sqr` | tau | How linear effects change from low quantiles to high |
#
# ## A quantile sheet
#
# A sheet is one surface over age and tau, and each centile curve is a cut through it. Body mass
# index is a good test, since it grows more skewed with age. On the left are five such cuts, and on
# the right is the whole sheet.

# %%
import matplotlib.pyplot as plt
import numpy as np

import qgrowth as qg

boys = qg.datasets.load_nhanes().query("gender == 'Male'")
sheet = qg.quantile_sheet("bmi ~ ps(age)", boys, tau=[0.05, 0.25, 0.5, 0.75, 0.95], folds=5)

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
sheet.plot(ax=left)
sheet.plot_sheet(ax=right)
plt.show()

# %% [markdown]
# We did not ask for the 85th centile, but the sheet has it. `cdf` goes the other way, and gives the
# share of boys at or below a value.

# %%
print(sheet.chart({"age": [4, 10, 16]}, tau=[0.5, 0.85]).round(1))
print(f"Above 25 at age 16: {1 - sheet.cdf({'age': 16, 'bmi': 25}).item():.0%}")

# %% [markdown]
# The slope of `cdf` is the density, which is the shape of a histogram of BMI at one age.
# No family of distributions was chosen: the long right tail of
# the older boys comes from the data.

# %%
bmi = np.linspace(12, 40, 300)
fig, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
for age, style in [(4, "-"), (10, "--"), (16, ":")]:
    ax.plot(bmi, sheet.density({"age": age, "bmi": bmi}), style, label=f"age {age}")
ax.set(xlabel="bmi", ylabel="density")
ax.legend()
plt.show()

# %% [markdown]
# ## Spline quantile regression
#
# Engel asked how a household's spending on food rises with its income. If we fit a straight line
# for one quantile at a time, the intercepts and slopes jump about: those are the circles. `sqr`
# makes each of them a smooth curve in tau, and chooses its smoothness by the Bayesian information
# criterion. The result depends on the units of the covariates, so centre and scale them first.

# %%
engel = qg.datasets.load_engel()
engel["thousands"] = (engel.income - engel.income.mean()) / 1000

spline = qg.sqr("foodexp ~ thousands", engel, tau=np.linspace(0.05, 0.95, 37))
spline.plot_coefficients()
plt.show()

# %% [markdown]
# The slope rises with tau. Of an extra thousand francs, more goes on food at the high quantiles of
# spending than at the low, so richer households differ more among themselves.
#
# ## The quantile periodogram
#
# Regressing a time series on a sine and a cosine, at each frequency and quantile, shows which
# cycles move its peaks and which its troughs. A peak in the plot marks a cycle. The eleven-year
# cycle of sunspots, at a frequency of 0.09 a year, is there at each quantile. It is strongest at
# the highest, since the maxima swing far more than the minima. That quantile also shows a slow
# cycle, of about a century.

# %%
sunspots = qg.datasets.load_sunspots()["sunspots"]
spectrum = qg.quantile_periodogram(sunspots, [0.1, 0.5, 0.9])
spectrum.plot()
plt.show()

# %% [markdown]
# [Quantile sheets](../sheets.md) and [spline quantile regression](../sqr.md) give the methods and
# their limits.
