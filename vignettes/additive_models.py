# %% [markdown]
# # Additive and varying-coefficient models
#
# In an *additive* model the effects of several covariates add up. A formula can hold curves, called
# smooths, as well as straight lines, factors, and effects that change along another covariate. We
# simulate blood pressure, so that we know what the fit ought to find:
#
# - it rises ever faster with age, and levels off with body mass index;
# - each gram of salt adds 0.8 on average, and also widens the spread;
# - a drug lowers it, the more so in the old;
# - sleep does nothing.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import qgrowth as qg

rng = np.random.default_rng(1)
n = 2000
adults = pd.DataFrame(
    {
        "age": rng.uniform(20, 80, n),
        "bmi": rng.uniform(18, 40, n),
        "sleep": rng.uniform(5, 10, n),
        "salt": rng.uniform(2, 12, n),
        "dose": rng.uniform(0, 2, n),
    }
)


def drug_effect(age):
    return -2 - 8 / (1 + np.exp((50 - age) / 5))


adults["pressure"] = (
    110
    + 0.008 * (adults.age - 20) ** 2
    + 8 * np.tanh((adults.bmi - 27) / 4)
    + 0.8 * adults.salt
    + drug_effect(adults.age) * adults.dose
    + rng.normal(0, 1 + 0.5 * adults.salt)
)

# %% [markdown]
# ## Several smooths
#
# We first model the median. Each `ps()` is a smooth, and the data choose its smoothness apart from
# that of the others. `plot_terms` draws the effect of each term when the others are held fixed,
# with a 95% confidence band. A dot is one person's pressure, less the effects of the other terms.

# %%
formula = "pressure ~ ps(age) + ps(bmi) + ps(sleep) + salt + dose"
additive = qg.gcrq(formula, adults, tau=0.5, n_boot=50, seed=1)
additive.plot_terms(["ps(age)", "ps(bmi)", "ps(sleep)", "salt"])
plt.show()

# %% [markdown]
# The summary gives each linear coefficient with its standard error, and that of salt is close to
# the true 0.8. For each smooth it gives `edf`, the effective degrees of freedom, which measure how
# much it bends. Smoothing never makes a curve simpler than a parabola, which has 2. So a smooth
# with nothing to find, such as that of sleep, ends at about 2 and not at 0. Its plot is flat.

# %%
print(additive.summary())

# %% [markdown]
# ## An effect that changes with age
#
# That model gives the drug one effect for everyone. `ps(age, by=dose)` lets the coefficient of
# `dose` be a smooth function of age. Keep `dose` itself in the formula, for the average effect.
# We drop sleep, and ask for five centiles.

# %%
formula = "pressure ~ ps(age) + ps(bmi, monotone=True) + salt + dose + ps(age, by=dose)"
varying = qg.gcrq(formula, adults, tau=[0.1, 0.25, 0.5, 0.75, 0.9])
print(f"AIC at the median: {additive.aic[0.5]:.0f} before, {varying.aic[0.5]:.0f} now")

# %% [markdown]
# Akaike's criterion (AIC) weighs a model's fit against its complexity. Lower is better, so it
# favours the new model. The whole effect of one more unit of the drug is the slope of the curves
# along `dose`, which `derivative` gives at any covariates.

# %%
ages = np.linspace(21, 79, 100)
effect = varying.derivative("dose", {"age": ages, "bmi": 25, "salt": 6, "dose": 1})

fig, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.plot(ages, effect[0.5], label="fitted median")
ax.plot(ages, drug_effect(ages), "k--", label="truth")
ax.set(xlabel="age", ylabel="change in pressure per unit of dose")
ax.legend()
plt.show()

# %% [markdown]
# ## An effect that changes with the centile
#
# Salt widens the spread, so it raises the high centiles more than the low ones. The plot shows its
# coefficient at each centile. A model of the mean would report 0.8 and miss this.

# %%
varying.plot_coefficients("salt")
plt.show()

# %% [markdown]
# ## The chart at chosen covariates
#
# `at` fixes the other covariates, and several values give several panels. The curves stay in order
# for every combination of covariates within their observed ranges, not only for those in the data.

# %%
varying.plot("age", at={"dose": [0.2, 1.8], "bmi": 25, "salt": 6}, points=False)
plt.show()

# %% [markdown]
# ## Choosing among many columns
#
# Given several columns, `ps()` is not a curve but a *lasso*. It gives each column a linear
# coefficient, and sets those of useless columns to exactly zero. `ad=1` makes the lasso adaptive,
# so that it shrinks small coefficients more and large ones less. Of these twenty markers, only
# numbers 3 and 11 matter. We print the coefficients that are left.

# %%
markers = [f"marker{j}" for j in range(20)]
panel = pd.DataFrame(rng.normal(size=(400, 20)), columns=markers)
panel["outcome"] = 1.5 * panel.marker3 - panel.marker11 + rng.normal(size=400)

lasso = qg.gcrq("outcome ~ ps(markers, ad=1)", panel, tau=0.5)
print(lasso.params[lasso.params[0.5] != 0].round(2))

# %% [markdown]
# `ps(C(site))` gives each site or subject an intercept, and shrinks those towards zero too.
# [Formulas and data](../formulas.md) lists every kind of term.
