# %% [markdown]
# # A first growth chart
#
# A growth chart shows, at each age, the heights below which 3%, 10%, 50% ... of children lie. We
# will draw one from a survey of US children, read a table off it, and check it.
#
# The data have one row for each child, with age in completed years. They come without the
# survey's weights, so this chart is an example and no clinical reference.

# %%
import matplotlib.pyplot as plt

import qgrowth as qg

children = qg.datasets.load_nhanes()
print(children.head())

# %% [markdown]
# ## Fit and draw
#
# We start with the girls. The formula says that height is a smooth function of age: `ps` stands for
# penalised spline. `tau` lists the centiles as fractions. How smooth the curves should be is
# estimated from the data. This first fit assumes no distribution, and its curves cannot cross.

# %%
girls = children.query("gender == 'Female'")
tau = [0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97]

free = qg.gcrq("height ~ ps(age)", girls, tau=tau)
free.plot()
plt.show()

# %% [markdown]
# ## Say what you know
#
# Some curves dip in the late teens. Girls do not shrink, but each age is a different sample of
# them, and some samples are shorter by chance. `monotone=True` forbids a fall.
#
# We also bring in the boys. The term `gender` gives each sex its own average height, and
# `by=gender` gives it its own shape of curve. Lastly, the outer curves rest on few children, so
# `borrow=True` steadies them. It draws them towards a distribution that is fitted to all the rows.

# %%
formula = "height ~ gender + ps(age, by=gender, monotone=True)"
fit = qg.gcrq(formula, children, tau=tau, borrow=True)
fit.plot()
plt.show()

# %% [markdown]
# ## Read it
#
# `chart` gives the reference table, in centimetres, with a column for each centile.

# %%
print(fit.chart({"age": [2, 6, 10, 14, 18]}, labels=True).round(1))

# %% [markdown]
# `centiles` goes the other way, from a measurement to its place on the chart. It gives a centile
# from 0 to 100, and the matching z-score. The same height is ordinary at 10 and short at 12.

# %%
print(fit.centiles({"gender": "Female", "age": [10, 12], "height": 141}).round(2))

# %% [markdown]
# ## How sure is it?
#
# Another sample would give slightly different curves. The shaded 95% confidence bands show by how
# much. They come from fitting the chart again to 100 resamples of the children, and are wider for
# the outer curves.

# %%
fit.plot(at={"gender": "Male"}, tau=[0.03, 0.5, 0.97], bands={"n_boot": 100, "seed": 1})
plt.show()

# %% [markdown]
# ## Check it
#
# `check` lists what a reviewer would object to, such as typing errors or curves that rest on a
# handful of rows. Here it finds nothing.

# %%
print(fit.check())

# %% [markdown]
# A tenth of the children should lie below the 10th centile, and not only overall but at every
# age. `calibration` counts them, here in four bands of age. `observed` is the share below the
# curve, and `consistent` says whether a tenth is within its 95% confidence limits.

# %%
shares = fit.calibration(by="age", bins=4)
print(shares.query("tau == 0.1").round(3).to_string(index=False))

# %% [markdown]
# Next: [additive models](additive_models.md) bring in more covariates, and
# [scoring and sharing](scoring_and_sharing.md) puts a chart to use.
